"""Judge a round in which each player made its own offers: what is agreed, and how far prices differ."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.operator import Operator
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
    mine, shares = offered[game.links], offered[game.shares]
    room = np.where(game.movable_steps, 1.0, 1e-9)
    (theirs, their_price), sums, _ = game.post.exchange(
        swap=[mine, paid[game.links]], add=[game.operator.add(shares), game.operator.add(room)]
    )
    # The volume that both ends accept keeps their bounds, and a refusal is an exact zero.
    agreed = (-theirs).clip(np.minimum(mine, 0), np.maximum(mine, 0))
    prices, errors = game.at_ends(plan.balance_prices), np.abs(paid[game.links] - their_price)
    if game.operator.pools:
        excess, due = _pools(game.operator, verdict, *sums)
        agreed, prices = np.concatenate([agreed, shares - room * excess]), np.concatenate([prices, due])
        # A share that cannot move is its owner's best choice at any price.
        errors = np.concatenate([errors, game.movable_steps * np.abs(paid[game.shares] - due)])
    return Iterate(
        offered=offered,
        agreed=agreed,
        prices=prices,
        price_error=errors.max(initial=0.0),
        port_errors=lambda: errors,
        plan=lambda: plan,
        operator_plan=verdict.decisions,
    )


def _pools(operator: Operator, verdict: Verdict, totals: Array, rooms: Array) -> tuple[Array, Array]:
    """For each share, its pool's excess per unit of room, and the price that is due."""
    is_price = operator.is_price[:, None]
    excess = np.where(is_price, 0.0, totals - verdict.totals) / rooms
    due = np.where(is_price, operator.curvature * totals, verdict.prices)
    return excess[operator.pool_of], due[operator.pool_of]
