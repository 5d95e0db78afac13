"""The zero-sequence data of a pandapower net: what it must hold, and the admittances that follow."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.network.flow.circuit import Circuit, Complex
from p2p_cvx.network.reading.rows import cells, in_service, numbers, said_of

UNSUPPORTED = "trafo3w", "impedance", "gen", "dcline", "xward"
NEEDED = {
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
}
VOLTAGE_FACTOR = 1.1
"""With which pandapower, after IEC 60909, turns a short-circuit power into an impedance."""
_GROUP = re.compile(r"(d|yn?|zn?)(d|yn?|zn?)\d*")


def refusals(net: Any) -> Iterator[str]:
    """Why the net cannot be modelled phase by phase, each reason with its cure."""
    for kind in UNSUPPORTED:
        remark = "has no model in three phases; take it out of service, use an equivalent, or set phases to 1"
        yield from said_of(kind, in_service(net, kind), remark)
    for kind, columns in NEEDED.items():
        yield from _lacking(kind, in_service(net, kind), columns)
    lines, sources, trafos = (in_service(net, kind) for kind in ("line", "ext_grid", "trafo"))
    is_short = (numbers(lines, "r0_ohm_per_km") == 0) & (numbers(lines, "x0_ohm_per_km") == 0)
    yield from said_of("line", lines[is_short], "has no zero-sequence impedance; give it its r0 and x0")
    is_void = (numbers(sources, "s_sc_max_mva") <= 0) | (numbers(sources, "x0x_max") <= 0)
    yield from said_of("ext_grid", sources[is_void], "needs an s_sc_max_mva and an x0x_max above 0")
    high, low = _windings(trafos)
    remark = "has no known vector_group, which three phases need; give one such as 'Dyn', 'YNyn' or 'Yzn'"
    yield from said_of("trafo", trafos[high.isna()], remark)
    earthed = trafos[high.isin(["yn", "zn"]) | low.isin(["yn", "zn"])]
    yield from _lacking("trafo", earthed, ("vk0_percent", "vkr0_percent"))
    whole, real = numbers(earthed, "vk0_percent"), numbers(earthed, "vkr0_percent")
    yield from said_of(
        "trafo", earthed[(whole <= 0) | (real > whole)], "needs a vk0_percent above its vkr0_percent"
    )
    yield from _lacking(
        "trafo", trafos[_magnetises(high, low) | _magnetises(low, high)], ("mag0_percent", "mag0_rx")
    )


def _lacking(kind: str, table: pd.DataFrame, columns: tuple[str, ...]) -> Iterator[str]:
    lacks = pd.DataFrame({column: ~np.isfinite(numbers(table, column)) for column in columns}, table.index)
    names = ", ".join(lacks.columns[lacks.any()])
    yield from said_of(kind, table[lacks.any(axis=1)], f"lacks {names}, which three phases need; add that")


def _windings(trafos: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Such as "d" and "yn". A clock number is left to `shift_degree`, as pandapower has it."""
    found = [_GROUP.fullmatch(str(group).strip().lower()) for group in cells(trafos, "vector_group")]
    high, low = (pd.Series([each and each[side] for each in found], trafos.index, object) for side in (1, 2))
    return high, low


def _magnetises(own: pd.Series, other: pd.Series) -> pd.Series:
    """Whether nothing in the other winding can balance a zero-sequence current in this one."""
    return (own == "yn") & other.isin(["y", "z", "zn"])


def branch_admittances(circuit: Circuit, positive: Complex) -> Complex:
    """By branch, a matrix from the voltages at its ends to the currents into them. A switch's stays."""
    net, branches, zero = circuit.net, circuit.branches, positive.copy()
    for kind, admittances in ("line", _of_lines), ("trafo", _of_trafos):
        if len(own := branches[branches.kind == kind]):
            zero[own.index] = admittances(net, net[kind].loc[own["index"]], own.tap.to_numpy())
    return zero


def _of_lines(net: Any, lines: pd.DataFrame, _: Complex) -> Complex:
    def column(name: str) -> Any:
        return numbers(lines, name).fillna(0.0).to_numpy()

    per_siemens, km = (
        1000 * net.bus.vn_kv[lines.from_bus].to_numpy() ** 2 * column("parallel"),
        column("length_km"),
    )
    series = per_siemens / km / (column("r0_ohm_per_km") + 1j * column("x0_ohm_per_km"))
    shunt = (
        per_siemens * km * (1e-6 * column("g0_us_per_km") + 2e-9j * np.pi * net.f_hz * column("c0_nf_per_km"))
    )
    return series[:, None, None] * np.array([[1, -1], [-1, 1]]) + shunt[:, None, None] / 2 * np.eye(2)


def _of_trafos(net: Any, trafos: pd.DataFrame, tap: Complex) -> Complex:
    """vk0 is the impedance that an earthed winding shows while the other can carry the current too."""

    def column(name: str, missing: float = 0.0) -> Any:
        return numbers(trafos, name).fillna(missing).to_numpy()

    high, low = _windings(trafos)
    kv = net.bus.vn_kv[trafos.hv_bus].to_numpy(), net.bus.vn_kv[trafos.lv_bus].to_numpy()
    unit = (column("vn_lv_kv") / kv[1]) ** 2 / (1e5 * column("sn_mva") * column("parallel"))
    size, real = unit * column("vk0_percent", 1.0), unit * column("vkr0_percent")
    leakage = real + 1j * np.sqrt(np.maximum(size**2 - real**2, 0.0))
    core = size * column("mag0_percent") / 100 * (column("mag0_rx") + 1j) / np.hypot(column("mag0_rx"), 1)
    is_high = high.isin(["yn", "zn"]).to_numpy()
    on_low_side = np.where(is_high, kv[0] * np.abs(tap), kv[1])
    neutral = 3 * (column("rn_ohm") + 1j * column("xn_ohm")) / (1000 * on_low_side**2)

    is_through = ((high == "yn") & (low == "yn")).to_numpy()
    first = is_high / (leakage + neutral + core * _magnetises(high, low).to_numpy())
    second = low.isin(["yn", "zn"]).to_numpy() / (
        leakage + neutral * (is_through | ~is_high) + core * _magnetises(low, high).to_numpy()
    )
    across = -second * is_through / np.abs(tap) * np.sign(np.cos(3 * np.angle(tap)))
    return np.moveaxis(np.array([[first / np.abs(tap) ** 2, across], [across, second]]), 2, 0)


def source_admittances(sources: pd.DataFrame) -> tuple[Complex, Complex]:
    """Each external grid's, in the zero and in the negative sequence."""
    power, ratio, reactances, zero_ratio = (numbers(sources, name).to_numpy() for name in NEEDED["ext_grid"])
    reactance = VOLTAGE_FACTOR / (1000 * power) / np.hypot(ratio, 1)
    return 1 / (reactance * reactances * (zero_ratio + 1j)), 1 / (reactance * (ratio + 1j))
