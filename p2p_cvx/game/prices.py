"""The price of each trade, from what a kWh is worth at its two ends."""

from __future__ import annotations

import numpy as np

from p2p_cvx.game.game import Game
from p2p_cvx.model.time import Array


def link_prices(game: Game, worth: Array) -> Array:
    """For each end, the dual of its link's reciprocity: halfway between the best bid and the best offer.

    They meet where a trade takes place below its limit. At the limit, the ends share the rent equally.
    """
    terms = game.trades.terms
    bid = np.where(terms.upper > 0, worth - terms.buying, np.nan)
    offer = np.where(terms.lower < 0, worth + terms.selling, np.nan)
    bid, offer = np.fmax(bid, game.communicator.swap(bid)), np.fmin(offer, game.communicator.swap(offer))
    return np.nan_to_num((np.where(np.isnan(bid), offer, bid) + np.where(np.isnan(offer), bid, offer)) / 2)
