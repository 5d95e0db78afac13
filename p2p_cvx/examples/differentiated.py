"""The 12-agent market of Sorin, Bobo and Pinson, "Consensus-based Approach to Peer-to-Peer Electricity
Markets with Product Differentiation".

Costs and fixed bounds are its Tables I and II, in cents. The time series and the places are ours.
"""

from __future__ import annotations

from math import dist

import numpy as np
import pandas as pd

from p2p_cvx.devices import FlexibleLoad, Generator
from p2p_cvx.examples import profiles
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.arguments import check_count
from p2p_cvx.model.links import Link
from p2p_cvx.model.market import Market
from p2p_cvx.model.preferences import Criterion, Preference
from p2p_cvx.model.time import Horizon, Series

# Kind, bus, and a and b of the cost a·P²/2 + b·P, in which P is positive for production.
TABLE = (
    ("wind", 1, 0.05, 3),
    ("household", 1, 0.05, 3),
    ("fossil", 1, 0.056, 3),
    ("household", 1, 0.056, 3),
    ("industry", 1, 0.04, 8),
    ("solar", 1, 0.05, 3),
    ("household", 2, 0.05, 3),
    ("household", 2, 0.06, 4),
    ("wind", 2, 0.05, 3),
    ("fossil", 2, 0.06, 4),
    ("industry", 2, 0.05, 8),
    ("solar", 2, 0.05, 3),
)
PLACES_KM = ((0.0, 0.2), (0.15, 0.1), (0.1, 0.0), (0.25, 0.2), (0.3, 0.05), (0.15, 0.3))
BETWEEN_BUSES_KM = 1.0


def two_buses(*, hours: int = 24, first_hour: int = 0, criterion_value: float = 1.0) -> Market:
    """Six producers and six consumers on an island of two buses, who prefer to trade nearby.

    No hour depends on another. Prices are in cents.

    Args:
        hours: How many hourly steps.
        first_hour: The hour of the year at which it starts, from 0.
        criterion_value: What each end of a trade counts per kWh and km. The buses are 1 km apart.
    """
    check_count("two_buses: hours", hours)
    check_count("two_buses: first_hour", first_hour, least=0)
    time = Horizon(hours, start=profiles.NEW_YEAR + pd.Timedelta(hours=first_hour))
    bounds = _bounds(time)
    agents = [_agent(number, *bounds[number]) for number in range(1, 13)]
    distances = {
        (seller.name, buyer.name): round(dist(PLACES_KM[i % 6], PLACES_KM[j % 6]), 3)
        if TABLE[i][1] == TABLE[j][1]
        else BETWEEN_BUSES_KM
        for i, seller in enumerate(agents)
        for j, buyer in enumerate(agents)
        if seller.may_sell and buyer.may_buy
    }
    return Market(
        agents,
        time,
        links=[Link(*pair) for pair in distances],
        criteria=[Criterion("km", distances)],
        preferences=[
            Preference(agent.name, "km", buying=criterion_value, selling=criterion_value) for agent in agents
        ],
        currency="ct",
    )


def _agent(number: int, least: Series, most: Series) -> Agent:
    kind, bus, a, b = TABLE[number - 1]
    name = f"{kind}-{number}"
    if kind in ("household", "industry"):
        load = FlexibleLoad(min_kw=least, max_kw=most, value=b, quadratic_cost=a / 2)
        return Agent(name, [load], bus=str(bus), role="consumer")
    plant = Generator(min_kw=least, max_kw=most, cost=b, quadratic_cost=a / 2)
    return Agent(name, [plant], bus=str(bus), role="producer")


def _bounds(time: Horizon) -> dict[int, tuple[Series, Series]]:
    """Each agent's least and most kW. Wind and sun must be taken; households can move by a quarter."""
    must_take = {
        1: 100 * profiles.wind(time, profiles.NORTH_SEA_COAST),
        6: 50 * profiles.sunshine(time, profiles.NORTH_SEA_COAST),
        9: 100 * profiles.wind(time, profiles.BALTIC_COAST),
        12: 50 * profiles.sunshine(time, profiles.BALTIC_COAST),
    }
    shape = profiles.electric_load("h0_dyn", time)
    households = {2: 18 * shape, 4: 24 * shape, 7: 21 * shape, 8: 15 * shape}
    return {
        **{number: (np.round(kw, 2),) * 2 for number, kw in must_take.items()},
        **{number: (np.round(0.75 * kw, 2), np.round(1.25 * kw, 2)) for number, kw in households.items()},
        **{3: (15, 105), 10: (20, 90), 5: (6, 120), 11: (10, 120)},
    }
