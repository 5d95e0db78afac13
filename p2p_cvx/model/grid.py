"""The contract with the main grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from p2p_cvx.model.fields import NonNegativeSeries
from p2p_cvx.model.time import Series


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Buying from and selling to the main grid. A kWh costs price + price_slope · (all purchases in kW).

    Attributes:
        price: Per kWh bought.
        price_slope: The rise in price per kW of all purchases, passive consumers' included.
        feed_in: Per kWh sold. "net": purchases may be negative. None: no selling.
        min_kw: The least that the whole community may import, net.
        max_kw: The most that it may import, net.
        cap_feed_in: Lower `feed_in` to the purchase price at the steps where it is higher, instead of
            refusing the market: there, buying and selling at once would pay.
    """

    price: Series = 0.0
    price_slope: NonNegativeSeries = 0.0
    feed_in: Series | Literal["net"] | None = None
    min_kw: Series | None = None
    max_kw: Series | None = None
    cap_feed_in: bool = False

    @property
    def net_metering(self) -> bool:
        return isinstance(self.feed_in, str)
