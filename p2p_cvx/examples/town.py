"""The demo: a small town on the IEEE 37-bus feeder."""

from __future__ import annotations

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from p2p_cvx.devices import Battery, Generator, Load, Solar
from p2p_cvx.examples import profiles
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.arguments import check_count
from p2p_cvx.model.device import Device
from p2p_cvx.model.graphs import random_links
from p2p_cvx.model.grid import Grid
from p2p_cvx.model.links import Link
from p2p_cvx.model.market import Market
from p2p_cvx.model.network import Network
from p2p_cvx.model.time import Array, Horizon


class Kind(NamedTuple):
    """A kind of prosumer. `solar` and `battery` are kW and kWh per kW of mean load, for those who own one."""

    name: str
    number: int
    profile: str
    mean_kw: float
    solar: float
    battery: float


KINDS = (
    Kind("homes", 14, "h0_dyn", 40, solar=4, battery=4),
    Kind("shop", 6, "g4", 45, solar=2, battery=0),
    Kind("office", 6, "g1", 50, solar=2.5, battery=2),
    Kind("farm", 4, "l1", 30, solar=8, battery=5),
    Kind("restaurant", 4, "g2", 40, solar=0, battery=0),
    Kind("bakery", 2, "g5", 60, solar=1.5, battery=0),
    Kind("cold-store", 2, "g3", 130, solar=0, battery=3),
)
CENTRE = "701 702 703 712 713 727 742 744"
OUTSKIRTS = "714 718 720 724 725 728 729 730 731 732 733 734 735 737 738 740 741"
RETAIL = [0.22] * 6 + [0.28] * 4 + [0.24] * 7 + [0.32] * 4 + [0.25] * 3


def demo(*, start: str = "2025-06-17", days: int = 1, step_hours: float = 1.0) -> Market:
    """40 prosumers on the IEEE 37-bus feeder, with standard load profiles and real weather.

    Homes, shops, offices and farms own solar and batteries. A biogas plant at the end of a thin lateral
    costs more than the grid pays and less than it charges: it runs only once it may trade, and then its line
    binds.

    Args:
        start: The first day, in 2025.
        days: How many days.
        step_hours: The length of a step.
    """
    check_count("demo: days", days)
    step_hours = Horizon(step_hours=step_hours).step_hours
    time = Horizon(round(24 * days / step_hours), step_hours, start)
    sun = profiles.sunshine(time)
    prosumers = _prosumers(time, sun)
    plants = [
        Agent("biogas-plant", [Generator(max_kw=1800, cost=0.14, quadratic_cost=1e-5)], bus="722"),
        Agent("solar-park", [Solar(500, sun), _battery(800)], bus="736"),
    ]
    terms: dict[str, Any] = {"limit_kw": 150.0, "tariff": 0.01, "price": 0.18}
    to_plants = [Link(plant.name, other.name, **terms) for plant in plants for other in prosumers]
    return Market(
        [*prosumers, *plants],
        time,
        grid=Grid(price=profiles.daily(RETAIL, time), price_slope=1e-5, feed_in=0.07),
        links=[*random_links(prosumers, partners=6, **terms), *to_plants],
        network=Network(
            "ieee37",
            background=np.round(0.15 * profiles.electric_load("h0_dyn", time), 4),
            min_voltage_pu=0.95,
            max_voltage_pu=1.05,
        ),
    )


def _prosumers(time: Horizon, sun: Array) -> list[Agent]:
    rng = np.random.default_rng(0)
    centre, outskirts = (cycle(rng.permutation(names.split()).tolist()) for names in (CENTRE, OUTSKIRTS))
    agents = []
    for kind in KINDS:
        shape = profiles.electric_load(kind.profile, time)
        buses = outskirts if kind.name in ("homes", "farm") else centre
        for k in range(kind.number):
            size = round(kind.mean_kw * rng.uniform(0.5, 1.5))
            devices: list[Device] = [Load(shape, scale=size, power_factor=0.97)]
            if kind.solar and k % 2 == 0:
                devices.append(Solar(round(size * kind.solar), sun))
            if kind.battery and k % 3 == 0:
                devices.append(_battery(round(size * kind.battery)))
            agents.append(Agent(f"{kind.name}-{k + 1}", devices, bus=next(buses)))
    return agents


def _battery(capacity_kwh: float) -> Battery:
    power = capacity_kwh / 2
    return Battery(
        capacity_kwh=capacity_kwh, charge_kw=power, discharge_kw=power, quadratic_cost=round(0.01 / power, 6)
    )
