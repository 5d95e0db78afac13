"""A market small enough to follow by eye."""

import numpy as np

from p2p_cvx.devices import Battery, Load, Solar
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.graphs import all_links
from p2p_cvx.model.grid import Grid
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import Horizon


def neighbours() -> Market:
    """Three neighbours on a summer day: one with solar, one with a battery, and a bakery with neither."""
    sun = np.repeat([0.0, 0.0, 0.2, 0.7, 0.8, 0.5, 0.1, 0.0], 3)
    home = np.repeat([0.3, 0.3, 0.8, 0.5, 0.6, 0.7, 1.5, 0.8], 3)
    ovens = np.repeat([1.0, 6.0, 5.0, 3.0, 2.0, 2.0, 1.0, 1.0], 3)
    battery = Battery(capacity_kwh=10, charge_kw=4, discharge_kw=4, quadratic_cost=0.002)
    agents = [
        Agent("sunny-house", [Load(home), Solar(10, sun)]),
        Agent("battery-house", [Load(home, scale=1.2), battery]),
        Agent("bakery", [Load(ovens)]),
    ]
    return Market(
        agents,
        Horizon(24, start="2025-06-02"),
        grid=Grid(price=0.28, price_slope=0.002, feed_in=0.07),
        links=all_links(agents, limit_kw=5.0, tariff=0.01, price=0.18),
    )
