"""The proximal steps that methods are made of.

Each minimises some of the game's costs plus Σ weight/2 · (port − target)². A weight has a row per port,
and one column or one per step.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.kernels import settle, spread
from p2p_cvx.decomposition.point import Plan
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.errors import Unsolved
from p2p_cvx.solvers.form import Affine, Form, side_by_side, stacked


class AgentStep:
    """Every player's step on its devices, contracts and balances. Its link ends are free here.

    The ends of one balance then act as a single port, so the player's problem does not grow with its links.
    """

    def __init__(self, game: Game, weight: Array) -> None:
        self._game, steps = game, game.time.steps
        self._solver = game.solver(
            "agents",
            [game.operator.pools],
            lambda: (game.players.form, stacked([game.balances.shortfall, game.share_values])),
        )
        self._give = 1 / weight
        self._give[game.links] *= game.ends.gain[:, None]
        with np.errstate(divide="ignore"):
            together = np.vstack([1 / (game.feeder @ self._give[game.links]), weight[game.shares]])
        self._weight = np.broadcast_to(together, (len(together), steps)).ravel()
        self._balances = len(game.balances.player)
        self._force_of = np.concatenate([game.balances.of_end, np.arange(self._balances, len(together))])

    def __call__(self, target: Array) -> Array:
        game = self._game
        gathered = np.concatenate([game.feeder @ target[game.links], target[game.shares]])
        self._forces = self._solver.step(gathered.ravel(), self._weight).reshape(gathered.shape)
        ports = np.empty(target.shape)
        spread(target, self._forces, self._force_of, self._give, ports)
        return ports

    def plan(self) -> Plan:
        """What lies behind the ports of the last step."""
        return Plan(self._solver.solution(), self._forces[: self._balances])


class PlayerStep:
    """Every player's step on its whole problem: as `AgentStep`, with its own costs and bounds on its ends."""

    def __init__(self, game: Game, weight: Array) -> None:
        self._game = game
        self._solver = game.solver("players", [game.operator.pools, game.ends], self._program)
        self._held = np.zeros(len(game.balances.shortfall))
        self._port_weight = np.broadcast_to(weight, game.shape)
        self._weight = np.concatenate([self._held + np.inf, self._port_weight.ravel()])

    def _program(self) -> tuple[Form, Affine]:
        game, steps = self._game, self._game.time.steps
        own, (trading, trades) = game.players.form, game.ends.terms.program(steps)
        size = own.size + trading.size
        trades = trades.placed(own.size, size)
        imports = trades.combined(sp.kron(game.feeder, sp.eye_array(steps), format="csr"))
        ports = [game.balances.shortfall.placed(0, size) - imports, trades, game.share_values.placed(0, size)]
        return side_by_side([own, trading]), stacked(ports)

    def __call__(self, target: Array) -> Array:
        forces = self._solver.step(np.concatenate([self._held, target.ravel()]), self._weight)
        self._prices = forces[: len(self._held)].reshape(-1, target.shape[1])
        return target + forces[len(self._held) :].reshape(target.shape) / self._port_weight

    def plan(self) -> Plan:
        """What lies behind the ports of the last step."""
        return Plan(self._solver.solution()[: self._game.players.form.size], self._prices)


class OperatorStep:
    """The operator's step on its parts. Targets and weights have a row per pool."""

    def __init__(self, game: Game, weight: Array) -> None:
        operator, self._solver = game.operator, None
        if operator.pools:
            self._solver = game.solver("operator", [operator], lambda: (operator.form, operator.totals))
        self._weight = np.broadcast_to(weight, (len(operator.pools), operator.steps)).ravel()

    def prices(self, target: Array) -> Array:
        """The pools' prices: weight · (target − value)."""
        if self._solver is None:
            return target
        try:
            return -self._solver.step(target.ravel(), self._weight).reshape(target.shape)
        except Unsolved as failure:
            failure.columns = None  # They are the operator's, and callers blame players by them.
            raise

    def decisions(self) -> Array:
        """The parts' variables after the last step."""
        return np.zeros(0) if self._solver is None else self._solver.solution()


class CouplingStep:
    """The step of all that ties players together, links and pools: one round of messages.

    Both ends of a link must have the same weight.
    """

    def __init__(self, game: Game, weight: Array) -> None:
        self._game, self._link_give = game, 1 / weight[game.links]
        self._give = 1 / weight[game.shares]
        self.operator = OperatorStep(game, 1 / game.pool_sums(self._give))

    def __call__(self, target: Array) -> Array:
        game, ports = self._game, np.empty(target.shape)
        ends, shares = target[game.links], target[game.shares]
        opposite, totals = game.send(ends, shares)
        terms = game.link_terms
        settle(
            ends,
            opposite,
            self._link_give,
            terms.lower,
            terms.upper,
            terms.buying,
            terms.selling,
            ports[game.links],
        )
        ports[game.shares] = shares - self._give * game.broadcast(self.operator.prices(totals))
        return ports
