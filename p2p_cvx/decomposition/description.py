"""What the decomposition derived, as tables for people."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p2p_cvx.decomposition.game import Game


class Description(NamedTuple):
    """A game at a glance.

    Attributes:
        players: Each one's own problem, its ports, and how many numbers it sends in a round.
        templates: What was compiled: one row for each group of devices that share a compilation.
        couplings: What ties players together, who keeps its duals, and how many there are.
    """

    players: pd.DataFrame
    templates: pd.DataFrame
    couplings: pd.DataFrame


def describe(game: Game) -> Description:
    return Description(_players(game), _templates(game), pd.DataFrame(list(_couplings(game))))


def _players(game: Game) -> pd.DataFrame:
    count = len(game.players.agents)
    ports = np.bincount(game.owner, minlength=count)
    return pd.DataFrame(
        {
            "player": [agent.name for agent in game.players.agents],
            "variables": np.bincount(game.players.owners, minlength=count),
            "balances": np.bincount(game.balances.player, minlength=count),
            "link_ends": np.bincount(game.ends.owner, minlength=count),
            "pool_shares": np.bincount(game.operator.player_of, minlength=count),
            "numbers_sent_per_round": ports * game.time.steps,
            "typical_kw": game.scale.powers,
        }
    )


def _templates(game: Game) -> pd.DataFrame:
    rows = []
    for group in game.players.groups:
        form, count = group.batch.form, len(group.owners)
        kind = (
            "conic"
            if form.cones
            else "quadratic"
            if form.quadratic.nnz
            else "linear"
            if form.size
            else "fixed"
        )
        rows.append(
            (group.table, count, kind, form.size // count, (len(form.lower) + len(form.conic)) // count)
        )
    return pd.DataFrame(rows, columns=["template", "instances", "kind", "variables", "constraints"])


def _couplings(game: Game) -> Iterator[dict[str, Any]]:
    def row(name: str, kind: str, players: Any, keeper: str, count: int) -> dict[str, Any]:
        involved, duals = len(np.unique(players)), count * game.time.steps
        return {"coupling": name, "kind": kind, "players": involved, "kept_by": keeper, "duals": duals}

    carriers, ends = np.array(game.balances.carrier), game.ends
    for carrier in dict.fromkeys(game.balances.carrier):
        players = game.balances.player[carriers == carrier]
        yield row(f"{carrier} balance", "balance", players, "each player", len(players))
    for place, carrier in enumerate(ends.carriers):
        if len(players := ends.owner[ends.carrier == place]):
            yield row(f"{carrier} reciprocity", "link", players, "both ends", len(players) // 2)
    for part in game.operator.parts:
        players = [player for pool in part.pools for player in pool.players]
        yield row(part.name, part.kind, players, "the operator", len(part.pools))
