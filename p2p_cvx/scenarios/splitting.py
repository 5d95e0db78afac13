"""From the joint game back to each scenario's: its solution, its network, and why there is no solution."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from p2p_cvx.formulation.deals import DUST
from p2p_cvx.game.game import Game
from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.game.potential import Potential, is_small
from p2p_cvx.game.solution import Iterate, Plan, Solution
from p2p_cvx.game.stopping import Stop
from p2p_cvx.game.trades import Trades
from p2p_cvx.game.warm import State
from p2p_cvx.model.time import Array
from p2p_cvx.model.wording import some
from p2p_cvx.network.protocol import NetworkOperator, Pass
from p2p_cvx.scenarios.joint import Joint
from p2p_cvx.solvers.breaches import least_breach
from p2p_cvx.solvers.errors import Unsolved
from p2p_cvx.solvers.program import at_each_step

BROKEN = 1e-3
"""Of the largest breach. A smaller one is the solver's rounding."""


def split(joint: Joint, solution: Solution) -> Iterator[Solution]:
    """Each scenario's, on its own game with the parts that it had in this run."""
    whole, iterate, operator = solution.game, solution.iterate, solution.game.operator
    is_dust = np.abs(solution.trades) <= DUST * whole.scale.tolerance_kw * len(joint.games)
    agreed = solution.trades if joint.ends is None else np.where(is_dust, 0.0, solution.trades)
    spans: list[list[Any]] = [[] for _ in joint.games]
    for part, aggregates, span in operator.spans():
        scenario, own = joint.origins[part]
        ports = len(whole.trades) + np.arange(
            *np.searchsorted(operator.aggregate_of, [aggregates.start, aggregates.stop])
        )
        spans[scenario].append((own, ports, np.arange(span.start, span.stop)))
    for s, (game, weight) in enumerate(zip(joint.games, joint.weights, strict=True)):
        ports, variables = (
            np.concatenate([np.zeros(0, int), *(each[k] for each in spans[s])]) for k in (1, 2)
        )
        game = game.with_parts(*(each[0] for each in spans[s][len(game.operator.parts) :]))
        trades, worth = agreed[joint.links[s]], iterate.prices[joint.links[s]]
        prices = solution.plan.balance_prices[joint.balances[s]] / weight
        if joint.ends is None:
            worth = worth / weight
        else:
            ratio = game.units[game.links] / joint.games[0].units[game.links]
            game, trades, worth = (
                trading_on(game, joint.ends),
                trades * ratio / len(joint.games),
                worth / ratio,
            )
            pools = np.flatnonzero(game.scale.is_pool[game.balances.player] & (joint.agreed_balances >= 0))
            prices[pools] = solution.plan.balance_prices[joint.agreed_balances[pools]]
        yield solution_of(
            game,
            Plan(solution.plan.x[joint.columns[s]], prices),
            (trades, worth),
            (iterate.offered[ports], iterate.agreed[ports], iterate.prices[ports] / weight),
            None if solution.operator_x is None else solution.operator_x[variables],
            solution.price_error,
        )


def trading_on(game: Game, ends: Trades) -> Game:
    """The game with these terms, which are in the user's units, on its link ends."""
    return replace(game, trades=ends.under(ends.terms.in_units(game.units[game.links])))


def solution_of(
    game: Game,
    plan: Plan,
    ends: tuple[Array, Array],
    shares: tuple[Array, Array, Array],
    operator_x: Array | None,
    price_error: float,
) -> Solution:
    """From the link ends' trades and prices, and the shares as they are offered, agreed and priced."""
    (trades, worth), (offered, agreed, prices) = ends, shares
    missing = game.balances.shortfall(plan.x) - (game.balances.incidence @ trades).ravel()
    iterate = Iterate(
        offered=np.vstack([trades, offered]),
        agreed=np.vstack([trades, agreed]),
        prices=np.vstack([worth, prices]),
        price_error=price_error,
        hidden_mismatch_kw=float(np.abs(missing).max(initial=0.0)),
        plan=lambda: plan,
        operator_plan=None if operator_x is None else lambda: operator_x,
    )
    return Solution(game, iterate)


class Networks:
    """The scenarios' operators as one `NetworkOperator`. A pass's record holds each one's own pass."""

    def __init__(self, joint: Joint, operators: Sequence[NetworkOperator]) -> None:
        self._joint, self._operators = joint, operators

    def parts(self) -> list[OperatorPart]:
        return [self._joint.part(s, part) for s, each in enumerate(self._operators) for part in each.parts()]

    def prepare(self, game: Game, start: State | None, stop: Stop) -> bool:
        pairs = zip(self._operators, self._joint.games, strict=True)
        return sum(each.prepare(own, None, stop) for each, own in pairs) > 0

    def correct(self, solution: Solution, stop: Stop, earlier: Pass | None) -> Pass:
        passes = [
            each.correct(own, stop, earlier and earlier.record[s])
            if "player" in own.game.operator.kinds
            else None
            for s, (each, own) in enumerate(zip(self._operators, split(self._joint, solution), strict=True))
        ]
        return Pass(max(each.error for each in passes if each), passes)

    def restart(self) -> bool:
        return sum(each.restart() for each in self._operators) > 0

    def cure(self) -> str:
        return self._operators[0].cure()

    def report(self, *_: Any) -> NoReturn:
        raise TypeError("each scenario's own operator reports")


def explain_conflict(joint: Joint, labels: Sequence[str], game: Game) -> str:
    """For scenarios that each have a solution: which decisions would have to differ between them."""
    potential, steps, lead = (
        Potential(game),
        game.time.steps,
        "the market is infeasible: no decision ahead suits all scenarios",
    )
    ties = [(tie, agent) for tie in joint.ties for agent in tie.agents]
    with suppress(Unsolved, ValueError):
        balances = np.concatenate([tie.at_agent for tie in joint.ties])
        rows = len(potential.program.lower) - potential.ties + at_each_step(balances, steps)
        breach = np.abs(least_breach(potential.program, rows, np.ones(len(rows)), is_small=is_small(game))[0])
        worst = breach.reshape(-1, steps).max(axis=1)
        broken = (ties[k] for k in np.argsort(-worst) if worst[k] > BROKEN * worst.max())
        names = (
            f"the {tie.name} of {game.players.names[agent]!r} in {labels[tie.scenario]}"
            for tie, agent in broken
        )
        lead += f": {some(dict.fromkeys(names), 3)} would have to differ"
    return (
        f"{lead}; give the agents a grid or devices that can make up for a difference, or decide less ahead"
    )
