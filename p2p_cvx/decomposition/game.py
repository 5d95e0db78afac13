"""A market as every method sees it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import scipy.sparse as sp

from p2p_cvx.decomposition.contracts import GridPrices
from p2p_cvx.decomposition.ends import Ends, Terms
from p2p_cvx.decomposition.holdings import Holdings
from p2p_cvx.decomposition.operator import Operator
from p2p_cvx.decomposition.parts import OperatorPart
from p2p_cvx.decomposition.post import Post, Traffic
from p2p_cvx.decomposition.scale import Scale
from p2p_cvx.model.time import Array, Horizon, Indices, Mask
from p2p_cvx.solvers.form import Affine, Form, at_each_step, stacked, summing
from p2p_cvx.solvers.proximal import Proximal

if TYPE_CHECKING:
    from p2p_cvx.decomposition.description import Description

Kept = TypeVar("Kept")

INNER_ACCURACY = 1e-4
"""Of a player's own problem, as a share of the market's tolerance."""
ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Balances:
    """One per player and carrier: what the player falls short by must come through its link ends.

    Attributes:
        shortfall: That amount, balance by balance and step by step.
        of_end: The balance that each link end feeds.
    """

    player: Indices
    carrier: list[str]
    shortfall: Affine
    of_end: Indices


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Game:
    """Players, their ports, and what ties the ports together.

    A player's devices, contracts and balances are its own. Others see only its *ports*: first its link
    ends, then its shares in the operator's pools. Methods work on arrays of `shape`, a port a row and a
    step a column. Costs are hourly rates, and prices are per kWh.

    Attributes:
        time: The market's horizon.
        post: Its `add` and `largest` complete a sum or a maximum over the workers of a cluster.
    """

    time: Horizon
    concept: str
    players: Holdings
    passive: Holdings
    passive_kw: Array
    grid: GridPrices | None
    balances: Balances
    ends: Ends
    operator: Operator
    scale: Scale
    post: Post
    traffic: Traffic = field(default_factory=Traffic)
    _kept: dict[str, tuple[Any, Any]] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of ports, and of steps."""
        return len(self.owner), self.time.steps

    @cached_property
    def links(self) -> slice:
        """The ports that are link ends."""
        return slice(0, len(self.ends))

    @cached_property
    def shares(self) -> slice:
        """The ports that are shares in a pool."""
        return slice(len(self.ends), None)

    @cached_property
    def owner(self) -> Indices:
        """Each port's player."""
        return np.concatenate([self.ends.owner, self.operator.player_of])

    @property
    def turnover(self) -> float:
        """A typical player's power at the typical price, over the horizon."""
        return self.scale.price * self.scale.power * self.time.steps * self.time.step_hours

    def swap(self, values: Array) -> Array:
        """Send each link end's row to the other end, and return what arrives."""
        self.traffic.count(len(values), values.size)
        return self.post.swap(values)

    def pool(self, values: Array) -> Array:
        """Send each share's row to the operator, and return the pools' sums."""
        self.traffic.count(self._pool_members, values.size)
        return self.pool_sums(values)

    def send(self, ends: Array, shares: Array) -> tuple[Array, Array]:
        """`swap` and `pool` at once."""
        self.traffic.count(len(ends) + self._pool_members, ends.size + shares.size)
        delivery = self.post.exchange(swap=[ends], add=[self.operator.add(shares)])
        return delivery.swapped[0], delivery.sums[0]

    def broadcast(self, values: Array) -> Array:
        """Send each pool's row from the operator to its members, and return a row per share."""
        self.traffic.count(self._pool_members, len(self.operator.pool_of) * values.shape[1])
        return values[self.operator.pool_of]

    def pool_sums(self, values: Array) -> Array:
        """As `pool`, for the set-up and the result, whose messages are not counted."""
        return self.post.add(self.operator.add(values))

    def pool_means(self, values: Array) -> Array:
        """The mean of each pool's shares. It is not counted either."""
        sums = self.pool_sums(np.pad(values, [(0, 0), (0, 1)], constant_values=1))
        return sums[:, :-1] / sums[:, -1:]

    def with_parts(self, *parts: OperatorPart) -> Game:
        """The game with these operator parts added, or put in place of their namesakes."""
        named = {part.name: part for part in (*self.operator.parts, *parts)}
        return dataclasses.replace(self, operator=Operator(list(named.values()), self.time.steps))

    def with_tariffs(self, tariffs: Array) -> Game:
        """The game under other tariffs: a link a row, with one column or one per step."""
        return dataclasses.replace(self, ends=self.ends.with_tariffs(tariffs))

    @cached_property
    def feeder(self) -> sp.csr_array:
        """The matrix from the link ends' values to what they bring each balance."""
        return summing(self.balances.of_end, len(self.balances.player), self.ends.gain)

    def at_ends(self, balance_prices: Array) -> Array:
        """What a kWh bought at each link end is worth to its owner."""
        return self.ends.gain[:, None] * balance_prices[self.balances.of_end]

    @cached_property
    def link_terms(self) -> Terms:
        """For each end, the bounds and costs of both ends together."""
        own = self.ends.terms
        return own.joined(Terms(*map(self.post.swap, (own.lower, own.upper, own.buying, own.selling))))

    @cached_property
    def share_values(self) -> Affine:
        """The shares as a map of the players' variables, port by port and step by step."""
        pools, steps = self.operator.pools, self.time.steps
        quantities = {name: self.players.quantity(name) for name in {pool.quantity for pool in pools}}
        maps = [quantities[pool.quantity][at_each_step(np.array(pool.players), steps)] for pool in pools]
        return stacked([Affine.constant(np.zeros(0), self.players.form.size), *maps])

    @cached_property
    def movable_steps(self) -> Mask:
        """At which steps each share depends on a decision."""
        return self.share_values.varies.reshape(-1, self.time.steps)

    @cached_property
    def movable_shares(self) -> Mask:
        """Which shares do at any step."""
        return np.asarray(self.movable_steps.any(axis=1))

    def solver(self, role: str, key: Sequence[Any], build: Callable[[], tuple[Form, Affine]]) -> Proximal:
        """A proximal solver that this game and its variants share for as long as `key` stays the same."""
        tolerance = max(INNER_ACCURACY * self.scale.tolerance_kw, ROUNDING * self.scale.power)
        return self.remembered(
            role, key, lambda: Proximal(*build(), stiffness=self.scale.stiffness, tolerance=tolerance)
        )

    def remembered(self, role: str, key: Sequence[Any], build: Callable[[], Kept]) -> Kept:
        """What this game or a variant of it has kept under the same key; else a new one."""
        if role not in self._kept or self._kept[role][0] != key:
            self.remember(role, key, build())
        return self._kept[role][1]

    def remember(self, role: str, key: Sequence[Any], kept: Any) -> None:
        self._kept[role] = key, kept

    @cached_property
    def _pool_members(self) -> int:
        return len(np.unique(self.operator.player_of))

    def describe(self) -> Description:
        """What was derived, as tables: the players, the templates, and the couplings with their duals."""
        from p2p_cvx.decomposition.description import describe

        return describe(self)

    def _repr_html_(self) -> str:
        from p2p_cvx.plots.display import game_html

        return game_html(self)

    def __repr__(self) -> str:
        return (
            f"<Game: {len(self.players.agents)} players, {len(self.ends) // 2} links, "
            f"{len(self.operator.pools)} pools, {self.shape[0]} ports of {self.shape[1]} steps>"
        )
