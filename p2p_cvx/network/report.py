"""Add the AC flow of the reported schedule to a result, and say whether it keeps the limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from p2p_cvx.decomposition.point import Standing
from p2p_cvx.model.device import ELECTRICITY, REACTIVE
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.network import prices, tables
from p2p_cvx.network.circuit import Complex
from p2p_cvx.network.correction import SAFE, Step
from p2p_cvx.network.limits import Limits
from p2p_cvx.network.site import Site, stacked
from p2p_cvx.results.result import Result, extend

if TYPE_CHECKING:
    from p2p_cvx.network.templates import Template

SHOWN = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What the operator knew after a pass.

    Attributes:
        passes: How many it had taken.
        linear: The voltages in the linear model that the pass ran on.
        duals: For each step, the limits that were held and their prices per unit of their values.
    """

    passes: int
    linear: Complex
    duals: list[tuple[Indices, Array]]


def report(
    result: Result,
    standing: Standing,
    site: Site,
    limits: Limits,
    steps: Sequence[Step],
    findings: Findings | None,
    template: Template | None,
) -> Result:
    draws = _draws(site, standing)
    ac = stacked([site.flow(t, draws[t], step.anchor) for t, step in enumerate(steps)], site.circuit.nodes)
    predicted = np.array([step.predict(draws[t], from_before=True) for t, step in enumerate(steps)])
    linear = predicted if findings is None else findings.linear
    congestion, voltage = prices.of_limits(site, limits, steps, linear, [] if findings is None else findings.duals)
    details: dict[str, Any] = {"network_passes": 1 if findings is None else findings.passes}
    if template is not None and findings is not None:
        more_congestion, more_voltage = template.prices(standing, steps)
        congestion, voltage = congestion + more_congestion, voltage + more_voltage

    before = np.array([step.before.voltage for step in steps])
    new = tables.net_tables(site) | {
        "loading": tables.loading_table(site, ac, linear),
        "voltages": tables.voltage_table(
            site, ac, linear, congestion_price=congestion.real, voltage_price=voltage.real
        ),
        "losses": tables.loss_table(site, ac, before, predicted),
        "nodal_prices": prices.nodal_table(site, result.prices, congestion, voltage),
        "accounts": prices.accounts(site, result.bills, draws, congestion + voltage),
    }
    values = limits.values(ac)
    details |= tables.headlines(new, site.time) | {
        "congestion_rent": prices.rent(new["accounts"]),
        "ac_safe": bool(np.all(values - limits.bound <= SAFE)),
    }
    result = extend(result, tables=new, details=details, warnings=tables.omissions(site))
    return _judged(result, site, limits, steps, values)


def _draws(site: Site, standing: Standing) -> Complex:
    """The schedule as the result's tables give it."""
    players, draws = standing.game.players, site.idle.copy()
    kw, kvar = (players.quantity(carrier)(standing.plan.x) for carrier in (ELECTRICITY, REACTIVE))
    draws[:, site.is_player] = (kw + 1j * kvar).reshape(-1, site.time.steps).T
    return draws


def _judged(result: Result, site: Site, limits: Limits, steps: Sequence[Step], values: Array) -> Result:
    """Warn of every broken limit. A run that had to keep one and does not is not converged."""
    network, warnings = site.network, []
    if before := breaches(site, limits, np.array([step.excess_before for step in steps])):
        warnings.append(f"before anyone trades, {before}")
    faults = [f"in the AC flow, {after}"] if (after := breaches(site, limits, values - limits.bound)) else []
    if (failed := np.flatnonzero(np.isnan(values).any(axis=1))).size:
        more = f" and {len(failed) - 1} more steps" if len(failed) > 1 else ""
        faults.append(f"the AC power flow has no solution at {site.time.index[failed[0]]:%H:%M on %Y-%m-%d}{more}")
    result = extend(result, warnings=(*warnings, *faults))
    kept = np.all(values - np.array([step.bound for step in steps]) <= SAFE)
    if kept or network.limits == "off" or not network.ac_correction:
        return result
    message = "; ".join(filter(None, [result.message or "not converged", *faults]))
    return extend(result, status="round_limit", message=message)


def breaches(site: Site, limits: Limits, excess: Array) -> str:
    """The worst broken limits, each at its worst step, given every step's excess over every limit."""
    excess = np.nan_to_num(excess)
    worst, sentences = excess.max(axis=0), {}
    for row in np.argsort(-worst)[: np.count_nonzero(worst > SAFE)]:
        if (label := limits.label(row)) not in sentences:
            when = site.time.index[excess[:, row].argmax()]
            count = np.count_nonzero(excess[:, row] > SAFE)
            often = f" (the worst of {count} steps)" if count > 1 else ""
            breach = limits.breach(row, worst[row] + limits.bound[row])
            sentences[label] = f"{breach}, at {when:%H:%M on %Y-%m-%d}{often}"
    more = f"; and {len(sentences) - SHOWN} more limits are broken" if len(sentences) > SHOWN else ""
    return "; ".join(list(sentences.values())[:SHOWN]) + more
