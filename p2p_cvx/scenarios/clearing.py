"""Clear the scenarios of one market together, and each again once all is decided that has to be."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from p2p_cvx.api import session_for
from p2p_cvx.clearing.cleared import CannotClear, Cleared, Subject
from p2p_cvx.clearing.diagnosis import blame
from p2p_cvx.clearing.session import Session
from p2p_cvx.clearing.settings import Settings
from p2p_cvx.game.game import Game
from p2p_cvx.game.solution import Plan
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import Array
from p2p_cvx.results.result import Result
from p2p_cvx.scenarios.ahead import SIZES, Ahead, Decision, common_ends
from p2p_cvx.scenarios.checks import check_alike
from p2p_cvx.scenarios.joint import Joint
from p2p_cvx.scenarios.recourse import adapted
from p2p_cvx.scenarios.risk import averse, check_potential
from p2p_cvx.scenarios.splitting import Networks, explain_conflict, split
from p2p_cvx.solvers.errors import Unsolved

MISMATCH_SHARE = 0.4
"""A copy's balance takes on the mismatch at both ends of its tie, and half as much of its agent's."""


class Planned(NamedTuple):
    """Each scenario's result, and the decision if there is one."""

    results: list[Result]
    decision: Decision | None


class ScenarioClearing:
    """Markets that are alike, formulated and checked. Bad input raises `MarketError`."""

    def __init__(
        self,
        markets: Sequence[Market],
        labels: Sequence[str],
        probabilities: Array,
        ahead: Iterable[str] | str,
        settings: Settings,
    ) -> None:
        self.markets, self.labels, self.probabilities, self.settings = (
            markets,
            labels,
            probabilities,
            settings,
        )
        for market, label in zip(markets[1:], labels[1:], strict=True):
            check_alike(market, markets[0], label, labels[0])
        self._sessions = [
            _session(market, label, settings) for market, label in zip(markets, labels, strict=True)
        ]
        self._formulations = [session.formulation for session in self._sessions]
        self.ahead = Ahead(ahead, self._formulations[0])
        for session, label in zip(self._sessions[1:], labels[1:], strict=True):
            self._check_same_game(session, label)
        if len(markets) > 1:
            check_potential(self._formulations, labels, self.ahead.trades)

    def _check_same_game(self, session: Session, label: str) -> None:
        """Templates that branch on their numbers may differ in what no market's fields show."""

        def outline(each: Session) -> dict[tuple[str, str], Any]:
            game, names = each.game, each.game.players.names
            commitments = self.ahead.commitments(each.formulation)
            found = {(names[c.owner], f"{c.name}, number {c.key[-1]}"): len(c.values) for c in commitments}
            ends = np.bincount(game.balances.of_end, minlength=len(game.balances)).tolist()
            for player, carrier, count in zip(game.balances.player, game.balances.carrier, ends, strict=True):
                found[names[player], carrier] = found.get((names[player], carrier), 0) + 1 + count
            return found

        own, first = outline(session), outline(self._sessions[0])
        for agent, what in (key for key in own | first if own.get(key) != first.get(key)):
            raise MarketError(
                f"{label}: agent {agent!r} differs from {self.labels[0]} in its {what}; scenarios must have "
                "the same carriers, sizes and variables, and differ only in their numbers"
            )

    def plan(self, workers: int | None = None, scheduler: Any = None, watch: Any = None) -> Planned:
        ends = common_ends(self._formulations, self.labels) if self.ahead.trades else None
        commitments = [self.ahead.commitments(each) for each in self._formulations]
        joint = Joint(self._formulations, self.labels, self.probabilities, commitments, ends)
        settings = replace(self.settings, needs_models=True, watch=watch)
        with session_for(self.markets[0], settings, workers, scheduler) as runner:
            runner.adopt(self._subject(joint))
            try:
                cleared = runner.decide(joint.game, joint.start())
            except CannotClear as conflict:
                return Planned([runner.failure(str(conflict))] * len(self.markets), None)
            solutions = [*split(joint, cleared.solution)]
            decision = self.ahead.decision(self._formulations, solutions, self.probabilities)
            details = {k: v / len(solutions) if k == "lower_bound" else v for k, v in cleared.details.items()}
            tables = {
                name: table.assign(gain=table.gain / len(solutions)) for name, table in cleared.tables.items()
            }
            results = []
            for s, (session, solution) in enumerate(zip(self._sessions, solutions, strict=True)):
                last_pass = cleared.last_pass and cleared.last_pass.record[s]
                own = replace(cleared, solution=solution, last_pass=last_pass, details=details, tables=tables)
                own = replace(own, trades_are_ahead=ends is not None)
                if cleared.converged and self._is_weighted_by_risk(joint.game):
                    with suppress(CannotClear):
                        own = again if (again := adapted(session, self.ahead, decision)).converged else own
                session.count_effort_of(runner)
                results.append(runner.with_notes(self._report(session, own, decision)))
        return Planned(results, decision)

    def _is_weighted_by_risk(self, game: Game) -> bool:
        """An averse agent's duals are weighted by its risk, and at a weight of 1 it neglects its better
        scenarios. Where nothing else ties the agents, each scenario is cleared again to set both right."""
        is_tied = game.operator.parts or len(game.players.integers) or self.markets[0].network
        return bool(averse(self.markets[0])) and not is_tied

    def settle(self, market: Market, label: str, decision: Decision) -> Result:
        """A market's result under the decision."""
        check_alike(market, self.markets[0], label, self.labels[0])
        session = _session(market, label, self.settings)
        self._check_same_game(session, label)
        if self.ahead.trades:
            common_ends([self._formulations[0], session.formulation], [self.labels[0], label])
        try:
            return self._report(session, adapted(session, self.ahead, decision), decision)
        except CannotClear as conflict:
            return session.failure(f"with what was decided ahead, {conflict}")

    def _report(self, session: Session, cleared: Cleared, decision: Decision) -> Result:
        """Every scenario reports and pays for the very same sizes."""
        plan, x = cleared.solution.plan, cleared.solution.plan.x.copy()
        for each in self.ahead.commitments(session.formulation):
            if each.key[0] == SIZES:
                x[each.values.matrix.indices] = decision.values[each.key]
        cleared.solution.plan = Plan(x, plan.balance_prices)
        return session.report(replace(cleared, details={**cleared.details, "scenarios": len(self.markets)}))

    def _subject(self, joint: Joint) -> Subject:
        networks = [each.network for each in self._formulations if each.network]
        return Subject(
            game=joint.game,
            network=Networks(joint, networks) if networks else None,
            explain=partial(self._explain, joint),
            blame=partial(self._blame, joint),
            mismatch_share=MISMATCH_SHARE,
        )

    def _explain(self, joint: Joint, game: Game) -> str:
        if len(game.players.integers) < len(joint.game.players.integers):
            return "the market is infeasible with these on/off decisions"  # The search goes on.
        for market, label in zip(self.markets, self.labels, strict=True):
            alone = Session(market, Settings(concept=self.settings.concept)).result()
            if alone.status == "infeasible":
                return f"in {label}, {alone.message}"
        return explain_conflict(joint, self.labels, game)

    def _blame(self, joint: Joint, failure: Unsolved) -> MarketError:
        columns = np.zeros(0, int) if failure.columns is None else failure.columns
        inside = [columns[(columns >= own.start) & (columns < own.stop)] - own.start for own in joint.columns]
        s = int(np.argmax(list(map(len, inside))))
        failure.columns = inside[s]
        return _within(blame(self._formulations[s].programs, failure), self.labels[s])


def _session(market: Market, label: str, settings: Settings) -> Session:
    try:
        return Session(market, settings)
    except MarketError as error:
        raise _within(error, label) from None


def _within(error: MarketError, label: str) -> MarketError:
    return MarketError(
        replace(each, where=", ".join(filter(None, [label, each.where]))) for each in error.problems
    )
