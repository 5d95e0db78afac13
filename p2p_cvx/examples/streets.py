"""A low-voltage feeder whose homes each hang on one phase."""

from __future__ import annotations

import numpy as np

from p2p_cvx.devices import Battery, FlexibleLoad, Load, Solar
from p2p_cvx.examples import profiles
from p2p_cvx.feeders import european
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.arguments import check_count
from p2p_cvx.model.device import Device
from p2p_cvx.model.grid import Grid
from p2p_cvx.model.market import Market
from p2p_cvx.model.network import Network
from p2p_cvx.model.pools import Pool
from p2p_cvx.model.time import Horizon

SOLAR_SHARES = {"a": 0.9, "b": 0.25, "c": 0.25}


def european_lv(
    *, solar_kw: float = 7.0, charger_kw: float = 0.0, step_hours: float = 1.0, seed: int = 0
) -> Market:
    """A summer's day of the 55 homes on the IEEE European low-voltage feeder, in one pool.

    Most homes on phase a have solar panels, and few of the others. Every fifth has a battery. As it is, the
    market looks safe on a balanced net, while phase a would rise above 1.1 pu.

    Args:
        solar_kw: The mean size of a home's panels.
        charger_kw: If above 0, every home would charge a vehicle at this power from 17:00 to 22:00.
        step_hours: The length of a step.
        seed: Decides the homes' sizes, and who has panels.
    """
    check_count("european_lv: seed", seed, least=0)
    step_hours, rng = Horizon(step_hours=step_hours).step_hours, np.random.default_rng(seed)
    time = Horizon(round(24 / step_hours), step_hours, "2025-06-17")
    sun, load = profiles.sunshine(time), profiles.electric_load("h0_dyn", time)
    evening, agents = profiles.daily([0.0] * 17 + [1.0] * 5 + [0.0] * 2, time), []
    for number, (bus, phase) in enumerate(european.homes()):
        size, draw, roof, worth = rng.uniform([0.25, 0, 0.7, 0.45], [0.65, 1, 1.3, 0.6]).round(2).tolist()
        devices: list[Device] = [Load(load, scale=size, power_factor=0.95)]
        if solar_kw and draw < SOLAR_SHARES[phase]:
            devices.append(Solar(solar_kw * roof, sun))
        if number % 5 == 0:
            devices.append(Battery(capacity_kwh=8, charge_kw=3, discharge_kw=3))
        if charger_kw:
            devices.append(
                FlexibleLoad(max_kw=charger_kw * evening, value=worth, quadratic_cost=0.05 / charger_kw)
            )
        agents.append(Agent(f"home-{bus}", devices, bus=bus, phase=phase))
    return Market(
        agents,
        time,
        grid=Grid(price=0.30, feed_in=0.08),
        pools=[Pool("street", buyer_fee=0.04)],
        network=Network(european.NAME, phases=3),
    )
