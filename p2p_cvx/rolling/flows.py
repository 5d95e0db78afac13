"""The network under the schedule that was delivered, which the operator never got to check."""

from __future__ import annotations

import numpy as np

from p2p_cvx.model.market import Market
from p2p_cvx.network.correction import SAFE
from p2p_cvx.network.limits import limits_of
from p2p_cvx.network.report import breaches
from p2p_cvx.network.site import site_of
from p2p_cvx.network.tables import loading_table, voltage_table
from p2p_cvx.results.result import Result, extend
from p2p_cvx.rolling.delivery import totals


def with_delivered_flows(result: Result, market: Market, steps: int) -> Result:
    """The result with the AC flow of its schedules, judged over its first steps."""
    site, names = site_of(market), [agent.name for agent in market.agents]
    kw, kvar = (
        totals(result.tables, name, market.time, names).to_numpy()
        for name in ("electricity_kw", "reactive_kvar")
    )
    ac = site.voltages(site.draws(kw, kvar))
    loading, voltages = loading_table(site, ac, ac), voltage_table(site, ac, ac)
    tables = {
        "loading": result.loading.assign(**loading[["loading_percent", "kw", "kvar", "loss_kw"]]),
        "voltages": result.voltages.assign(**voltages[["voltage_pu", "angle_degree"]]),
        "losses": result.losses.assign(ac_kw=loading.loss_kw.to_numpy().reshape(len(ac), -1).sum(axis=1)),
    }
    limits = limits_of(site.circuit, site.network)
    excess = limits.values(ac[:steps]) - limits.bound
    safe = bool(np.all(excess <= SAFE))
    fault = breaches(site, limits, excess) or "the AC power flow has no solution"
    warnings = () if safe else (f"as delivered, {fault}",)
    return extend(result, tables=tables, details={"ac_safe": safe}, warnings=warnings)
