"""One market being cleared, perhaps several times over, with every round counted."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Mapping
from functools import partial
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.algorithms.admm import Admm
from p2p_cvx.algorithms.central import Central, check_solvable
from p2p_cvx.algorithms.driver import Outcome, Residuals, run
from p2p_cvx.audit.result import audit
from p2p_cvx.clearing.cleared import CannotClear, Cleared, Subject
from p2p_cvx.clearing.diagnosis import blame, explain_infeasible
from p2p_cvx.clearing.findings import decisions_of, fine_warnings, price_warnings
from p2p_cvx.clearing.on_off import clear_on_off
from p2p_cvx.clearing.progress import Round
from p2p_cvx.clearing.settings import Settings
from p2p_cvx.compiler.templates import DeviceCompiler, compile_devices
from p2p_cvx.formulation.chain import formulate, invert
from p2p_cvx.formulation.features.all_pairs import AllPairs
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.game.game import Game
from p2p_cvx.game.merging import Merger, merger_of
from p2p_cvx.game.solution import Point, Solution
from p2p_cvx.game.stopping import Stop
from p2p_cvx.game.uniqueness import loose_trades
from p2p_cvx.game.warm import State, starting_point
from p2p_cvx.model.market import Market, check_is_market
from p2p_cvx.model.time import Mask
from p2p_cvx.model.wording import counted
from p2p_cvx.network.protocol import NetworkOperator, Pass
from p2p_cvx.results.bills import with_lines
from p2p_cvx.results.indicators import with_indicators
from p2p_cvx.results.result import Result, extend
from p2p_cvx.results.tables import Table, Tables
from p2p_cvx.solvers.errors import Infeasible, Unsolved

MOST_PASSES = 60
"""Corrections of a network's model mostly settle in under ten. After this many, they are circling."""
FIRST_LOOSENESS, LATER_LOOSENESS = 300.0, 4.0
"""The first pass only finds the limits that matter. Later ones must be nearly exact: under export the
limits are not convex, and a rough pass can lead to another local optimum than the central solve's."""
FIRST_MISMATCH, MOST_MISMATCH = 0.3, 1e4
"""A pass on a model that is still wrong needs its prices, but not the last of its mismatch. The first may
leave this share of a typical power, and later ones at most this many of their tolerances."""
TIGHTENING = 0.1
"""A pass need only be this much more exact than the model that it runs on."""
SHRINKING, TIGHTEST = 0.7, 0.01
"""Each pass is tighter than the last, if need be below the run's tolerances, so that the model can settle."""
GUESSED_METERS = (
    ". A pool goes by the meters, whose directions were chosen without the network's limits; try a pro-rata "
    "pool without a reward"
)


