"""The network's operator: clear, run the AC flow, correct the model, and clear again until the two agree."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Protocol
from weakref import WeakKeyDictionary

import numpy as np

from p2p_cvx.algorithms.driver import Outcome, Stop
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.point import Standing
from p2p_cvx.decomposition.warm import State, starting_point
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import Array
from p2p_cvx.network.correction import SAFE, Review, Step
from p2p_cvx.network.limits import limits_of
from p2p_cvx.network.parts import NETWORK, linear_part, pools_of
from p2p_cvx.network.report import Findings, Reporter
from p2p_cvx.network.site import site_of
from p2p_cvx.network.template_model import TemplateModel
from p2p_cvx.network.terminals import Terminals
from p2p_cvx.results.result import Result
from p2p_cvx.solvers.errors import Infeasible

MOST_PASSES = 60
FIRST_LOOSENESS, LATER_LOOSENESS = 300.0, 10.0
"""The first pass only finds the limits that matter. Later ones must be nearly exact: under export the
limits are not convex, and a rough pass can lead to another local optimum than the central solve's."""
TIGHTENING = 0.1
"""A pass need only be this much more exact than the model that it runs on."""


class Solve(Protocol):
    def __call__(self, game: Game, start: State | None = None, looseness: float = 1.0) -> Outcome: ...


