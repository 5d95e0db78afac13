"""An agent's own contract with the grid."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from p2p_cvx.model.agent import Agent
from p2p_cvx.model.device import Model
from p2p_cvx.model.term import Flows, Term
from p2p_cvx.model.time import Horizon, Series


@dataclass(frozen=True)
class Retail(Term):
    """The agent's own prices, in place of the `Grid`'s two. An hour costs price · bought − feed_in · sold.

    The `Grid`'s slope, limits and `cap_feed_in` still apply. The bill has the cost under `grid`.

    Attributes:
        price: Per kWh bought.
        feed_in: Per kWh sold. "net": purchases may be negative. None: no selling to the grid.
    """

    price: Series
    feed_in: Series | Literal["net"] | None = None

    def model(self, time: Horizon, agent: Flows) -> Model:
        cost = self.price @ agent.bought_kw
        if self.feed_in is None or isinstance(self.feed_in, str):
            return Model(cost)
        return Model(cost - self.feed_in @ agent.sold_kw)


def retail_of(agent: Agent) -> Retail | None:
    return next((term for term in agent.terms if isinstance(term, Retail)), None)
