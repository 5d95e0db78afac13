"""What was derived from a market, as tables for people."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from p2p_cvx.game.operator import Operator
from p2p_cvx.game.players import Balances, Players
from p2p_cvx.game.scale import Scale
from p2p_cvx.game.trades import Trades
from p2p_cvx.model.wording import counted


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


def describe(
    players: Players, balances: Balances, trades: Trades, operator: Operator, scale: Scale
) -> Description:
    variables, balanced, ends, shares = (
        np.bincount(owner, minlength=len(players))
        for owner in (players.owner, balances.player, trades.owner, operator.player_of)
    )
    sizes = {
        "player": players.names,
        "variables": variables,
        "balances": balanced,
        "link_ends": ends,
        "pool_shares": shares,
        "numbers_sent_per_round": (ends + shares) * operator.steps,
        "typical_kw": scale.powers,
    }
    templates = ["template", "instances", "kind", "variables", "constraints"]
    couplings = pd.DataFrame(list(_couplings(balances, trades, operator)))
    return Description(pd.DataFrame(sizes), pd.DataFrame(players.templates, columns=templates), couplings)


def _couplings(balances: Balances, trades: Trades, operator: Operator) -> Iterator[dict[str, Any]]:
    def row(name: str, kind: str, players: Any, keeper: str, count: int) -> dict[str, Any]:
        involved, duals = len(np.unique(players)), count * operator.steps
        return {"coupling": name, "kind": kind, "players": involved, "kept_by": keeper, "duals": duals}

    for carrier in dict.fromkeys(balances.carrier):
        players = balances.player[balances.carrier == carrier]
        yield row(f"{carrier} balance", "balance", players, "each player", len(players))
    for carrier in dict.fromkeys(balances.carrier):
        if len(players := trades.owner[trades.carrier == carrier]):
            yield row(f"{carrier} reciprocity", "link", players, "both ends", len(players) // 2)
    for part in operator.parts:
        members = [player for aggregate in part.aggregates for player in aggregate.players]
        yield row(part.name, part.kind, members, "the operator", len(part.aggregates))


def game_html(description: Description, concept: str, shape: tuple[int, int]) -> str:
    from p2p_cvx.display.markup import MOST_ROWS, sheet, summary

    sheets = {
        "Couplings": sheet(description.couplings, 2 * MOST_ROWS),
        "Compiled templates": sheet(description.templates, 2 * MOST_ROWS),
        "Players": sheet(description.players, MOST_ROWS),
    }
    sizes = map(counted, (len(description.players), *shape), ("player", "port", "step"))
    return summary(f"Game ({concept}): {', '.join(sizes)}", sheets=sheets)
