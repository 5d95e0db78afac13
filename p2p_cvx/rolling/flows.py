"""The network under the schedule that was delivered, which the operator never got to check."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from p2p_cvx.model.market import Market
from p2p_cvx.network.flow.circuit import Complex
from p2p_cvx.network.flow.limits import ANGLE, UNBALANCE, limits_of
from p2p_cvx.network.report.tables import loading_table
from p2p_cvx.network.site import Site
from p2p_cvx.results.result import Result, extend
from p2p_cvx.rolling.quantities import totals

LOADING_TOLERANCE_PERCENT = 0.5  # a plan may sit right on a limit, so a hair beyond it is no news
VOLTAGE_TOLERANCE_PU = 0.001  # likewise
ANGLE_TOLERANCE = 0.005  # likewise, as a share of the limit


def with_delivered_flows(result: Result, market: Market, steps: int) -> Result:
    """The result with the AC flow of its schedules, judged over its first steps."""
    site, names = Site(market), [agent.name for agent in market.agents]
    kw, kvar = (
        totals(result.tables, name, market.time, names).to_numpy()
        for name in ("electricity_kw", "reactive_kvar")
    )
    ac = site.voltages(kw + 1j * kvar)
    loading, at_buses = loading_table(site, ac, ac), ac[:, site.circuit.buses.node].ravel()
    tables = {
        "loading": result.loading.assign(**loading[["loading_percent", "kw", "kvar", "loss_kw"]]),
        "voltages": result.voltages.assign(
            voltage_pu=np.abs(at_buses), angle_degree=np.angle(at_buses, deg=True)
        ),
        "losses": result.losses.assign(ac_kw=loading.loss_kw.to_numpy().reshape(len(ac), -1).sum(axis=1)),
    }
    if site.circuit.has_phases:
        tables["voltages"]["unbalance_percent"] = site.circuit.unbalance_percent(ac).ravel()
    result = extend(result, tables=tables)
    faults = "; ".join([*_faults(result, steps), *_other_faults(site, ac[:steps])])
    return extend(
        result, details={"ac_safe": not faults}, warnings=(f"as delivered, {faults}",) if faults else ()
    )


def _faults(result: Result, steps: int) -> Iterator[str]:
    """The worst line and the worst bus, if they break their limits."""
    loading, voltages = (
        rows.head(len(rows) // result.time.steps * steps) for rows in (result.loading, result.voltages)
    )
    if voltages.voltage_pu.isna().any():
        yield f"the AC power flow has no solution at {voltages.time[voltages.voltage_pu.isna().idxmax()]}"
    over = loading.loading_percent - loading.branch.map(
        result.branches.set_index("branch").max_loading_percent
    )
    if over.max() > LOADING_TOLERANCE_PERCENT:
        worst = loading.loc[over.idxmax()]
        place = f"branch {worst.branch}{_phase(worst)}"
        yield f"{place} is at {worst.loading_percent:.1f}% of its rating at {worst.time}"
    low, high = (
        voltages.bus.map(result.buses.set_index("bus")[name]) for name in ("min_voltage_pu", "max_voltage_pu")
    )
    outside = np.fmax(low - voltages.voltage_pu, voltages.voltage_pu - high)
    if outside.max() > VOLTAGE_TOLERANCE_PU:
        worst = voltages.loc[outside.idxmax()]
        yield f"bus {worst.bus}{_phase(worst)} is at {worst.voltage_pu:.4f} pu at {worst.time}"


def _phase(row: Any) -> str:
    return f" on phase {row.phase}" if "phase" in row else ""


def _other_faults(site: Site, ac: Complex) -> Iterator[str]:
    limits = limits_of(site.circuit, site.network)
    values = limits.values(ac)
    excess = np.where(np.isin(limits.kind, (ANGLE, UNBALANCE)), np.nan_to_num(values - limits.bound), 0.0)
    if excess.max() > ANGLE_TOLERANCE:
        step, row = divmod(int(excess.argmax()), excess.shape[1])
        yield f"{limits.breach(row, values[step, row])}, at {site.time.index[step]}"
