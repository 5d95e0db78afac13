"""Find prices that could be others, with every decision as it is.

Where demand takes exactly all capacity, any price above the marginal cost clears the market, and each method
returns another. This looks for such a case by trial: it moves some balances' prices together, and asks
whether any link or player would then decide otherwise. The shared limits' prices are held.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from p2p_cvx.game.solution import Solution
from p2p_cvx.game.steps import solver
from p2p_cvx.model.time import Indices, Mask
from p2p_cvx.solvers.errors import Unsolved
from p2p_cvx.solvers.program import Affine, at_each_step, stacked
from p2p_cvx.solvers.proximal import Proximal

SHIFT = 0.02
"""Of the typical price. A narrower range of prices makes little difference to a bill."""
UNMOVED = 1e-3
"""A decision that moves by less than this share of what a flat cost would move it stands at a bound."""
DIRECTIONS = 1, -1
TRIALS = 4
"""Each drops the prices that a player reacted to, and tries the rest again."""


def loose_trades(solution: Solution, tolerance_kw: float) -> Mask:
    """By link end and step, the trades whose price is shown not to be unique."""
    search = _Search(solution, tolerance_kw)
    loose = np.zeros(solution.trades.shape, dtype=bool)
    for direction in DIRECTIONS if search.trading.any() else ():
        try:
            loose |= search.trades_that_allow(direction)
        except Unsolved:
            continue  # Nothing is shown.
    return loose


class _Search:
    """Masks have a row per balance and a column per step."""

    def __init__(self, solution: Solution, tolerance_kw: float) -> None:
        self._solution, self._game, self._tolerance = solution, solution.game, tolerance_kw
        self._shift = SHIFT * self._game.scale.price
        self.trading = np.abs(solution.trades) > tolerance_kw

    def trades_that_allow(self, direction: int) -> Mask:
        held = self._held[direction]
        for _ in range(TRIALS):
            if not (moved := self._moved(held)).any():
                break
            reacting = self._responses.reacting(moved, direction * self._shift)
            if not reacting.any():
                return self.trading & ~held[self._game.balances.of_end]
            held = self._spread(held | reacting, direction)
        return np.zeros_like(self.trading)

    def _moved(self, held: Mask) -> Mask:
        """The prices to try: all that are not held, at the steps where one of them is a trade's."""
        return np.asarray(~held & (self.trading & ~held[self._game.balances.of_end]).any(axis=0))

    @cached_property
    def _held(self) -> dict[int, Mask]:
        return {direction: self._spread(self._pinned, direction) for direction in DIRECTIONS}

    @cached_property
    def _responses(self) -> _Responses:
        moved = np.any([self._moved(held) for held in self._held.values()], axis=(0, 2))
        return _Responses(self._solution, np.asarray(moved))

    @cached_property
    def _pinned(self) -> Mask:
        """Where no bound or row holds a variable, its marginal cost is the price."""
        program, x, drawn = self._game.players.program, self._solution.plan.x, self._game.balances.shortfall
        least, most = program.bounds
        is_free = (x > least + self._tolerance) & (x < most - self._tolerance)
        rows = program.rows @ x
        holds = (rows < program.lower + self._tolerance) | (rows > program.upper - self._tolerance)
        is_free[program.rows[holds & (np.diff(program.rows.indptr) > 1)].indices] = False
        is_free[program.conic.matrix.indices] = False
        is_free &= np.bincount(drawn.matrix.indices, minlength=len(x)) == 1
        pinned = np.asarray(abs(drawn.matrix) @ is_free > 0).reshape(-1, self._game.time.steps)
        if (remote := self._game.players.remote) is not None:
            pinned[remote[self._game.balances.player] > 0] = True  # Nothing can be shown of these.
        return pinned

    @cached_property
    def _ties(self) -> tuple[Indices, Indices]:
        """Pairs of balances at a step: were the first's price to rise alone, it would buy from the second."""
        game, trades = self._game, self._solution.trades
        terms, worth = game.trades.joint_terms, game.balances.at_ends(self._solution.plan.balance_prices)
        worth -= worth[game.trades.opposite]
        worth -= np.where(trades > -self._tolerance, terms.buying, -terms.selling)
        would_buy = (worth > -self._shift) & (trades < terms.upper - self._tolerance)
        first, step = (
            game.balances.of_end.astype(np.int32) * game.time.steps,
            np.arange(game.time.steps, dtype=np.int32),
        )
        return (first[:, None] + step)[would_buy], (first[game.trades.opposite, None] + step)[would_buy]

    def _spread(self, held: Mask, direction: int) -> Mask:
        """The prices that cannot move that way, if these cannot."""
        followers, leaders = self._ties[::direction]
        first, source = np.flatnonzero(held).astype(np.int32), held.size
        arrows = np.append(leaders, np.full(len(first), source, np.int32)), np.append(followers, first)
        graph = sp.csr_array((np.ones(len(arrows[0])), arrows), (source + 1, source + 1))
        reached = np.zeros(source + 1, dtype=bool)
        reached[breadth_first_order(graph, source, return_predecessors=False)] = True
        return reached[:-1].reshape(held.shape)


class _Responses:
    """The proximal step of the players who own some balances, centred on the solution."""

    def __init__(self, solution: Solution, balances: Mask) -> None:
        game, steps, x = solution.game, solution.game.time.steps, solution.plan.x
        # The run's own solver, for all players, is quicker to use than another is to build.
        is_built, self._owner = game.workspace.agents.holds(game.operator.aggregates), game.balances.player
        players = np.unique(self._owner[balances | is_built])
        self._own = np.flatnonzero(np.isin(game.balances.player, players))
        shares = np.flatnonzero(np.isin(game.operator.player_of, players))
        ports = stacked(
            [
                game.balances.shortfall[at_each_step(self._own, steps)],
                game.operator.shares[at_each_step(shares, steps)],
            ]
        )

        def build() -> Proximal:
            columns = np.flatnonzero(np.isin(game.players.owner, players))
            own = Affine(ports.matrix[:, columns], ports.offset)
            return solver(game, game.players.program.restricted(columns), own, np.ones(len(ports), bool))

        self._solver = game.workspace.agents.get(game.operator.aggregates, build) if is_built else build()
        prices = [solution.plan.balance_prices[self._own], solution.iterate.prices[game.shares][shares]]
        self._weight = np.full(len(ports), game.scale.penalty)
        self._target = ports(x) - np.vstack(prices).ravel() / self._weight
        self._prices = self._solver.step(self._target, self._weight)

    def reacting(self, moved: Mask, shift: float) -> Mask:
        """Which of the moved prices make their players decide otherwise."""
        change = np.zeros(len(self._target))
        change[: moved[self._own].size] = shift * moved[self._own].ravel()
        prices = self._solver.step(self._target - change / self._weight, self._weight)
        # A port that stays where it is passes the whole change on to its price.
        absorbed = np.abs(prices - self._prices - change)[: moved[self._own].size]
        reacts = np.zeros_like(moved)
        reacts[self._own] = absorbed.reshape(len(self._own), -1) > UNMOVED * abs(shift)
        elsewhere = np.setdiff1d(self._owner[reacts.any(axis=1)], self._owner[(reacts & moved).any(axis=1)])
        return moved & (reacts | np.isin(self._owner, elsewhere)[:, None])