class Session:
    """Formulates a market once. `clear` may then run on its game, or on variants of it, many times."""

    def __init__(self, market: Market, settings: Settings) -> None:
        check_is_market(market)
        self.market, self.settings, self._began = market, settings, time.perf_counter()
        self._history: list[tuple[int, float, float, float]] = []
        self._details: dict[str, int] = {}
        self._formulate(settings.pools_all_pairs)

    def _formulate(self, pools_all_pairs: bool, compiler: DeviceCompiler = compile_devices) -> None:
        settings = self.settings
        self.formulation = formulation = formulate(
            self.market, settings.concept, pools_all_pairs=pools_all_pairs, compiler=compiler
        )
        self.adopt(
            Subject(
                game=formulation.game,
                network=formulation.network,
                explain=partial(explain_infeasible, formulation.programs),
                blame=partial(blame, formulation.programs),
                # A pool's members will take on its mismatch too.
                mismatch_share=0.5 if formulation.pools else 1.0,
                may_merge=bool(formulation.pools),
            )
        )

    def adopt(self, subject: Subject) -> None:
        """Clear this from now on. If it is not of the session's own market, the session cannot report it."""
        settings, self._subject, self.game = self.settings, subject, subject.game
        self._merged: tuple[Merger, Solution] | None = None
        rounds_left = (settings.max_rounds or settings.method.max_rounds) - self.rounds
        self.stop = Stop.derive(self.game, settings.tolerance, max(rounds_left, 1))

    def count_effort_of(self, other: Session) -> None:
        """Take its rounds and its time as this session's own."""
        self._history, self._details, self._began = [*other._history], {**other._details}, other._began

    def with_notes(self, result: Result) -> Result:
        """The result with what there is to say of where it was cleared."""
        return result

    def close(self) -> None:
        """Let go of whatever holds the game outside this process."""

    @property
    def rounds(self) -> int:
        return self._history[-1][0] if self._history else 0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def result(self, start: State | None = None) -> Result:
        """The market's result, whether or not it is feasible."""
        try:
            result = self.report(self.decide(self.game, start))
            if not result.converged or self.formulation.feature(AllPairs).keeps_limits:
                return result
            traffic = self.game.communicator.traffic
            self.close()
            self._formulate(pools_all_pairs=False)
            self.game.communicator.traffic = traffic
            return self.result(result.state)
        except CannotClear as conflict:
            guessed = self.formulation.network is not None and self.formulation.meters_kw is not None
            return self.failure(str(conflict) + GUESSED_METERS * guessed)

    def decide(self, game: Game, start: State | None = None) -> Cleared:
        """As `clear`, with the on/off decisions chosen too."""
        if not len(game.players.integers):
            return self.clear(game, self.stop, start)
        last_round = self.rounds + self.stop.max_rounds

        def clear(variant: Game, start: State | None) -> Cleared:
            left = max(last_round - self.rounds, 1) if self.settings.max_rounds else self.stop.max_rounds
            return self.clear(variant, dataclasses.replace(self.stop, max_rounds=left), start)

        return clear_on_off(clear, game, self.settings.method, start)

    def clear(self, game: Game, stop: Stop, start: State | None = None) -> Cleared:
        """Clear a game within the network's limits. Raises `CannotClear`."""
        if (network := self._subject.network) is None:
            return self.solve(game, stop, start)
        try:
            return self._passes(network, game, stop, start)
        except Infeasible as conflict:
            raise CannotClear(f"{conflict}{network.cure()}") from None

    def _passes(self, network: NetworkOperator, game: Game, stop: Stop, start: State | None) -> Cleared:
        """Clear on the operator's model, let it correct that by the AC flow, and repeat until they agree."""
        looseness = FIRST_LOOSENESS if network.prepare(game, start, stop) else 1.0
        last, restarted, last_round = None, False, self.rounds + stop.max_rounds
        for _ in range(MOST_PASSES):
            if not (parts := network.parts()):
                return self.solve(game, stop, start)
            left = dataclasses.replace(
                stop,
                max_rounds=max(last_round - self.rounds, 1),
                mismatch_kw=_mismatch_kw(game, stop, last, looseness),
            )
            try:
                cleared = self._solve(limited := game.with_parts(*parts), left, start, looseness)
            except Infeasible:
                if restarted or not (restarted := network.restart()):
                    raise self._conflict(limited) from None
                continue
            last = network.correct(cleared.solution, stop, last)
            cleared = dataclasses.replace(cleared, last_pass=last)
            if not cleared.converged or (last.error <= 1 and stop.is_met(cleared.solution)):
                return cleared
            start, looseness = cleared.state, _tightened(looseness, last.error)
        message = f"not converged: {MOST_PASSES - restarted} corrections did not settle"
        return dataclasses.replace(cleared, status="round_limit", message=message)

    def solve(self, game: Game, stop: Stop, start: State | None = None, looseness: float = 1.0) -> Cleared:
        """One run of the method on the game as it is, with all tolerances times `looseness`."""
        try:
            return self._solve(game, stop, start, looseness)
        except Infeasible:
            raise self._conflict(game) from None

    def _conflict(self, game: Game) -> CannotClear:
        return CannotClear(self._subject.explain(game))

    def _solve(self, game: Game, stop: Stop, start: State | None, looseness: float) -> Cleared:
        earlier, watch, aim = self.rounds, self.settings.watch, stop.scaled(looseness)
        aim = dataclasses.replace(aim, mismatch_kw=aim.mismatch_kw * self._subject.mismatch_share)

        def record(residuals: Residuals, solution: Solution | None) -> None:
            line = (earlier + residuals.round, residuals.mismatch_kw, residuals.price_error)
            self._history.append((*line, self.seconds))
            if watch:
                watch(Round(*line, solution), stop.mismatch_kw)

        try:
            outcome = self._run(game, aim, starting_point(game, start), record)
        except Infeasible:
            raise
        except Unsolved as failure:
            raise self._subject.blame(failure) from None
        for name, count in outcome.solution.iterate.details.items():
            self._details[name] = max(count, self._details.get(name, count))
        return Cleared(**vars(outcome), message="" if outcome.converged else self._why_not(outcome, stop))

    def _run(
        self, game: Game, stop: Stop, start: Point, watch: Callable[[Residuals, Solution | None], None]
    ) -> Outcome:
        method = self.settings.method
        merger = merger_of(game) if self._subject.may_merge and type(method) is Admm else None
        played, start = (game, start) if merger is None else (merger.game, merger.merged(start))
        outcome = run(played, method, stop, start, watch=watch, on_stall=partial(check_solvable, game))
        if merger is None:
            return outcome
        self._merged = merger, outcome.solution
        return dataclasses.replace(outcome, solution=merger.divided(outcome.solution))

    def _loose_trades(self, solution: Solution) -> Mask:
        if self._merged is None:
            return loose_trades(solution, self.stop.mismatch_kw)
        merger, merged = self._merged
        return merger.at_all_ends(loose_trades(merged, self.stop.mismatch_kw)) > 0

    def _why_not(self, outcome: Outcome, stop: Stop) -> str:
        last, interrupted = outcome.history[-1], outcome.status == "interrupted"
        ending = f"{'interrupted' if interrupted else 'not converged'} after {counted(self.rounds, 'round')}"
        cure = "allow more rounds, or go on from this result as a warm start"
        if isinstance(self.settings.method, Central):
            cure = "look for numbers of very different sizes, or try another method"
        return (
            f"{ending}, with a mismatch of {last.mismatch_kw:.3g} kW (tolerance {stop.mismatch_kw:.3g}) "
            f"and a price error of {last.price_error:.3g} ({stop.price:.3g}); {cure}"
        )

    def report(self, cleared: Cleared, formulation: Formulation | None = None) -> Result:
        """The result of a clearing. Give the `formulation` if the game was a variant with other costs."""
        solution, traffic = cleared.solution, self.game.communicator.traffic
        built = ResultBuilder(
            formulation or self.formulation, solution, self.stop.mismatch_kw, cleared.last_pass
        )
        built.trades_are_ahead = cleared.trades_are_ahead
        invert(built)
        if not cleared.message:
            if self.settings.audit:
                audit(built)
            if not cleared.trades_are_ahead:
                built.warnings += price_warnings(built, self._loose_trades(solution))
            built.warnings += fine_warnings(solution.game, solution.plan.x)
        details = {"messages": traffic.messages, "numbers_sent": traffic.numbers, **self._details}
        message = (
            "; ".join([cleared.message or "not converged", *built.faults])
            if built.faults
            else cleared.message
        )
        result = self._result(
            status="round_limit" if message else "converged",
            message=message,
            potential=built.potential,
            max_mismatch_kw=built.mismatch_kw,
            tables=built.tables | cleared.tables,
            details=details
            | ({"interrupted": True} if cleared.status == "interrupted" else {})
            | built.details
            | dict(cleared.details),
            warnings=(*self.settings.method.explain(self._details), *built.warnings, *cleared.warnings),
            state=cleared.state,
            _decisions=decisions_of(built),
        )
        return self.with_notes(extend(with_indicators(with_lines(result, built.costs)), seconds=self.seconds))

    def failure(self, message: str) -> Result:
        return self._result(
            status="infeasible", message=message, tables={}, potential=nan, max_mismatch_kw=nan
        )

    def _result(self, *, tables: Mapping[str, Table], **fields: Any) -> Result:
        columns = [("round", int), ("mismatch_kw", float), ("price_error", float), ("seconds", float)]
        return Result(
            method=self.settings.method.name,
            concept=self.settings.concept,
            rounds=self.rounds,
            seconds=self.seconds,
            total_cost=nan,
            time=self.market.time,
            currency=self.market.currency,
            market=self.market,
            tables=Tables(tables) | {"history": pd.DataFrame(np.array(self._history, dtype=columns))},
            **fields,
        )


def _tightened(looseness: float, error: float) -> float:
    """The next pass's tolerances as a multiple of the run's, given the model's error as such a multiple."""
    if looseness <= 1:
        return max(SHRINKING * looseness, TIGHTEST)
    return float(np.clip(TIGHTENING * error, 1.0, np.clip(SHRINKING * looseness, 1.0, LATER_LOOSENESS)))


def _mismatch_kw(game: Game, stop: Stop, last: Pass | None, looseness: float) -> float:
    """The tolerance of the next pass, before it is multiplied by its looseness."""
    if looseness <= 1:
        return stop.mismatch_kw
    if last is None:
        return max(stop.mismatch_kw, FIRST_MISMATCH * game.scale.power / looseness)
    return stop.mismatch_kw * float(np.clip(TIGHTENING * last.error / looseness, 1.0, MOST_MISMATCH))
