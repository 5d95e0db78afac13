"""The residuals of a round in which each player made its own offers."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from p2p_cvx.game.game import Game
from p2p_cvx.game.operator import Operator
from p2p_cvx.game.solution import Iterate, Plan
from p2p_cvx.model.time import Array

FIXED_SHARE = 1e-9
"""The part of an aggregate's excess that falls on a share that cannot move. With 0, a sum of them is 0/0."""


class OperatorResponse(NamedTuple):
    """The operator's side of a round.

    Attributes:
        totals: The aggregates' values that it accepts.
        prices: The aggregates' prices at which those values are its best choice.
        decisions: Gives the variables of its parts.
    """

    totals: Array
    prices: Array
    decisions: Callable[[], Array]


def with_residuals(
    game: Game, offered: Array, paid: Array, plan: Plan, response: OperatorResponse
) -> Iterate:
    """The iterate of a round. No method reads it: it serves the stopping rule and the result.

    Args:
        offered: The ports, as the players chose them.
        paid: The prices at which each player's choice is its best, beside its own costs on its links.
    """
    mine, shares = offered[game.links], offered[game.shares]
    room = np.where(game.operator.movable_steps, 1.0, FIXED_SHARE)
    (theirs, their_price), sums, _ = game.communicator.exchange(
        swap=[mine, paid[game.links]], add=[game.operator.add(shares), game.operator.add(room)]
    )
    # The volume that both ends accept keeps their bounds, and a refusal is an exact zero.
    agreed = (-theirs).clip(np.minimum(mine, 0), np.maximum(mine, 0))
    prices, errors = game.balances.at_ends(plan.balance_prices), np.abs(paid[game.links] - their_price)
    if game.operator.aggregates:
        excess, due = _excess_and_prices(game.operator, response, *sums)
        agreed, prices = np.concatenate([agreed, shares - room * excess]), np.concatenate([prices, due])
        # A share that cannot move is its owner's best choice at any price.
        errors = np.concatenate([errors, game.operator.movable_steps * np.abs(paid[game.shares] - due)])
    return Iterate(
        offered=offered,
        agreed=agreed,
        prices=prices,
        price_error=errors.max(initial=0.0),
        port_errors=lambda: errors,
        plan=lambda: plan,
        operator_plan=response.decisions,
    )


def _excess_and_prices(
    operator: Operator, response: OperatorResponse, totals: Array, rooms: Array
) -> tuple[Array, Array]:
    """For each share, its aggregate's excess per unit of room, and the price that is due."""
    is_price = operator.is_price[:, None]
    excess = np.where(is_price, 0.0, totals - response.totals) / rooms
    due = np.where(is_price, operator.curvature * totals, response.prices)
    return excess[operator.aggregate_of], due[operator.aggregate_of]
