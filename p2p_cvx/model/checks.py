"""The one checker of every market, however it was built."""

from __future__ import annotations

from typing import TYPE_CHECKING

from p2p_cvx.model.errors import MarketError

if TYPE_CHECKING:
    from p2p_cvx.model.market import Market


def check_market(market: Market) -> None:
    """Raise a `MarketError` that lists everything wrong with the market."""
    if not market.players:
        raise MarketError("the market has no players; add an agent whose role is not passive")
