"""Warnings about what a net holds that has no effect on the flow, or not the one that its data suggest."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.wording import some
from p2p_cvx.network.reading import columns
from p2p_cvx.network.reading.limit_notes import beyond_bounds, unusable_limits
from p2p_cvx.network.reading.rows import cells, flags, in_service, numbers, said_of
from p2p_cvx.network.reading.switches import switch_notes
from p2p_cvx.network.reading.taps import tap_notes

DRAWING = ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen", "ward", "xward")
VOLTAGE_SHARES = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")
SPREAD = "is spread evenly over the three phases"
MOST_UNKNOWN = 50  # names in one warning; any of them may be the one that matters
REFERENCE_CELSIUS = 20  # at which pandapower takes a line's resistance as given


def omissions(net: Any, buses: pd.DataFrame) -> tuple[str, ...]:
    """All such warnings. `buses` are the supplied ones."""
    return (
        *_unsupplied(net, buses),
        *_missing_states(net),
        *_not_controlled(net),
        *unusable_limits(net),
        *beyond_bounds(net),
        *_mixed_voltage_dependence(net, buses),
        *_temperatures(net),
        *tap_notes(net),
        *switch_notes(net),
        *_options(net),
        *_unknown(net),
    )


def _unsupplied(net: Any, buses: pd.DataFrame) -> Iterator[str]:
    supplied = buses["index"]
    for kind in (*DRAWING, "gen", "ext_grid"):
        table = in_service(net, kind)
        cut_off = table[~numbers(table, "bus").isin(supplied)]
        yield from said_of(kind, cut_off, "is not supplied, and is left out")
        if kind.startswith("asymmetric"):
            yield from said_of(kind, table, SPREAD)
    links = in_service(net, "dcline")
    cut_off = links[~(numbers(links, "from_bus").isin(supplied) & numbers(links, "to_bus").isin(supplied))]
    yield from said_of("dcline", cut_off, "has an end that is not supplied, and acts at any other alone")


def _missing_states(net: Any) -> Iterator[str]:
    for (kind, column), default in columns.STATES.items():
        if isinstance(table := net.get(kind), pd.DataFrame):
            remark = f"has no value for {column}, which is taken as {default}"
            yield from said_of(kind, table[cells(table, column).isna()], remark)


def _not_controlled(net: Any) -> Iterator[str]:
    remark = "is not run: taps and set points stay as they are"
    yield from said_of("controller", in_service(net, "controller"), remark)
    for kind in ("load", "sgen", "storage"):
        table = in_service(net, kind)
        remark = "is controllable, but keeps its set point; make it an agent's device to dispatch it"
        yield from said_of(kind, table[flags(table, "controllable")], remark)
    for kind in ("sgen", "gen"):
        table = in_service(net, kind)
        remark = "has a reactive_capability_curve, which is not applied"
        yield from said_of(kind, table[flags(table, "reactive_capability_curve")], remark)


def _mixed_voltage_dependence(net: Any, buses: pd.DataFrame) -> Iterator[str]:
    """pandapower gives each node one voltage dependence: that of its loads, averaged whatever their size."""
    if not (net.get("user_pf_options") or {}).get("voltage_depend_loads", True):
        return
    node_of, loads = buses.set_index("index").node, in_service(net, "load")
    shares = pd.DataFrame({column: numbers(loads, column).fillna(0.0) for column in VOLTAGE_SHARES})
    if not shares.to_numpy().any():
        return
    nodes = loads.bus.map(node_of).fillna(-1)
    others = np.concatenate([numbers(in_service(net, kind), "bus") for kind in DRAWING if kind != "load"])
    mixed = (shares.groupby(nodes).transform("nunique") > 1).any(axis=1) | nodes.isin(node_of.reindex(others))
    remark = (
        "depends on the voltage, but shares its bus with elements that differ in this; as in runpp, all of "
        "the net's elements there take the plain mean of the loads' const_z and const_i shares"
    )
    yield from said_of("load", loads[mixed & shares.any(axis=1) & (nodes >= 0)], remark)


def _temperatures(net: Any) -> Iterator[str]:
    lines = in_service(net, "line")
    if not (net.get("user_pf_options") or {}).get("consider_line_temperature"):
        differs = (numbers(lines, "temperature_degree_celsius") - REFERENCE_CELSIUS).abs() > 0
        remark = (
            "has a temperature_degree_celsius, which is not applied; "
            "call pandapower.set_user_pf_options(net, consider_line_temperature=True)"
        )
        yield from said_of("line", lines[differs], remark)
    yield from said_of(
        "line", lines[flags(lines, "tdpf")], "is marked tdpf, but its current does not heat it"
    )


def _options(net: Any) -> Iterator[str]:
    for key, value in (net.get("user_pf_options") or {}).items():
        if key in columns.FOLLOWED_OPTIONS or key in columns.SOLVER_OPTIONS or value is None:
            continue
        if not (np.isscalar(value) and value == columns.FIXED_OPTIONS.get(key)):
            reason = ": ratings are currents" if key == "trafo_loading" else ""
            yield f"the net's power flow option {key} is not applied{reason}"


def _unknown(net: Any) -> Iterator[str]:
    """Tables and columns of the user's own, or of a later pandapower."""
    known_tables = {*columns.ELEMENTS, *columns.REFUSED_TABLES, *columns.OTHER_TABLES}
    unknown = [
        f"net.{name}"
        for name in net
        if name not in known_tables and not name.startswith(("res_", "_")) and len(in_service(net, name))
    ]
    for kind in columns.ELEMENTS:
        table, known = in_service(net, kind), columns.known_columns(kind)
        unknown += [
            f"net.{kind}.{name}" for name in table if name not in known and cells(table, name).notna().any()
        ]
    if unknown:
        yield (
            f"p2p_cvx does not know {some(unknown, MOST_UNKNOWN)}, and holds no limit stated there; "
            "if that is only a description, drop it from the net"
        )
