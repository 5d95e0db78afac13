"""Energy hubs on the IEEE 33-bus feeder.

The buses, prices and kinds of hub follow Behrunani, Heer, Smith and Lygeros, "Loss aware pricing strategies
for peer to peer energy trading". The sizes and profiles are ours.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from p2p_cvx.devices import (
    Battery,
    CombinedHeatAndPower,
    GasBoiler,
    HeatDemand,
    HeatPump,
    HotWaterTank,
    Load,
    Solar,
    SolarThermal,
)
from p2p_cvx.examples import profiles
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.arguments import check_choice, check_count
from p2p_cvx.model.device import Device
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.graphs import all_links
from p2p_cvx.model.grid import Grid
from p2p_cvx.model.market import Market
from p2p_cvx.model.network import Network
from p2p_cvx.model.time import Horizon


class Design(NamedTuple):
    """A hub's standard profiles, its mean loads over the year, and the ratings of its devices."""

    electric_profile: str
    heat_profile: str
    electric_kw: float
    heat_kw: float
    solar_kw: float = 0
    chp_kw: float = 0
    heat_pump_kw: float = 0
    collector_kw: float = 0
    battery_kwh: float = 0
    tank_kwh: float = 0


INDUSTRY = Design("g3", "GBA", 250, 800, solar_kw=900, chp_kw=1000, battery_kwh=300, tank_kwh=2000)
OFFICES = Design("g1", "GKO", 110, 90, solar_kw=120, heat_pump_kw=200, battery_kwh=100, tank_kwh=300)
FLATS = Design("h0_dyn", "MFH", 20, 35, solar_kw=40, heat_pump_kw=70, collector_kw=30, tank_kwh=120)
HOTEL = Design("g2", "GBH", 120, 110, chp_kw=40, collector_kw=100, tank_kwh=400)
SHOPS = Design("g4", "GHA", 140, 70, solar_kw=200, heat_pump_kw=150, battery_kwh=200)
DESIGNS = (INDUSTRY, OFFICES, FLATS, HOTEL, SHOPS)
BUSES = (4, 7, 10, 20, 23, 26, 19, 13, 24, 3, 6, 21, 16, 28, 25, 2, 22, 32, 5, 8)
SEASONS = {"winter": "2025-12-01", "spring": "2025-03-03", "summer": "2025-06-02", "autumn": "2025-09-01"}
RETAIL = [0.22] * 6 + [0.27] * 16 + [0.22] * 2


def hubs(
    count: int = 5,
    *,
    season: Literal["winter", "spring", "summer", "autumn"] = "winter",
    days: int = 1,
    buses: Mapping[str, str | int] | None = None,
    tariff: float = 0.01,
    seed: int = 0,
) -> Market:
    """Unlike hubs with electricity, heat and gas on the IEEE 33-bus feeder, in hourly steps.

    "hub-1" is a large industrial site with combined heat and power, "hub-3" a small block of flats, and
    the others are offices, a hotel and shops. Further hubs repeat these five kinds at other sizes.

    Args:
        count: How many hubs, up to 20. The first five are at buses 4, 7, 10, 20 and 23.
        season: It starts on the first Monday of December, March, June or September.
        days: How many days.
        buses: Hubs to move, such as `{"hub-1": 30}`. Buses are counted from 1.
        tariff: What each end of a trade pays per kWh.
        seed: Decides the sizes of the hubs after the fifth.
    """
    check_count("hubs: count", count, most=len(BUSES))
    check_count("hubs: days", days)
    check_count("hubs: seed", seed, least=0)
    check_choice("hubs: season", season, SEASONS)
    places: dict[str, str | int] = {f"hub-{k + 1}": bus for k, bus in enumerate(BUSES[:count])}
    if unknown := [name for name in buses or {} if name not in places]:
        raise MarketError(f"hubs: buses names {unknown[0]!r}; the hubs are 'hub-1' to 'hub-{count}'")
    time = Horizon(24 * days, start=SEASONS[season])
    sizes = [1.0] * 5 + np.random.default_rng(seed).uniform(0.25, 0.6, len(BUSES)).round(2).tolist()
    agents = [
        Agent(name, _devices(DESIGNS[k % 5], sizes[k], time), bus=str(bus))
        for k, (name, bus) in enumerate({**places, **(buses or {})}.items())
    ]
    return Market(
        agents,
        time,
        grid=Grid(price=profiles.daily(RETAIL, time), feed_in=0.12),
        links=all_links(agents, tariff=tariff, price=0.18),
        # At its full load this feeder sags to 0.91 pu.
        network=Network(
            "ieee33",
            background=np.round(0.1 * profiles.electric_load("h0_dyn", time), 4),
            min_voltage_pu=0.95,
            max_voltage_pu=1.05,
        ),
        supplies={"gas": 0.115},
        currency="CHF",
    )


def _devices(design: Design, size: float, time: Horizon) -> list[Device]:
    electric, heat, solar, chp, pump, collector, battery, tank = (round(size * kw, 1) for kw in design[2:])
    sun = profiles.sunshine(time)
    devices: list[Device] = [
        Load(profiles.electric_load(design.electric_profile, time), scale=electric, power_factor=0.97),
        HeatDemand(profiles.heat_load(design.heat_profile, time), scale=heat),
        GasBoiler(max_kw=7 * heat),
    ]
    if solar:
        devices.append(Solar(solar, sun))
    if chp:
        devices.append(CombinedHeatAndPower(max_kw=chp, cost=0.005, quadratic_cost=0.02 / chp))
    if pump:
        devices.append(HeatPump(max_kw=pump, outdoor_celsius=profiles.temperature(time)))
    if collector:
        devices.append(SolarThermal(collector, sun))
    for store, capacity in ((Battery, battery), (HotWaterTank, tank)):
        if power := capacity / 4:
            devices.append(
                store(
                    capacity_kwh=capacity, charge_kw=power, discharge_kw=power, quadratic_cost=0.004 / power
                )
            )
    return devices
