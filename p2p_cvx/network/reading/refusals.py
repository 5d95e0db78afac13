"""Why a net cannot be modelled."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.limits import check_limit
from p2p_cvx.network.reading.columns import ELEMENTS, REFUSED_TABLES, STATES
from p2p_cvx.network.reading.rows import cells, flags, in_service, numbers, said_of

BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
ARRAYS_PER_INDEX = 10  # pandapower keeps about this many arrays that are as long as the largest index


def refusals(net: Any) -> list[str]:
    """Each reason, with its cure."""
    if malformed := list(_malformed(net)):
        return malformed  # the other checks rely on the tables' form
    _check_largest_indices(net)
    messages = [*_unclear_states(net), *_loose_ends(net)]
    for kind in REFUSED_TABLES:
        remark = "cannot be modelled; take it out of service, or use an equivalent"
        messages += said_of(kind, in_service(net, kind), remark)
    if not len(in_service(net, "ext_grid")) and not flags(in_service(net, "gen"), "slack").any():
        messages.append("the net has no source; add an external grid or a slack generator, in service")
    for kind in ("load", "sgen", "storage", "gen"):
        table = in_service(net, kind)
        needed = ("p_mw", "scaling") if kind == "gen" else ("p_mw", "q_mvar", "scaling")
        faulty = ~np.isfinite([numbers(table, column) for column in needed]).all(axis=0)
        messages += said_of(kind, table[faulty], "lacks p_mw, q_mvar or scaling; give each a number")
    return messages


def _malformed(net: Any) -> Iterator[str]:
    for kind in ELEMENTS:
        if not isinstance(net.get(kind), pd.DataFrame):
            yield f"net.{kind} is no table; start from pandapower.create_empty_network"
        elif len(index := net[kind].index) and not (
            pd.api.types.is_integer_dtype(index) and index.is_unique and (kind != "bus" or index.min() >= 0)
        ):
            yield f"the index of net.{kind} does not tell its rows apart; number them from 0, each once"
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and not table.columns.is_unique and not name.startswith("res_"):
            yield f"net.{name} has two columns of one name; drop one"
    if not isinstance(net.get("user_pf_options") or {}, dict):
        yield "net.user_pf_options is no dict; set it with pandapower.set_user_pf_options"


def _check_largest_indices(net: Any) -> None:
    for kind in ("bus", "bus_dc", "gen", "ext_grid"):
        table = net.get(kind)
        if isinstance(table, pd.DataFrame) and len(table) and pd.api.types.is_numeric_dtype(table.index):
            values = ARRAYS_PER_INDEX * float(table.index.max())
            what = f"for the net's {kind} {table.index.max()}, pandapower would hold {values:,.0f} values"
            cure = "renumber the net with pandapower.toolbox.create_continuous_elements_index"
            check_limit("values", values, what, cure)


def _unclear_states(net: Any) -> Iterator[str]:
    """pandapower would take the text "False" for true."""
    for kind, column in STATES:
        if isinstance(table := net.get(kind), pd.DataFrame):
            values = cells(table, column)
            unclear = table[values.notna() & ~values.isin([True, False])]
            yield from said_of(kind, unclear, f"has neither True nor False for {column}; give it one")


def _loose_ends(net: Any) -> Iterator[str]:
    """pandapower would join a branch to another bus than the missing one."""
    for kind in ("line", "trafo", "trafo3w", "impedance", "dcline"):
        table = in_service(net, kind)
        for column in (column for column in BUS_COLUMNS if column in table):
            remark = f"has a {column} that the net lacks; correct it, or drop the element"
            yield from said_of(kind, table[~numbers(table, column).isin(net.bus.index)], remark)
    joining = net.switch[cells(net.switch, "et").isin(["b"]) & flags(net.switch, "closed", default=True)]
    found = numbers(joining, "bus").isin(net.bus.index) & numbers(joining, "element").isin(net.bus.index)
    yield from said_of("switch", joining[~found], "joins a bus that the net lacks; correct it, or drop it")
