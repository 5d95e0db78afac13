"""The network's operator: clear, run the AC flow, correct the model, and clear again until the two agree."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import TYPE_CHECKING, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from p2p_cvx.algorithms.driver import Outcome, Stop
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.point import Standing
from p2p_cvx.decomposition.warm import State
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import Array
from p2p_cvx.network.correction import SAFE, Review, Step
from p2p_cvx.network.limits import limits_of
from p2p_cvx.network.parts import NETWORK, linear_part, pools_of
from p2p_cvx.network.report import Findings, breaches, report
from p2p_cvx.network.site import site_of
from p2p_cvx.network.terminals import Terminals
from p2p_cvx.results.result import Result
from p2p_cvx.solvers.errors import Infeasible

if TYPE_CHECKING:
    from p2p_cvx.network.templates import Template

import os
MOST_PASSES = 60
MARGIN = float(os.environ.get("MARGIN", 0.1))
"""How close a limit must be to be held: 10 points of loading, or 0.01 pu."""
FIRST_LOOSENESS = float(os.environ.get("FIRST", 1000))
TIGHTENING = float(os.environ.get("TIGHT", 0.1))
"""A pass need only be this much more exact than the model that it runs on."""


class Solve(Protocol):
    def __call__(self, game: Game, start: State | None = None, looseness: float = 1.0) -> Outcome: ...


class NetworkOperator:
    """Holds one market's network limits, under any method."""

    def __init__(self, market: Market) -> None:
        self.site = site_of(market)
        self.network = self.site.network
        self.limits = limits_of(self.site.circuit, self.network)
        self._findings: WeakKeyDictionary[Standing, Findings] = WeakKeyDictionary()

    @property
    def passive_kw(self) -> Array:
        """The net's own load less its own generation, at each step."""
        return self.site.own.real.sum(axis=1)

    @cached_property
    def terminals(self) -> Terminals:
        return Terminals(self.site)

    @cached_property
    def steps(self) -> list[Step]:
        # Another model holds the limits itself, so rows join it only where the AC flow breaks one.
        margin = MARGIN if self.network.model == "linear" else -SAFE / 2
        return [Step(self.site, self.limits, self.terminals, t, margin) for t in range(self.site.time.steps)]

    @cached_property
    def template(self) -> Template | None:
        if self.network.model == "linear" or not len(self.terminals):
            return None
        from p2p_cvx.network.templates import Template

        return Template(self.site, self.limits, self.terminals, np.array([step.bound for step in self.steps]))

    def clear(self, game: Game, solve: Solve, start: State | None, stop: Stop | None = None) -> tuple[Game, Outcome]:
        """The game with the network's part, and how it was solved. Raises `Infeasible`."""
        stop = stop or solve.__self__.stop
        if self.network.limits == "off":
            self.steps
            return game, solve(game, start)
        try:
            return self._clear(game, solve, start, stop)
        except Infeasible as conflict:
            raise Infeasible("; ".join([str(conflict), *self._broken_before()])) from None

    def _clear(self, game: Game, solve: Solve, start: State | None, stop: Stop) -> tuple[Game, Outcome]:
        pools = pools_of(self.site, self.terminals)
        if self.template is not None:
            game = game.with_parts(self.template.part(pools))
        elif not any(step.rows.limits.size for step in self.steps):
            self._restart()
        if not pools:
            return game, solve(game, start)
        looseness, restarted = FIRST_LOOSENESS if self.template is None else 1.0, False
        for number in range(MOST_PASSES):
            game = game.with_parts(linear_part(pools, [step.rows for step in self.steps], self.limits))
            try:
                outcome = solve(game, start, looseness)
            except Infeasible:
                if restarted or all(step.anchor is step.before for step in self.steps):
                    raise
                self._restart()
                restarted = True
                continue
            review = self._review(outcome.standing, stop, passes=number + 1)
            error = max(review.error_kw / stop.mismatch_kw, review.price_error / stop.price, review.excess / SAFE)
            if os.environ.get("TRACE"): print(number, f"{looseness:.3g}", len(outcome.history), ["%.2g"%v for v in dataclasses.astuple(review)], ["%.2g"%v for v in outcome.history[-1]], f"{error:.3g}", outcome.standing.potential, sum(len(s.rows.limits) for s in self.steps), sum(len(s.rows.bend) for s in self.steps))
            if not outcome.converged or (error <= 1 and stop.is_met(outcome.standing)):
                return game, outcome
            start, looseness = outcome.state, _tightened(looseness, error)
        return game, dataclasses.replace(outcome, status="round_limit")

    def _restart(self) -> None:
        for step in self.steps:
            step.restart()
        self._check_hope()

    def _check_hope(self) -> None:
        for step in self.steps:
            if step.hopeless.size:
                raise Infeasible(f"the market is infeasible: no player can restore {self.limits.label(step.hopeless[0])}")

    def _review(self, standing: Standing, stop: Stop, passes: int) -> Review:
        """Note what the pass found, and correct every step's model."""
        pools = standing.game.operator.pools_of(NETWORK)
        values, prices = standing.totals[pools].T, standing.pool_prices[pools].T
        draws, mismatch = self.terminals.draws(values), standing.mismatch_kw + stop.mismatch_kw
        duals = [step.rows.duals(values[t], prices[t], mismatch) for t, step in enumerate(self.steps)]
        for row in duals:
            row[row < 1e-3 * stop.price] = 0
        self._findings[standing] = Findings(
            passes=passes,
            linear=np.array([step.predict(draws[t]) for t, step in enumerate(self.steps)]),
            duals=[(step.rows.limits, row / step.rows.units) for step, row in zip(self.steps, duals, strict=True)],
        )
        follow = self.network.ac_correction
        if self.template is not None and not follow:
            return Review(0.0, 0.0, 0.0)
        reviews = [step.review(values[t], draws[t], duals[t], follow=follow) for t, step in enumerate(self.steps)]
        self._check_hope()
        return Review(*np.max([dataclasses.astuple(review) for review in reviews], axis=0))

    def _broken_before(self) -> list[str]:
        found = breaches(self.site, self.limits, np.array([step.excess_before for step in self.steps]))
        if not found or self.network.limits != "hold":
            return []
        return [f'before anyone trades, {found}; set the network\'s limits to "no-worse" to clear without adding to that']

    def report(self, result: Result, game: Game, outcome: Outcome) -> Result:
        """The result with the AC flow of its schedule, the network's prices and the accounts."""
        standing = outcome.standing
        return report(result, standing, self.site, self.limits, self.steps, self._findings.get(standing), self.template)


def _tightened(looseness: float, error: float) -> float:
    """The next pass's tolerances, as a multiple of the run's, given the error as such a multiple."""
    if looseness <= 1:
        return max(0.7 * looseness, 0.01)
    return float(np.clip(TIGHTENING * error, 1.0, max(0.7 * looseness, 1.0)))
