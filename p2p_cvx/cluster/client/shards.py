"""Cut a game into shards, and put their answers together again."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from p2p_cvx.game.communicator import Communicator
from p2p_cvx.game.game import Game
from p2p_cvx.game.operator import Operator
from p2p_cvx.game.parts import Aggregate, OperatorPart
from p2p_cvx.game.players import Balances, Players
from p2p_cvx.game.trades import Trades
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.program import Affine, at_each_step


@dataclass(frozen=True, eq=False)
class Shard:
    """Some players of a game. A shard's rows keep the order that they have in the whole game."""

    rank: int
    shard_of: Indices

    def rows(self, owners: Indices) -> Indices:
        """The rows that are this shard's, given each row's player."""
        return np.flatnonzero(self.shard_of[owners] == self.rank)

    def game(self, whole: Game) -> Game:
        """Its own players' part of the game, still without operator parts and communicator."""
        members, columns = np.flatnonzero(self.shard_of == self.rank), self.rows(whole.players.owner)
        program = whole.players.program.restricted(columns, with_constants=self.rank == 0)
        balances, kept = whole.balances, self.rows(whole.balances.player)
        ends = self.rows(whole.trades.owner)
        return Game(
            time=whole.time,
            concept=whole.concept,
            players=Players(
                [whole.players.names[k] for k in members.tolist()],
                program,
                self.own(whole.players.owner[columns]),
            ),
            balances=Balances(
                self.own(balances.player[kept]),
                balances.carrier[kept],
                _in_columns(balances.shortfall[at_each_step(kept, whole.time.steps)], columns),
                np.searchsorted(kept, balances.of_end[ends]),
                balances.gain[ends],
                None if balances.weights is None else balances.weights[kept],
            ),
            trades=self.trades(whole),
            operator=Operator([], whole.time.steps, program.size),
            scale=whole.scale.of_players(members),
            communicator=Communicator(ends[:0]),
        )

    def trades(self, whole: Game) -> Trades:
        """Its link ends. `partner` and `opposite` count in the whole game: only messages reach them."""
        ends = whole.trades[self.rows(whole.trades.owner)]
        return dataclasses.replace(ends, owner=self.own(ends.owner))

    def parts(self, whole: Game) -> list[OperatorPart]:
        """The operator's parts, whose aggregates hold this shard's players alone."""
        columns = self.rows(whole.players.owner)

        def here(aggregate: Aggregate) -> Aggregate:
            players = np.array(aggregate.players, dtype=int)
            rows = self.rows(players)
            shares = _in_columns(aggregate.shares[at_each_step(rows, whole.time.steps)], columns)
            return dataclasses.replace(
                aggregate, players=tuple(self.own(players[rows]).tolist()), shares=shares
            )

        return [
            dataclasses.replace(part, aggregates=tuple(map(here, part.aggregates)), describe=None, rule=None)
            for part in whole.operator.parts
        ]

    def own(self, players: Indices) -> Indices:
        """The numbers that its players have here."""
        return np.searchsorted(np.flatnonzero(self.shard_of == self.rank), players)

    def routes(self, ends: Trades) -> list[tuple[Indices, Indices]]:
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


def _in_columns(values: Affine, columns: Indices) -> Affine:
    """A map that reads only these variables, over them alone."""
    matrix = values.matrix
    entries = matrix.data, np.searchsorted(columns, matrix.indices), matrix.indptr
    return Affine(sp.csr_array(entries, (len(values), len(columns))), values.offset)
