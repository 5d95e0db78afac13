"""Add the AC flow of the reported schedule to a result, and say whether it keeps the limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p2p_cvx.decomposition.point import Standing
from p2p_cvx.model.device import ELECTRICITY, REACTIVE
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.network import prices, tables
from p2p_cvx.network.circuit import Complex
from p2p_cvx.network.correction import SAFE, Step
from p2p_cvx.network.limits import Limits
from p2p_cvx.network.powerflow import OperatingPoint, linear_magnitudes
from p2p_cvx.network.site import Site, stacked
from p2p_cvx.network.template_model import NAME, TemplateModel
from p2p_cvx.network.terminals import Terminals
from p2p_cvx.results.accounts import accounts, congestion_rent
from p2p_cvx.results.result import Result, extend


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What the operator knew after a pass.

    Attributes:
        passes: How many it had taken.
        first_values: The terminals' values after the first, before any correction.
        anchors: The voltages at which the pass's model was linearised.
        linear: The voltages in that model.
        duals: For each step, the limits that were held and their prices per unit of their values.
        settled: False if the operator gave up after this pass.
    """

    passes: int
    first_values: Array
    anchors: Complex
    linear: Complex
    duals: list[tuple[Indices, Array]]
    settled: bool = True


@dataclass(frozen=True, eq=False)
class Reporter:
    site: Site
    limits: Limits
    terminals: Terminals
    steps: Sequence[Step]
    template: TemplateModel | None

    def report(self, result: Result, standing: Standing, findings: Findings | None) -> Result:
        """`findings` is None if no limit was held."""
        site, draws = self.site, self._draws(standing)
        flows = [site.flow(t, draws[t], step.anchor) for t, step in enumerate(self.steps)]
        ac, before = (
            stacked(flows, site.circuit.nodes),
            np.array([step.before.voltage for step in self.steps]),
        )
        predicted = np.array([step.predict(draws[t], from_before=True) for t, step in enumerate(self.steps)])
        anchors, linear = (before, predicted) if findings is None else (findings.anchors, findings.linear)
        congestion, voltage = self._prices(standing, findings, flows)
        charges = prices.charges(site, draws, congestion + voltage)
        new = tables.net_tables(site) | {
            "loading": tables.loading_table(site, ac, linear),
            "voltages": tables.voltage_table(
                site, ac, linear_magnitudes(anchors, linear), congestion.real, voltage.real
            ),
            "losses": tables.loss_table(site, ac, before, predicted),
            "nodal_prices": prices.nodal_table(site, result.prices, congestion, voltage),
            "network_charges": prices.charge_table(site, charges),
            "accounts": accounts(result.agents.agent, result.bills, charges.sum(axis=1)),
        }
        values = self.limits.values(ac)
        details = tables.headlines(new, site.time) | {
            "congestion_rent": congestion_rent(new["accounts"]),
            "ac_safe": bool(np.all(values - self.limits.bound <= SAFE)),
            "network_passes": 1 if findings is None else findings.passes,
        }
        result = extend(result, tables=new, details=details, warnings=tables.omissions(site))
        if findings is not None:
            result = self._with_exactness(result, findings.first_values)
            if not findings.settled:
                result = extend(
                    result, message=f"not converged: {findings.passes} corrections did not settle"
                )
        return self._judged(result, values)

    def _draws(self, standing: Standing) -> Complex:
        """The schedule as the result's tables give it."""
        players, draws = standing.game.players, self.site.idle.copy()
        kw, kvar = (players.quantity(carrier)(standing.plan.x) for carrier in (ELECTRICITY, REACTIVE))
        draws[:, self.site.is_player] = (kw + 1j * kvar).reshape(-1, len(self.steps)).T
        return draws

    def _prices(
        self, standing: Standing, findings: Findings | None, flows: list[OperatingPoint | None]
    ) -> tuple[Complex, Complex]:
        """The congestion and voltage parts at each step and node."""
        parts = np.zeros((2, len(self.steps), self.site.circuit.nodes), complex)
        if findings is None:
            return parts[0], parts[1]
        points = [flow or step.anchor for flow, step in zip(flows, self.steps, strict=True)]
        for t, (rows, duals) in enumerate(findings.duals):
            if self.site.network.ac_correction:
                point, z = points[t], self.limits.phasors(points[t].voltage)
            else:
                point = self.steps[t].before
                z = self.limits.phasors(point.voltage, currents_at=findings.linear[t])
            parts[:, t] = prices.of_limits(self.limits, rows, duals, point, z)
        if self.template is not None:
            pools = standing.game.operator.pools_of(NAME)
            parts += self.template.prices(standing.totals[pools].T, standing.pool_prices[pools].T, points)
        return parts[0], parts[1]

    def _with_exactness(self, result: Result, values: Array) -> Result:
        """The relaxation is exact if the AC flow of its own schedule keeps the limits."""
        if self.template is None or self.site.network.model != "socp":
            return result
        exact = self._keeps(self.limits.values(self.site.voltages(self.terminals.draws(values))))
        details = {"relaxation_exact": exact, "relaxation_gap_kw": self.template.gap_kw(values)}
        warning = "the cone relaxation is not exact here: it keeps a limit only by losing more than wires do"
        return extend(result, details=details, warnings=() if exact else (warning,))

    def _keeps(self, values: Array) -> bool:
        return bool(np.all(values - np.array([step.bound for step in self.steps]) <= SAFE))

    def _judged(self, result: Result, values: Array) -> Result:
        """Warn of every broken limit. A run that had to keep one and does not is not converged."""
        network, faults = self.site.network, []
        if after := self._breaches(values - self.limits.bound):
            faults.append(f"in the AC flow, {after}")
        if (failed := np.flatnonzero(np.isnan(values).any(axis=1))).size:
            faults.append(f"the AC power flow has no solution {self._when(failed[0], len(failed), 'first')}")
        earlier = [f"before anyone trades, {before}"] if (before := self._broken_before(shown=1)) else []
        result = extend(result, warnings=(*earlier, *faults))
        if self._keeps(values) or network.limits == "off" or not network.ac_correction:
            return result
        return extend(
            result, status="round_limit", message="; ".join([result.message or "not converged", *faults])
        )

    def cure(self) -> str:
        """What to add to the message of an infeasible market."""
        before = self._broken_before(shown=3)
        if not before or self.site.network.limits != "hold":
            return ""
        return (
            f'. Before anyone trades, {before}. To clear without making that worse, set limits = "no-worse"'
        )

    def _broken_before(self, shown: int) -> str:
        return self._breaches(np.array([step.excess_before for step in self.steps]), shown)

    def _breaches(self, excess: Array, shown: int = 3) -> str:
        """The worst broken limits, each at its worst step, given every step's excess over every limit."""
        limits, excess = self.limits, np.nan_to_num(excess)
        worst = excess.max(axis=0)
        rows: dict[str, int] = {}
        for row in np.argsort(-worst)[: np.count_nonzero(worst > SAFE)]:
            rows.setdefault(limits.label(row), row)  # a branch has a limit at each end
        sentences = [
            f"{limits.breach(row, worst[row] + limits.bound[row])}, "
            + self._when(excess[:, row].argmax(), np.count_nonzero(excess[:, row] > SAFE), "worst")
            for row in list(rows.values())[:shown]
        ]
        return "; ".join(sentences) + (f"; {len(rows)} limits are broken in all" if len(rows) > shown else "")

    def _when(self, step: int | np.integer, count: int | np.integer, which: str) -> str:
        often = f" (the {which} of {count} steps)" if count > 1 else ""
        return f"at {self.site.time.index[step]:%H:%M on %Y-%m-%d}{often}"
