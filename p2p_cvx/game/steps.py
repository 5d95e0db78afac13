"""The proximal steps that methods are made of.

Each minimises some of the game's costs plus Σ weight/2 · (port − target)². A weight is one number, or has
a row per port, and one column or one per step.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from p2p_cvx.game.game import Game
from p2p_cvx.game.kernels import add_step_sizes, agree_trades, move_ports
from p2p_cvx.game.solution import Plan
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.time import Array, Indices, Mask
from p2p_cvx.solvers.errors import Unsolved
from p2p_cvx.solvers.program import Affine, ConicProgram, side_by_side, stacked
from p2p_cvx.solvers.proximal import EXACT, Proximal

INNER_ACCURACY = 1e-4
"""Of a step, as a share of the market's tolerance. Acceleration needs steps that are all but exact."""
FIRMEST = 1e9
"""In typical penalties: what stands for an infinite weight on a share, or on a balance's link ends."""
ROUNDING = 1e-10
"""Of the typical power: floating point allows a step no finer tolerance."""


def solver(
    game: Game,
    program: ConicProgram,
    ports: Affine,
    is_soft: Mask | None = None,
    owner: Indices | None = None,
) -> Proximal:
    """The proximal step of any program, at the game's scale."""
    penalty = game.scale.penalty
    tolerance = max(INNER_ACCURACY * game.scale.tolerance_kw, ROUNDING * game.scale.power)
    return Proximal(program, ports, penalty=penalty, tolerance=tolerance, is_soft=is_soft, group_of=owner)


def _for_ports(game: Game, values: Array, out: Array | None) -> tuple[Array, Array]:
    """A target as the kernels need it, since they check nothing; and room for their answer."""
    if np.shape(values) != game.shape:
        raise MarketError(f"the target has the shape {np.shape(values)}; give the game's, {game.shape}")
    return np.ascontiguousarray(values, dtype=float), np.empty(game.shape) if out is None else out


def _by_row(weight: Array | float, rows: int, steps: int) -> Array:
    """A weight with all its rows and steps."""
    values = np.asarray(weight, dtype=float)
    if values.shape == (rows,):
        if rows == steps > 1:
            raise MarketError(f"the weight's {rows} values could be by row or by step; give it two axes")
        values = values[:, None]
    columns = values.shape[-1] if values.ndim else 1
    if values.ndim > 2 or columns not in (1, steps) or values.shape[:-1] not in ((), (1,), (rows,)):
        raise MarketError(
            f"the weight has the shape {np.shape(weight)}; give a number, or the shape ({rows}, 1) or "
            f"({rows}, {steps})"
        )
    if not values.min(initial=1.0) > 0:
        raise MarketError(f"a weight is {values.min():g}; give positive numbers")
    if values.shape != (rows, steps):
        values = np.broadcast_to(values, (rows, steps))
    return np.require(values, requirements=["C", "W"])


class AgentStep:
    """Every player's step on its own program and balances. Its link ends are free here.

    The ends of one balance then act as a single port, so the player's problem does not grow with its links.
    """

    _copies = True  # The caller may go on to change its array.

    def __init__(self, game: Game, weight: Array | float) -> None:
        self._game, balances, weight = game, game.balances, _by_row(weight, *game.shape)
        self._port_weight = weight.copy() if self._copies else weight
        self._solver = game.workspace.agents.get(game.operator.aggregates, self._build)
        shares = len(game.operator.player_of)
        self._dual_of = np.concatenate([balances.of_end, len(balances) + np.arange(shares)])
        self._gain = np.concatenate([balances.gain, np.ones(shares)])
        self._weigh()

    def _weigh(self) -> None:
        game, balances = self._game, self._game.balances
        step_sizes = np.zeros((len(balances), game.time.steps))
        add_step_sizes(self._port_weight, balances.of_end, self._gain, step_sizes)
        with np.errstate(divide="ignore"):
            self._weight = np.append(1 / step_sizes, self._port_weight[game.shares])
        self._weight[np.isinf(self._weight) & self._is_soft] = FIRMEST * game.scale.penalty

    @cached_property
    def _is_soft(self) -> Mask:
        game = self._game
        has_ends = np.bincount(game.balances.of_end, minlength=len(game.balances)) > 0
        return np.append(has_ends.repeat(game.time.steps), np.ones(len(game.operator.shares), dtype=bool))

    def _build(self) -> Proximal:
        game, ports = self._game, stacked([self._game.balances.shortfall, self._game.operator.shares])
        return solver(game, game.players.program, ports, self._is_soft, game.players.owner)

    def __call__(self, target: Array) -> Array:
        return self._step(target, None, EXACT)

    def _step(self, target: Array, out: Array | None, leeway: tuple[float, float]) -> Array:
        game, (target, ports) = self._game, _for_ports(self._game, target, out)
        gathered = np.concatenate([game.balances.incidence @ target[game.links], target[game.shares]])
        self._duals = self._solver.step(gathered.ravel(), self._weight, leeway).reshape(gathered.shape)
        move_ports(target, self._duals, self._dual_of, self._gain, self._port_weight, ports)
        return ports

    def plan(self) -> Plan:
        """What lies behind the ports of the last step."""
        return Plan(self._solver.solution(), self._duals[: len(self._game.balances)])


