"""Cut a game into shards, and put their answers together again."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from p2p_cvx.cluster.blueprint import Blueprint, Order
from p2p_cvx.decomposition.ends import Ends
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.holdings import Holdings
from p2p_cvx.decomposition.operator import Operator
from p2p_cvx.decomposition.parts import OperatorPart
from p2p_cvx.decomposition.post import Post, Traffic
from p2p_cvx.model.time import Array, Indices

Labelled = TypeVar("Labelled")


@dataclass(frozen=True, eq=False)
class Shard:
    """Some players of a game. A shard's rows keep the order that they have in the whole game."""

    rank: int
    shard_of: Indices

    def rows(self, owners: Indices) -> Indices:
        """The rows that are this shard's, given each row's player."""
        return np.flatnonzero(self.shard_of[owners] == self.rank)

    @property
    def members(self) -> Indices:
        return np.flatnonzero(self.shard_of == self.rank)

    def blueprint(self, game: Game) -> Blueprint:
        """What a worker needs to compile this shard. It holds no other player's devices."""
        members, steps = self.members, game.time.steps
        place = np.cumsum(self.shard_of == self.rank) - 1
        orders = [
            Order.of(group, rows, place)
            for group in game.players.groups
            if len(rows := self.rows(group.owners))
        ]
        kept, balances = self.rows(game.balances.player), game.balances
        outline = dataclasses.replace(
            game,
            players=Holdings([game.players.agents[member] for member in members], [], steps),
            passive=Holdings([], [], steps),
            balances=dataclasses.replace(
                balances,
                player=place[balances.player[kept]],
                carrier=[balances.carrier[row] for row in kept],
                shortfall=balances.shortfall[:0],
                of_end=np.searchsorted(kept, balances.of_end[self.rows(game.ends.owner)]),
            ),
            ends=self.ends(game),
            operator=Operator([], steps),
            scale=_rows_of(game.scale, members, ["powers"]),
            post=Post(members[:0]),
            traffic=Traffic(),
            _kept={},
        )
        return Blueprint(outline, orders, self._routes(game.ends))

    def ends(self, game: Game) -> Ends:
        """Its link ends. `partner` and `opposite` count in the whole game: only the post reaches them."""
        ends = game.ends
        arrays = [name for name, value in vars(ends).items() if isinstance(value, np.ndarray)]
        own = _rows_of(ends, self.rows(ends.owner), [*arrays, "terms"])
        return dataclasses.replace(own, owner=np.searchsorted(self.members, own.owner))

    def parts(self, game: Game) -> list[OperatorPart]:
        """The operator's parts, whose pools hold this shard's players alone."""
        place = np.cumsum(self.shard_of == self.rank) - 1

        def here(players: Sequence[int]) -> tuple[int, ...]:
            everyone = np.array(players, dtype=int)
            return tuple(place[everyone[self.rows(everyone)]].tolist())

        return [
            dataclasses.replace(
                part,
                pools=tuple(dataclasses.replace(pool, players=here(pool.players)) for pool in part.pools),
                describe=None,
            )
            for part in game.operator.parts
        ]

    def columns(self, game: Game) -> Indices:
        """The places of its variables among the whole game's."""
        return self.rows(game.players.owners)

    def _routes(self, ends: Ends) -> list[tuple[Indices, Indices]]:
        """For each shard: which of our ends face it, and which of ours face its ends in its own order."""
        own = self.rows(ends.owner)
        far, facing = ends.opposite[own], self.shard_of[ends.partner[own]]
        routes: list[tuple[Indices, Indices]] = []
        for rank in range(int(self.shard_of.max()) + 1):
            outgoing = np.flatnonzero(facing == rank)
            routes.append((outgoing, outgoing[np.argsort(far[outgoing])]))
        return routes


def shards_of(shard_of: Indices) -> list[Shard]:
    return [Shard(rank, shard_of) for rank in range(int(shard_of.max()) + 1)]


def joined(places: Sequence[Indices], pieces: Sequence[Array]) -> Array:
    """The whole array, from each shard's rows and their places."""
    whole = np.empty((sum(map(len, places)), *pieces[0].shape[1:]))
    for rows, piece in zip(places, pieces, strict=True):
        whole[rows] = piece
    return whole


def _rows_of(record: Labelled, rows: Indices, fields: Sequence[str]) -> Labelled:
    whole: Any = record
    return dataclasses.replace(whole, **{name: getattr(record, name)[rows] for name in fields})