class NetworkOperator:
    """Holds one market's network limits, under any method. Its model lasts from one clearing to the next."""

    def __init__(self, market: Market) -> None:
        self.site = site_of(market)
        self.network = self.site.network
        self.limits = limits_of(self.site.circuit, self.network)
        self._findings: WeakKeyDictionary[Standing, Findings] = WeakKeyDictionary()
        self._is_fresh = True

    @property
    def passive_kw(self) -> Array:
        """The net's own load less its own generation, at each step."""
        return self.site.own.real.sum(axis=1)

    @cached_property
    def terminals(self) -> Terminals:
        return Terminals(self.site)

    @cached_property
    def steps(self) -> list[Step]:
        return [Step(self.site, self.limits, self.terminals, t) for t in range(self.site.time.steps)]

    @cached_property
    def template(self) -> TemplateModel | None:
        if self.network.model == "linear" or not len(self.terminals):
            return None
        bounds = np.array([step.bound for step in self.steps])
        return TemplateModel(self.site, self.limits, self.terminals, bounds)

    def clear(self, game: Game, solve: Solve, start: State | None, stop: Stop) -> tuple[Game, Outcome]:
        """The game with the network's part, and how it was solved. Raises `Infeasible`."""
        if self.network.limits == "off":
            return game, solve(game, start)
        try:
            if not len(self.terminals):
                self._restart()
                return game, solve(game, start)
            return self._passes(self._prepared(game, start, stop), solve, start, stop)
        except Infeasible as conflict:
            raise Infeasible(f"{conflict}{self._reporter.cure()}") from None

    def opening(self, game: Game) -> Game:
        """The game of the first pass, whose model is linearised before anyone trades."""
        if self.network.limits == "off" or not len(self.terminals):
            return game
        if self.template is not None:
            return self._with_rows(self._with_template(game, self.template))
        for step in self.steps:
            step.restart()
        return self._with_rows(game)

    def _with_template(self, game: Game, template: TemplateModel) -> Game:
        return game.with_parts(template.part(pools_of(self.site, self.terminals)))

    def _prepared(self, game: Game, start: State | None, stop: Stop) -> Game:
        """Make the first model: at the warm start if there is one, else before anyone trades."""
        if self.template is not None:
            return self._with_template(game, self.template)
        if self._is_fresh:
            self._is_fresh = False
            self._restart()
            if start:
                game = self._with_rows(game)
                point, pools = starting_point(game, start), game.operator.pools_of(NETWORK)
                values = game.pool_sums(point.values[game.shares])[pools].T
                prices = game.pool_means(point.prices[game.shares])[pools].T
                for _ in range(2):  # first the rows, and then their prices and curvature
                    self._correct(values, self._duals(values, prices, stop))
        return game

    def _passes(self, game: Game, solve: Solve, start: State | None, stop: Stop) -> tuple[Game, Outcome]:
        looseness = FIRST_LOOSENESS if self.template is None else 1.0
        findings, restarted = None, False
        for _ in range(MOST_PASSES):
            game = self._with_rows(game)
            try:
                outcome = solve(game, start, looseness)
            except Infeasible:
                if restarted or all(step.anchor is step.before for step in self.steps):
                    raise
                self._restart()
                restarted = True
                continue
            findings, error = self._review(outcome.standing, stop, findings)
            self._findings[outcome.standing] = findings
            if not outcome.converged or (error <= 1 and stop.is_met(outcome.standing)):
                return game, outcome
            start, looseness = outcome.state, _tightened(looseness, error)
        self._findings[outcome.standing] = dataclasses.replace(
            self._findings[outcome.standing], settled=False
        )
        return game, dataclasses.replace(outcome, status="round_limit")

    def _with_rows(self, game: Game) -> Game:
        rows = [step.rows for step in self.steps]
        return game.with_parts(linear_part(pools_of(self.site, self.terminals), rows, self.limits))

    def _review(self, standing: Standing, stop: Stop, earlier: Findings | None) -> tuple[Findings, float]:
        """What a pass found, and its model's error as a multiple of the tolerances."""
        pools = standing.game.operator.pools_of(NETWORK)
        values = standing.totals[pools].T
        duals = self._duals(values, standing.pool_prices[pools].T, stop, standing.mismatch_kw)
        findings = Findings(
            passes=1 if earlier is None else earlier.passes + 1,
            first_values=values if earlier is None else earlier.first_values,
            anchors=np.array([step.anchor.voltage for step in self.steps]),
            linear=np.array(list(map(Step.predict, self.steps, self.terminals.draws(values)))),
            duals=[(s.rows.limits, row / s.rows.units) for s, row in zip(self.steps, duals, strict=True)],
        )
        if self.template is not None and not self.network.ac_correction:
            return findings, 0.0
        worst = self._correct(values, duals)
        return findings, max(
            worst.error_kw / stop.mismatch_kw, worst.price_error / stop.price, worst.excess / SAFE
        )

    def _duals(self, values: Array, prices: Array, stop: Stop, mismatch_kw: float = 0.0) -> list[Array]:
        reach = mismatch_kw + stop.mismatch_kw
        duals = [step.rows.duals(values[t], prices[t], reach) for t, step in enumerate(self.steps)]
        return [np.where(row > 1e-3 * stop.price, row, 0.0) for row in duals]

    def _correct(self, values: Array, duals: list[Array]) -> Review:
        """Correct every step's model, and return the worst of their errors."""
        draws, follow = self.terminals.draws(values), self.network.ac_correction
        reviews = [
            step.review(values[t], draws[t], duals[t], follow=follow) for t, step in enumerate(self.steps)
        ]
        self._check_hope()
        return Review(*np.max(reviews, axis=0))

    def _restart(self) -> None:
        for step in self.steps:
            step.restart()
        self._check_hope()

    def _check_hope(self) -> None:
        for step in self.steps:
            if step.hopeless.size:
                limit = self.limits.label(step.hopeless[0])
                raise Infeasible(f"the market is infeasible: no player's decision can restore {limit}")

    def report(self, result: Result, game: Game, outcome: Outcome) -> Result:
        """The result with the AC flow of its schedule, the network's prices and the accounts."""
        return self._reporter.report(result, outcome.standing, self._findings.get(outcome.standing))

    @property
    def _reporter(self) -> Reporter:
        template = None if self.network.limits == "off" else self.template
        return Reporter(self.site, self.limits, self.terminals, self.steps, template)


def _tightened(looseness: float, error: float) -> float:
    """The next pass's tolerances as a multiple of the run's, given the model's error as such a multiple."""
    if looseness <= 1:
        return max(0.7 * looseness, 0.01)
    return float(np.clip(TIGHTENING * error, 1.0, np.clip(0.7 * looseness, 1.0, LATER_LOOSENESS)))