class PlayerStep:
    """Every player's step on its whole problem: as `AgentStep`, with its own costs and bounds on its ends."""

    def __init__(self, game: Game, weight: Array | float) -> None:
        self._game, weight = game, _by_row(weight, *game.shape)
        self._solver = game.workspace.players.get((game.operator.aggregates, game.trades), self._build)
        self._held = np.zeros(len(game.balances.shortfall))
        self._port_weight = weight
        self._weight = np.concatenate([self._held + np.inf, self._port_weight.ravel()])

    def _build(self) -> Proximal:
        game, steps = self._game, self._game.time.steps
        own, (trading, trades) = game.players.program, game.trades.terms.program(steps)
        size = own.size + trading.size
        trades = trades.placed(own.size, size)
        imports = trades.combined(sp.kron(game.balances.incidence, sp.eye_array(steps), format="csr"))
        ports = [
            game.balances.shortfall.placed(0, size) - imports,
            trades,
            game.operator.shares.placed(0, size),
        ]
        return solver(game, side_by_side([own, trading]), stacked(ports))

    def __call__(self, target: Array) -> Array:
        duals = self._solver.step(np.concatenate([self._held, target.ravel()]), self._weight)
        self._prices = duals[: len(self._held)].reshape(-1, target.shape[1])
        return target + duals[len(self._held) :].reshape(target.shape) / self._port_weight

    def plan(self) -> Plan:
        """What lies behind the ports of the last step."""
        return Plan(self._solver.solution()[: self._game.players.program.size], self._prices)


class OperatorStep:
    """The operator's step on its parts. Targets and weights have a row per aggregate."""

    def __init__(self, game: Game, weight: Array | float) -> None:
        operator, self._solver = game.operator, None
        if operator.aggregates:
            self._solver = game.workspace.operator.get(
                operator, lambda: solver(game, operator.program, operator.totals)
            )
        self._weight = _by_row(weight, len(operator.aggregates), operator.steps).flatten()

    def prices(self, target: Array) -> Array:
        """The aggregates' prices: weight · (target − value)."""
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
    """The step of all that ties players together, links and aggregates: one round of messages.

    Both ends of a link must have the same weight.
    """

    _copies = True

    def __init__(self, game: Game, weight: Array | float) -> None:
        weight = _by_row(weight, *game.shape)
        self._game, self._weight = game, weight.copy() if self._copies else weight
        self._step_size = 1 / self._weight[game.shares]
        self.operator = OperatorStep(game, 1 / game.sums(self._step_size))

    def __call__(self, target: Array) -> Array:
        return self._step(target, None)[0]

    def _step(self, target: Array, out: Array | None) -> tuple[Array, Array]:
        """The ports, and the rows that came from other processes."""
        game, (target, ports) = self._game, _for_ports(self._game, target, out)
        ends, shares = target[game.links], target[game.shares]
        communicator, terms = game.communicator, game.trades.joint_terms
        communicator.traffic.count(len(ends) + game.operator.members, target.size)
        (received,), (totals,), _ = communicator.across(
            rows=[ends[communicator.cut]], add=[game.operator.add(shares)]
        )
        limits = terms.lower, terms.upper, terms.buying, terms.selling
        agree_trades(ends, received, communicator.source, self._weight, limits, ports)
        ports[game.shares] = shares - self._step_size * game.broadcast(self.operator.prices(totals))
        return ports, received
