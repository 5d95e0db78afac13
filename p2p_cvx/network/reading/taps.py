"""Warnings about taps and steps that pandapower passes over, or misreads, without a word."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pandas as pd

from p2p_cvx.network.reading.rows import cells, flags, in_service, numbers, said_of

SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
RATIO_TYPES = ("Ratio", "Symmetrical")


def tap_notes(net: Any) -> Iterator[str]:
    for kind in SIDES:
        if not len(table := in_service(net, kind)):
            continue
        for tap in ("tap", "tap2") if kind == "trafo" else ("tap",):
            yield from _without_effect(kind, table, tap)
            position = numbers(table, f"{tap}_pos")
            outside = (position < numbers(table, f"{tap}_min")) | (position > numbers(table, f"{tap}_max"))
            remark = f"keeps its {tap}_pos, although that is outside {tap}_min to {tap}_max"
            yield from said_of(kind, table[outside], remark)
        yield from _misread_tables(net, kind, table)
    shunts = in_service(net, "shunt")
    beyond = numbers(shunts, "step") > numbers(shunts, "max_step")
    yield from said_of("shunt", shunts[beyond], "keeps its step, although that is above max_step")


def _without_effect(kind: str, table: pd.DataFrame, tap: str) -> Iterator[str]:
    """A tap that is off neutral acts only if all its columns are filled."""
    position, neutral = numbers(table, f"{tap}_pos"), numbers(table, f"{tap}_neutral")
    moved = position.notna() & (position != neutral.fillna(0))
    by_steps = ~flags(table, f"{tap}_dependency_table")
    changer = cells(table, f"{tap}_changer_type")
    is_older = f"{tap}_changer_type" not in table and f"{tap}_phase_shifter" in table
    shifts = flags(table, f"{tap}_phase_shifter") if is_older else changer.isin(["Ideal"])
    percent, degree = numbers(table, f"{tap}_step_percent"), numbers(table, f"{tap}_step_degree")
    lacking = {
        f"{tap}_changer_type, such as 'Ratio'": by_steps & ~(shifts | changer.isin(RATIO_TYPES) | is_older),
        f"{tap}_side": ~cells(table, f"{tap}_side").isin(SIDES[kind]),
        f"{tap}_neutral": by_steps & neutral.isna(),
        f"{tap}_step_percent": by_steps & ~(percent.abs() > 0) & ~(shifts & (degree.abs() > 0)),
        f"{tap}_step_degree, such as 0": by_steps & flags(table, "tap_at_star_point") & degree.isna(),
    }
    for column, lacks in lacking.items():
        remark = f"is taken at its neutral tap, since {tap}_pos does not act without a valid {column}"
        yield from said_of(kind, table[moved & lacks], remark)


def _misread_tables(net: Any, kind: str, table: pd.DataFrame) -> Iterator[str]:
    if "tap_dependency_table" in table:
        remark = "has a tap_dependent_impedance, which is not applied; use tap_dependency_table"
        yield from said_of(kind, table[flags(table, "tap_dependent_impedance")], remark)
    # Those out of service count too: pandapower looks up all of them at once, by id alone.
    tabular = net[kind][flags(net[kind], "tap_dependency_table")]
    ids, position = numbers(tabular, "id_characteristic_table"), numbers(tabular, "tap_pos")
    rows = in_service(net, "trafo_characteristic_table")
    listed = set(zip(numbers(rows, "id_characteristic"), numbers(rows, "step"), strict=True))
    missing = pd.Series([pair not in listed for pair in zip(ids, position, strict=True)], tabular.index, bool)
    active = tabular.index.isin(table.index)
    remark = (
        "has a tap_pos that trafo_characteristic_table lacks, so its ratio and impedance are wrong; add it"
    )
    yield from said_of(kind, tabular[missing & active], remark)
    shared = position.groupby(ids, dropna=False).transform("nunique") > 1
    remark = (
        "shares its id_characteristic_table with one at another tap_pos, and pandapower may take one row of "
        "that table for both; give each an id of its own"
    )
    yield from said_of(kind, tabular[shared & active], remark)
