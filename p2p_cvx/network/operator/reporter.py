"""Run the AC flow of the reported schedule, and say whether it keeps the limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p2p_cvx.game.solution import Solution
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.network.flow.circuit import Complex
from p2p_cvx.network.flow.limits import Limits
from p2p_cvx.network.flow.powerflow import OperatingPoint, linear_magnitudes
from p2p_cvx.network.operator.linear_part import NETWORK
from p2p_cvx.network.operator.linearisation import SAFE, Linearisation
from p2p_cvx.network.operator.template_model import NAME, TemplateModel
from p2p_cvx.network.operator.terminals import Terminals
from p2p_cvx.network.protocol import NetworkReport
from p2p_cvx.network.report import bounds, prices, tables
from p2p_cvx.network.site import Site, stacked

INEXACT = "the cone relaxation is not exact here: it keeps a limit only by losing more than wires do"


@dataclass(frozen=True, eq=False, kw_only=True)
class PassRecord:
    """What the operator knew after a pass.

    Attributes:
        passes: How many it had taken.
        first_values: The terminals' values after the first, before any correction.
        anchors: The voltages at which the pass's model was linearised.
        linear: The voltages in that model.
        duals: For each step, the limits that were held and their prices per unit of their values.
    """

    passes: int
    first_values: Array
    anchors: Complex
    linear: Complex
    duals: list[tuple[Indices, Array]]


@dataclass(frozen=True, eq=False)
class Reporter:
    site: Site
    limits: Limits
    terminals: Terminals
    steps: Sequence[Linearisation]
    template: TemplateModel | None
    loss_prices: Array | None

    def report(
        self, solution: Solution, draws: Complex, energy: Array, record: PassRecord | None
    ) -> NetworkReport:
        """`record` is None if no limit was held."""
        site = self.site
        flows = [site.flow(t, draws[t], step.anchor) for t, step in enumerate(self.steps)]
        ac, before = (
            stacked(flows, site.circuit.nodes),
            np.array([step.before.voltage for step in self.steps]),
        )
        predicted = np.array([step.predict(draws[t], from_before=True) for t, step in enumerate(self.steps)])
        anchors, linear = (before, predicted) if record is None else (record.anchors, record.linear)
        parts = dict(zip(("congestion", "voltage"), self._prices(solution, record, flows), strict=True))
        losses, bought = tables.loss_table(site, ac, before, predicted), None
        if self.loss_prices is not None:
            points = (flow or step.anchor for flow, step in zip(flows, self.steps, strict=True))
            parts["losses"] = self.loss_prices[:, None] * np.array([*map(prices.marginal_losses, points)])
            losses["cost"] = bought = self.loss_prices * losses.ac_kw.to_numpy() * site.time.step_hours
        new = tables.net_tables(site) | {
            "loading": tables.loading_table(site, ac, linear),
            "voltages": tables.voltage_table(site, ac, linear_magnitudes(anchors, linear), parts),
            "losses": losses,
            "nodal_prices": prices.nodal_table(site, energy, parts),
            "network_charges": prices.charge_table(site, draws, parts, bought),
        }
        values = self.limits.values(ac)
        details = tables.headlines(new, site.time) | {
            "ac_safe": bool(np.all(values - self.limits.bound <= SAFE)),
            "network_passes": 1 if record is None else record.passes,
        }
        warnings = [*tables.omissions(site), *bounds.broken_bounds(site, draws, ac)]
        if record is not None and self.template is not None and site.network.model == "socp":
            # The relaxation is exact if the AC flow of its own schedule keeps the limits.
            first = record.first_values
            exact = self._keeps(self.limits.values(site.voltages(self.terminals.draws(first))))
            details |= {"relaxation_exact": exact, "relaxation_gap_kw": self.template.gap_kw(first)}
            warnings += [] if exact else [INEXACT]
        if before_trading := self._broken_before(shown=1):
            warnings.append(f"before anyone trades, {before_trading}")
        faults = self._faults(values)
        excused = self._keeps(values) or site.network.limits == "off" or not site.network.ac_correction
        if bought is None:
            return NetworkReport(new, details, warnings + faults, [] if excused else faults)
        excused &= bool(np.isfinite(bought).all())
        unmodelled = float(np.nansum(bought)) - self._modelled_cost(solution)
        return NetworkReport(new, details, warnings + faults, [] if excused else faults, unmodelled)

    def _modelled_cost(self, solution: Solution) -> float:
        spans = solution.game.operator.spans()
        rates = (
            part.program.cost(solution.totals[own].ravel()) for part, own, _ in spans if part.name == NETWORK
        )
        return sum(rates) * self.site.time.step_hours

    def _prices(
        self, solution: Solution, record: PassRecord | None, flows: list[OperatingPoint | None]
    ) -> tuple[Complex, Complex]:
        """The congestion and voltage parts at each step and node."""
        parts = np.zeros((2, len(self.steps), self.site.circuit.nodes), complex)
        if record is None:
            return parts[0], parts[1]
        points = [flow or step.anchor for flow, step in zip(flows, self.steps, strict=True)]
        for t, (rows, duals) in enumerate(record.duals):
            if self.site.network.ac_correction:
                point, z = points[t], self.limits.phasors(points[t].voltage)
            else:
                point = self.steps[t].before
                z = self.limits.phasors(point.voltage, currents_at=record.linear[t])
            parts[:, t] = prices.of_limits(self.limits, rows, duals, point, z)
        if self.template is not None:
            aggregates = solution.game.operator.aggregates_of(NAME)
            parts += self.template.prices(
                solution.totals[aggregates].T, solution.aggregate_prices[aggregates].T, points
            )
        return parts[0], parts[1]

    def _keeps(self, values: Array) -> bool:
        return bool(np.all(values - np.array([step.bound for step in self.steps]) <= SAFE))

    def _faults(self, values: Array) -> list[str]:
        faults = []
        if after := self._breaches(values - self.limits.bound):
            faults.append(f"in the AC flow, {after}")
        if (failed := np.flatnonzero(np.isnan(values).any(axis=1))).size:
            faults.append(f"the AC power flow has no solution {self._when(failed[0], len(failed), 'first')}")
        return faults

    def cure(self) -> str:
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
