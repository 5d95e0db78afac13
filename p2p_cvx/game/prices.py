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
    bid, offer = worth - terms.buying, worth + terms.selling
    np.copyto(bid, np.nan, where=terms.upper <= 0)
    np.copyto(offer, np.nan, where=terms.lower >= 0)
    np.fmax(bid, game.communicator.swap(bid), out=bid)
    np.fmin(offer, game.communicator.swap(offer), out=offer)
    np.copyto(bid, offer, where=np.isnan(bid))
    bid += np.where(np.isnan(offer), bid, offer)
    bid /= 2
    return np.nan_to_num(bid, copy=False)
