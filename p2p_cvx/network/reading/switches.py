"""The rated switches of lines and transformers. A switch with an impedance between two buses is a branch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.network.reading.elements import PLACEHOLDER_KA, bus_labels, distinct, own_loading_limit
from p2p_cvx.network.reading.rows import cells, flags, names_of, numbers, said_of

SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
"""The table that a switch's `element` is in, by its `et`."""
ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}


def switch_table(net: Any, branches: pd.DataFrame) -> pd.DataFrame:
    """A row for each closed, rated switch of an energised branch, as `Circuit.switches` describes it."""
    ka = numbers(net.switch, "in_ka")
    switches = net.switch[flags(net.switch, "closed") & (ka > 0) & (ka < PLACEHOLDER_KA) & _is_in_place(net)]
    ends = pd.DataFrame(
        {
            "index": switches.index,
            "kind": switches.et.map(SWITCHED).astype(object),
            "element": numbers(switches, "element").astype(int),
            "bus": switches.bus.map(bus_labels(net)).astype(object),
            "branch": names_of(switches),
            "kva": 1000 * np.sqrt(3) * switches.bus.map(net.bus.vn_kv) * ka[switches.index],
            "max_loading_percent": own_loading_limit(switches),
        }
    )
    table = ends.merge(_terminals(branches), on=["kind", "element", "bus"])
    is_line = table.kind == "line"  # runpp judges a line's switch by the line's worse end
    labels = pd.Series([name or f"switch {i}" for name, i in zip(table.branch, table["index"], strict=True)])
    table = table.assign(
        branch=distinct(labels.astype(object), "switch " + table["index"].astype(str), branches.branch),
        kind="switch",
        from_bus=table.bus,
        to_bus=table.bus,
        length_km=0.0,
        from_kva=table.kva.where(is_line | table.at_first).astype(float),
        to_kva=table.kva.where(is_line | ~table.at_first).astype(float),
    )
    return table.drop(columns=["element", "bus", "kva"])


def _terminals(branches: pd.DataFrame) -> pd.DataFrame:
    """The ends of branches at which a switch can sit. A winding's other end is the star point."""
    table = branches.assign(row=branches.index, element=branches["index"].astype(int))
    is_hv_winding = (table.kind == "trafo3w") & (table.from_bus == table.to_bus)
    first = table[table.kind.isin(["line", "trafo"]) | is_hv_winding]
    second = table[table.kind.isin(list(ENDS)) & ~is_hv_winding]
    both = [first.assign(bus=first.from_bus, at_first=True), second.assign(bus=second.to_bus, at_first=False)]
    return pd.concat(both)[["kind", "element", "bus", "row", "at_first"]].astype({"bus": object})


def switch_notes(net: Any) -> Iterator[str]:
    switches = net.switch
    closed = flags(switches, "closed", default=True)
    ka, ohms = numbers(switches, "in_ka"), numbers(switches, "z_ohm")
    joins_buses = cells(switches, "et").isin(["b"])
    remark = "joins two buses into one, so its in_ka is not held; give it a small z_ohm"
    yield from said_of(
        "switch", switches[closed & joins_buses & ~(ohms > 0) & (ka > 0) & (ka < PLACEHOLDER_KA)], remark
    )
    remark = "has a z_ohm, which acts only between two buses; give it a bus of its own"
    yield from said_of("switch", switches[closed & ~joins_buses & (ohms > 0)], remark)
    yield from said_of(
        "switch",
        switches[closed & cells(switches, "in_ka").notna() & ~(ka > 0)],
        "is not limited, since its in_ka is no number above 0",
    )
    remark = "is not at an end of its element, and may not act; correct its bus, element or et"
    yield from said_of("switch", switches[~_is_in_place(net)], remark)


def _is_in_place(net: Any) -> pd.Series:
    switches = net.switch
    bus, element, et = numbers(switches, "bus"), numbers(switches, "element"), cells(switches, "et")
    in_place = et.isin(["b"]) & bus.isin(net.bus.index) & element.isin(net.bus.index)
    for code, kind in SWITCHED.items():
        for end in ENDS.get(kind, ()):
            in_place |= et.isin([code]) & (element.map(numbers(net[kind], end)) == bus)
    return in_place
