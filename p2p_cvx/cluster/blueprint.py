"""What a worker is given, and how it compiles its shard from that."""

from __future__ import annotations

import dataclasses
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from p2p_cvx.cluster.errors import ClusterError
from p2p_cvx.decomposition.derive import shortfalls
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.holdings import Group, Holdings, compile_groups
from p2p_cvx.decomposition.post import Post
from p2p_cvx.model.device import Device
from p2p_cvx.model.time import Array, Indices

COMPILING = threading.RLock()
"""CVXPY is not safe in threads, and a worker may have several jobs at once."""


@dataclass(frozen=True, eq=False)
class Order:
    """A shard's devices of one group, to be compiled.

    Attributes:
        linear: Their variables' linear costs on the client, to tell that both mean the same variables.
    """

    devices: list[Device]
    owners: Indices
    linear: Array

    @classmethod
    def of(cls, group: Group, rows: Indices, place: Indices) -> Order | Group:
        """A group of one travels compiled: it may be untraceable, and a trace can lay it out otherwise."""
        owners = place[group.owners[rows]]
        if len(group.owners) == 1:
            nothing: Any = None  # The template only labels results.
            batch = dataclasses.replace(group.batch, template=nothing)
            return dataclasses.replace(group, batch=batch, owners=owners)
        linear = group.batch.form.linear.reshape(len(group.owners), -1)[rows].ravel()
        return cls([group.devices[row] for row in rows], owners, linear)

    def compile(self, outline: Game) -> list[Group]:
        owned = zip(self.owners.tolist(), self.devices, strict=True)
        groups = compile_groups(owned, outline.players.agents, outline.time)
        linear = np.concatenate([group.batch.form.linear for group in groups])
        if linear.shape != self.linear.shape or not np.allclose(linear, self.linear, atol=0):
            raise ClusterError(
                f"{type(self.devices[0]).__name__} compiles to another program on a worker than here; "
                "install the same versions everywhere, and let its template depend on its fields alone"
            )
        return groups


@dataclass(frozen=True, eq=False)
class Blueprint:
    """One shard before compilation.

    Attributes:
        outline: Its game, still without devices, operator and post.
        routes: See `ShardPost`.
    """

    outline: Game
    orders: list[Order | Group]
    routes: list[tuple[Indices, Indices]]

    def compile(self, post: Post) -> Game:
        outline, groups = self.outline, []
        with COMPILING:
            for order in self.orders:
                groups += [order] if isinstance(order, Group) else order.compile(outline)
        players = Holdings(outline.players.agents, groups, outline.time.steps)
        balances = outline.balances
        balances = dataclasses.replace(
            balances, shortfall=shortfalls(players, balances.player, balances.carrier)
        )
        return dataclasses.replace(outline, players=players, balances=balances, post=post)
