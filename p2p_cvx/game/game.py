"""A market as every method sees it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from p2p_cvx.game.communicator import Communicator
from p2p_cvx.game.description import Description, describe, game_html
from p2p_cvx.game.operator import Operator
from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.game.players import Balances, Players
from p2p_cvx.game.scale import Scale
from p2p_cvx.game.trades import Trades
from p2p_cvx.game.workspace import Workspace
from p2p_cvx.model.time import Array, Horizon, Indices
from p2p_cvx.solvers.program import picking


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Game:
    """Players, their ports, and what ties the ports together.

    A player's program and balances are its own. Others see only its *ports*: first its link ends, then its
    shares in the operator's aggregates. Methods work on arrays of `shape`, a port a row and a step a column.
    Costs are hourly rates, and prices are per kWh. A port that is not electricity may be scaled, by `units`,
    so that one tolerance and one rule for the penalties suit them all.

    Attributes:
        time: The market's horizon.
        communicator: Its `add` and `largest` complete a sum or a maximum over the workers of a cluster.
    """

    time: Horizon
    concept: str
    players: Players
    balances: Balances
    trades: Trades
    operator: Operator
    scale: Scale
    communicator: Communicator
    workspace: Workspace = field(default_factory=Workspace)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of ports, and of steps."""
        return len(self.owner), self.time.steps

    @cached_property
    def links(self) -> slice:
        """The ports that are link ends."""
        return slice(0, len(self.trades))

    @cached_property
    def shares(self) -> slice:
        """The ports that are shares in an aggregate."""
        return slice(len(self.trades), None)

    @cached_property
    def owner(self) -> Indices:
        """Each port's player."""
        return np.concatenate([self.trades.owner, self.operator.player_of])

    @cached_property
    def units(self) -> Array:
        """For each port, in a column: how many of the game's units one of the user's makes."""
        aggregates = np.array([aggregate.unit for aggregate in self.operator.aggregates], dtype=float)
        ends = self.scale.units_of(self.balances.carrier)[self.balances.of_end]
        return np.vstack([ends, aggregates[self.operator.aggregate_of, None]])

    def swap(self, values: Array) -> Array:
        """Send each link end's row to the other end, and return what arrives."""
        self.communicator.traffic.count(len(values), values.size)
        return self.communicator.swap(values)

    def gather(self, values: Array) -> Array:
        """Send each share's row to the operator, and return the aggregates."""
        self.communicator.traffic.count(self.operator.members, values.size)
        return self.sums(values)

    def send(self, ends: Array, shares: Array) -> tuple[Array, Array]:
        """`swap` and `gather` at once."""
        self.communicator.traffic.count(len(ends) + self.operator.members, ends.size + shares.size)
        received = self.communicator.exchange(swap=[ends], add=[self.operator.add(shares)])
        return received.swapped[0], received.sums[0]

    def broadcast(self, values: Array) -> Array:
        """Send each aggregate's row from the operator to its members, and return a row per share."""
        rows = values[self.operator.aggregate_of]
        self.communicator.traffic.count(self.operator.members, rows.size)
        return rows

    def sums(self, values: Array) -> Array:
        """As `gather`, for the set-up and the result, whose messages are not counted."""
        return self.communicator.add(self.operator.add(values))

    def means(self, values: Array) -> Array:
        """The mean of each aggregate's shares. It is not counted either."""
        sums = self.sums(np.pad(values, [(0, 0), (0, 1)], constant_values=1))
        return sums[:, :-1] / sums[:, -1:]

    def with_parts(self, *parts: OperatorPart) -> Game:
        """The game with further operator parts."""
        operator = Operator([*self.operator.parts, *parts], self.time.steps, self.players.program.size)
        return dataclasses.replace(self, operator=operator)

    def with_fixed(self, columns: Indices, values: Array) -> Game:
        """The game with some of the players' variables held at these values."""
        program = self.players.program
        program = program.subject_to(picking(columns, program.size), values, values)
        players = dataclasses.replace(
            self.players, program=program, integers=np.setdiff1d(self.players.integers, columns)
        )
        return dataclasses.replace(self, players=players, workspace=Workspace())

    def describe(self) -> Description:
        """What was derived, as tables: the players, the templates, and the couplings with their duals."""
        return describe(self.players, self.balances, self.trades, self.operator, self.scale)

    def _repr_html_(self) -> str:
        return game_html(self.describe(), self.concept, self.shape)

    def __repr__(self) -> str:
        return (
            f"<Game: {len(self.players)} players, {len(self.trades) // 2} links, "
            f"{len(self.operator.aggregates)} aggregates, {self.shape[0]} ports of {self.shape[1]} steps>"
        )

    # Released names, which users' own methods may call.
    post = property(lambda self: self.communicator)
    ends = property(lambda self: self.trades)
    pool, pool_sums, pool_means = gather, sums, means
