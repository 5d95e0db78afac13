"""Judge a round in which each player made its own offers: what is agreed, and how far prices differ."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.point import Iterate, Plan
from p2p_cvx.model.time import Array


class Verdict(NamedTuple):
    """The operator's side of a round.

    Attributes:
        totals: The pools' values that it accepts.
        prices: The pools' prices at which those values are its best choice.
        decisions: Gives the variables of its parts.
    """

    totals: Array
    prices: Array
    decisions: Callable[[], Array]


def review(game: Game, offered: Array, paid: Array, plan: Plan, verdict: Verdict) -> Iterate:
    """The iterate of a round. No method reads it: it serves the stopping rule and the result.

    Args:
        offered: The ports, as the players chose them.
        paid: The prices at which each player's choice is its best, beside its own costs on its links.
    """
    links, shares, operator = game.links, game.shares, game.operator
    mine = offered[links]
    movable = game.share_values.varies.reshape(-1, game.time.steps)
    room = np.where(movable, 1.0, 1e-9)
    (theirs, their_price), (totals, rooms), _ = game.post.exchange(
        swap=[mine, paid[links]], add=[operator.adder @ offered[shares], operator.adder @ room]
    )
    # The volume that both ends accept keeps their bounds, and a refusal is an exact zero.
    trades = np.clip(-theirs, np.minimum(mine, 0), np.maximum(mine, 0))

    is_price = (operator.kinds == "price")[:, None]
    due = np.where(is_price, operator.curvature * totals, verdict.prices)[operator.pool_of]
    excess = np.where(is_price, 0.0, totals - verdict.totals) / rooms

    # A share that cannot move is its owner's best choice at any price.
    errors = np.abs(paid[links] - their_price), movable * np.abs(paid[shares] - due)
    return Iterate(
        offered=offered,
        agreed=np.vstack([trades, offered[shares] - room * excess[operator.pool_of]]),
        prices=np.vstack([game.feeder.T @ plan.balance_prices, due]),
        price_error=np.vstack(errors).max(initial=0.0),
        plan=lambda: plan,
        operator_plan=verdict.decisions,
    )
