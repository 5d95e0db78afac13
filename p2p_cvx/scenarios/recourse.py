"""Clear one market in which all that is decided ahead is given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from p2p_cvx.clearing.cleared import Cleared
from p2p_cvx.clearing.session import Session
from p2p_cvx.game.communicator import Communicator
from p2p_cvx.game.game import Game
from p2p_cvx.game.operator import Operator
from p2p_cvx.game.solution import Plan
from p2p_cvx.game.workspace import Workspace
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.scenarios.ahead import Ahead, Decision
from p2p_cvx.scenarios.splitting import solution_of, trading_on
from p2p_cvx.solvers.program import Affine, ConicProgram, at_each_step, picking, side_by_side, stacked

FINE = 30.0
"""In typical prices. The decision is exact only to a tolerance, so an agent at a limit may have to miss it by
that much. It pays this for each kWh, so that it does not do so for gain."""


def adapted(session: Session, ahead: Ahead, decision: Decision) -> Cleared:
    """Trades made ahead keep their prices. Raises `CannotClear`."""
    whole = session.game if decision.ends is None else trading_on(session.game, decision.ends)
    units = whole.units[whole.links]
    trades = decision.trades * units
    game = whole if decision.ends is None else _with_imports(whole, trades, session.stop.mismatch_kw)
    if commitments := ahead.commitments(session.formulation):
        missed = [
            Affine(c.values.matrix, c.values.offset - decision.values[c.key]).times(c.unit)
            for c in commitments
        ]
        owners = np.repeat([each.owner for each in commitments], list(map(len, missed)))
        spans = np.concatenate([np.full(len(each), -(-whole.time.steps // len(each))) for each in missed])
        game, slack = _with_slack(game, owners, spans, session.stop.mismatch_kw)
        program = game.players.program.subject_to(
            stacked(missed).placed(0, slack.matrix.shape[1]) - slack, 0.0, 0.0
        )
        game = replace(game, players=replace(game.players, program=program))
    cleared = session.decide(game)

    own, iterate = cleared.solution, cleared.solution.iterate
    prices, ends = own.plan.balance_prices.copy(), (own.trades, iterate.prices[own.game.links])
    if decision.ends is not None:
        prices[[pool.player for pool in session.formulation.pools]] = decision.pool_prices
        ends = trades, decision.worth / units
    solution = solution_of(
        whole.with_parts(*own.game.operator.parts[len(whole.operator.parts) :]),
        Plan(own.plan.x[: whole.players.program.size], prices),
        ends,
        (iterate.offered[own.game.shares], iterate.agreed[own.game.shares], iterate.prices[own.game.shares]),
        own.operator_x,
        own.price_error,
    )
    return replace(cleared, solution=solution, trades_are_ahead=decision.ends is not None)


def _with_imports(game: Game, trades: Array, tolerance_kw: float) -> Game:
    """Without links: what the trades bring is a given part of each balance."""
    own, steps = game.balances, game.time.steps
    linked, imports = np.unique(own.of_end), (own.incidence @ trades).ravel()
    game, slack = _with_slack(
        game, own.player[linked].repeat(steps), np.ones(len(linked) * steps), tolerance_kw
    )
    slack = slack.combined(sp.csr_array(picking(at_each_step(linked, steps), len(imports)).matrix.T))
    shortfall = game.balances.shortfall - Affine(slack.matrix, imports)
    balances = replace(own, shortfall=shortfall, of_end=own.of_end[:0], gain=own.gain[:0])
    return replace(game, balances=balances, trades=game.trades[:0], communicator=Communicator(own.of_end[:0]))


def _with_slack(game: Game, owners: Indices, spans: Array, most: float) -> tuple[Game, Affine]:
    """With a fined slack for each of these players, and those as a map. Each stands for so many steps."""
    first, count = game.players.program.size, len(owners)
    both = ConicProgram.free(np.tile(FINE * game.scale.price * spans, 2))
    program = side_by_side(
        [game.players.program, both.subject_to(picking(np.arange(2 * count), 2 * count), 0.0, most)]
    )
    up, down = (picking(start + np.arange(count), program.size) for start in (first, first + count))
    game = replace(
        game,
        players=replace(
            game.players, program=program, owner=np.concatenate([game.players.owner, owners, owners])
        ),
        balances=replace(game.balances, shortfall=game.balances.shortfall.placed(0, program.size)),
        operator=Operator(game.operator.parts, game.time.steps, program.size),
        workspace=Workspace(),
    )
    return game, up - down
