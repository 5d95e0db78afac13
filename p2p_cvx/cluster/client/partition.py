"""Which players share a worker."""

from __future__ import annotations

import numpy as np
import pymetis
import scipy.sparse as sp

from p2p_cvx.game.game import Game
from p2p_cvx.model.time import Indices


def partition(game: Game, count: int) -> Indices:
    """Each player's shard: at most `count` of them, none empty, of like work and with few links between."""
    players, ends = len(game.players), game.trades
    if count >= players:
        return np.arange(players)
    ends = ends[np.flatnonzero(ends.owner != ends.partner)]
    graph = sp.csr_array((np.ones(len(ends), int), (ends.owner, ends.partner)), (players, players))
    _, shard_of = pymetis.part_graph(
        count,
        pymetis.CSRAdjacency(graph.indptr, graph.indices),
        vweights=workloads(game),
        eweights=graph.data if graph.nnz else None,
        recursive=True,  # It balances far better than the k-way method, and the slowest shard sets the pace.
    )
    return np.unique(shard_of, return_inverse=True)[1]


def workloads(game: Game) -> Indices:
    """Each player's variables and ports per step."""
    work = 1.0 + np.bincount(game.owner, minlength=len(game.players))
    work += np.bincount(game.players.owner, minlength=len(work)) / game.time.steps
    if game.players.remote is not None:
        work += game.players.remote / game.time.steps
    return np.rint(work).astype(int)
