"""The operator of a network: a linear model at each step, corrected by the AC flow."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from p2p_cvx.game.game import Game
from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.game.solution import Solution
from p2p_cvx.game.stopping import Stop
from p2p_cvx.game.warm import State, starting_point
from p2p_cvx.model.time import Array
from p2p_cvx.network.flow.circuit import Complex
from p2p_cvx.network.flow.limits import limits_of
from p2p_cvx.network.operator.linear_part import NETWORK, linear_part
from p2p_cvx.network.operator.linearisation import SAFE, Linearisation, ModelError
from p2p_cvx.network.operator.reporter import PassRecord, Reporter
from p2p_cvx.network.operator.template_model import TemplateModel
from p2p_cvx.network.operator.terminals import Terminals
from p2p_cvx.network.protocol import Draws, NetworkReport, Pass
from p2p_cvx.network.site import Site
from p2p_cvx.solvers.errors import Infeasible
from p2p_cvx.solvers.threads import one_blas_thread

LEAST_DUAL = 1e-3
"""Of the price tolerance. A smaller dual is rounding, and would keep its limit in the model for ever."""


class SequentialOperator:
    """A `NetworkOperator`. It runs no power flow until its model is asked for.

    Args:
        loss_prices: At each step. None: losses are not bought.
    """

    def __init__(self, site: Site, draws: Mapping[str, Draws], loss_prices: Array | None = None) -> None:
        self.site, self.network, self.terminals = site, site.network, Terminals(site, draws)
        self.limits = limits_of(site.circuit, site.network)
        self._loss_prices, self._acts = loss_prices, self.network.limits != "off" or loss_prices is not None
        self._holds = self._acts and len(self.terminals) > 0
        self._has_template = self._holds and self.network.model != "linear"
        self._is_fresh = True

    @cached_property
    def steps(self) -> list[Linearisation]:
        prices = [None] * self.site.time.steps if self._loss_prices is None else self._loss_prices.tolist()
        steps = [Linearisation(self.site, self.limits, self.terminals, *each) for each in enumerate(prices)]
        if self._acts and not self._has_template:
            for step in steps:
                step.restart()
        return steps

    @cached_property
    def template(self) -> TemplateModel | None:
        if not self._has_template:
            return None
        return TemplateModel(self.site, self.limits, self.terminals, np.array([s.bound for s in self.steps]))

    def parts(self) -> list[OperatorPart]:
        if not self._holds:
            return []
        rows = linear_part(
            self.terminals.aggregates,
            [step.rows for step in self.steps],
            self.limits,
            buys_losses=self._loss_prices is not None,
        )
        return [rows] if self.template is None else [self.template.part, rows]

    @one_blas_thread()
    def prepare(self, game: Game, start: State | None, stop: Stop) -> bool:
        """The first model is linearised at the warm start if there is one, else before anyone trades."""
        if not self._holds or self._has_template:
            self._check_hope()
            return False
        if self._is_fresh:
            self._is_fresh = False
            self._check_hope()
            if start:
                game = game.with_parts(*self.parts())
                point, own = starting_point(game, start), game.operator.aggregates_of(NETWORK)
                values = game.sums(point.values[game.shares])[own].T
                prices = game.means(point.prices[game.shares])[own].T
                for _ in range(2):  # first the rows, and then their prices and curvature
                    self._correct(values, self._duals(values, prices, stop))
        return True

    @one_blas_thread()
    def correct(self, solution: Solution, stop: Stop, earlier: Pass | None) -> Pass:
        own = solution.game.operator.aggregates_of(NETWORK)
        values = solution.totals[own].T
        duals = self._duals(values, solution.aggregate_prices[own].T, stop, solution.mismatch_kw)
        record = PassRecord(
            passes=1 if earlier is None else earlier.record.passes + 1,
            first_values=values if earlier is None else earlier.record.first_values,
            anchors=np.array([step.anchor.voltage for step in self.steps]),
            linear=np.array(list(map(Linearisation.predict, self.steps, self.terminals.draws(values)))),
            duals=[(s.rows.limits, row / s.rows.units) for s, row in zip(self.steps, duals, strict=True)],
        )
        if self._has_template and not self.network.ac_correction:
            return Pass(0.0, record)
        worst = self._correct(values, duals)
        errors = worst.error_kw / stop.mismatch_kw, worst.price_error / stop.price, worst.excess / SAFE
        return Pass(max(errors), record)

    def restart(self) -> bool:
        if not self._holds or all(step.anchor is step.before for step in self.steps):
            return False
        for step in self.steps:
            step.restart()
        self._check_hope()
        return True

    def cure(self) -> str:
        return self._reporter.cure()

    @one_blas_thread()
    def report(self, solution: Solution, draws: Complex, prices: Array, last: Pass | None) -> NetworkReport:
        return self._reporter.report(solution, draws, prices, None if last is None else last.record)

    def _duals(self, values: Array, prices: Array, stop: Stop, mismatch_kw: float = 0.0) -> list[Array]:
        reach = mismatch_kw + stop.mismatch_kw
        duals = [step.rows.duals(values[t], prices[t], reach) for t, step in enumerate(self.steps)]
        return [np.where(row > LEAST_DUAL * stop.price, row, 0.0) for row in duals]

    def _correct(self, values: Array, duals: list[Array]) -> ModelError:
        """Correct every step's model, and return the worst of their errors."""
        draws, follow = self.terminals.draws(values), self.network.ac_correction
        reviews = [
            step.correct(values[t], draws[t], duals[t], follow=follow) for t, step in enumerate(self.steps)
        ]
        self._check_hope()
        return ModelError(*np.max(reviews, axis=0))

    def _check_hope(self) -> None:
        for step in self.steps:
            if step.hopeless.size:
                limit = self.limits.label(step.hopeless[0])
                raise Infeasible(f"the market is infeasible: no player's decision can restore {limit}")

    @property
    def _reporter(self) -> Reporter:
        return Reporter(self.site, self.limits, self.terminals, self.steps, self.template, self._loss_prices)
