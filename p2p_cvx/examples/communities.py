"""Seeded synthetic communities of any size, for tests and benchmarks."""

from __future__ import annotations

from typing import Any

import numpy as np

from p2p_cvx.devices import Battery, Generator, Load, Solar
from p2p_cvx.feeders.catalogue import shared_net
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.arguments import check_count
from p2p_cvx.model.device import Device
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.graphs import random_links
from p2p_cvx.model.grid import Grid
from p2p_cvx.model.market import Market
from p2p_cvx.model.network import Network
from p2p_cvx.model.time import Array, Horizon

MEDIAN_LOAD_KW = 8.0


def community(
    agents: int = 40,
    *,
    seed: int = 0,
    partners: float | None = None,
    connectivity: float | None = None,
    steps: int = 24,
    step_hours: float = 1.0,
    day: int = 0,
    feeder: str | None = None,
) -> Market:
    """Unlike prosumers with loads, solar, generators and batteries, on random links.

    About half have solar, a third a battery and a fifth a generator. The grid's price follows the time of
    day, rises by 0.05 per kWh when everyone buys its mean load, and is always above the feed-in price.

    Args:
        agents: How many prosumers.
        seed: Decides who owns what, the links and the profiles.
        partners: The mean number of partners. Without it or `connectivity`: 20, or everyone if fewer.
        connectivity: In its place, the share of all pairs that are linked.
        steps: The length of the horizon.
        step_hours: The length of a step.
        day: Another day has the same agents, devices and links, but other loads, clouds and prices.
        feeder: The name of a net. The agents stand at random buses that have a load, and are sized to a
            quarter of the net's load on average. Its own loads are scaled to 40%.
    """
    check_count("community: agents", agents)
    check_count("community: seed", seed, least=0)
    check_count("community: day", day, least=0)
    time = Horizon(steps, step_hours, np.datetime64("2025-06-02") + day)
    hours = (np.arange(steps) + 0.5) * step_hours
    owners, weather = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1, day])
    sizes = MEDIAN_LOAD_KW * owners.lognormal(0, 0.6, agents)
    buses: list[Any] = [None] * agents
    if feeder is not None:
        buses, sizes = _on_feeder(feeder, sizes, np.random.default_rng([seed, 2]))
    loads = sizes[:, None] * _load_shapes(hours, agents, owners, weather)
    sun = _sunshine(hours, weather)
    width = len(str(agents))
    members = [
        Agent(
            f"prosumer-{k + 1:0{width}}", [Load(load, power_factor=0.95), *_plant(size, sun, owners)], bus=bus
        )
        for k, (size, load, bus) in enumerate(zip(sizes.tolist(), loads, buses, strict=True))
    ]
    if partners is None and connectivity is None:
        partners = 20
    price = 0.2 + 0.04 * _bump(hours, 8, 2) + 0.08 * _bump(hours, 19, 2.5) + 0.01 * _drift(hours, weather)
    return Market(
        members,
        time,
        grid=Grid(price=price, price_slope=0.05 / sizes.sum(), feed_in=0.06),
        links=random_links(
            members,
            partners=partners,
            connectivity=connectivity,
            seed=seed,
            limit_kw=MEDIAN_LOAD_KW if feeder is None else float(np.median(sizes)),
            tariff=0.005,
            price=0.14,
        ),
        network=None if feeder is None else Network(feeder, background=0.4),
    )


def _on_feeder(feeder: str, sizes: Array, rng: np.random.Generator) -> tuple[list[Any], Array]:
    """The agents' buses, drawn in proportion to the net's loads, and their sizes scaled to the net."""
    net = shared_net(feeder)
    loads = net.load[net.load.in_service & (net.load.p_mw > 0)]
    if loads.empty:
        raise MarketError(f"community: the feeder {feeder!r} has no loads at which to place agents")
    kw = 1000 * (loads.p_mw * loads.scaling).to_numpy()
    indices = rng.choice(loads.bus.to_numpy(), len(sizes), p=kw / kw.sum())
    names = net.bus.name
    by_name = names.notna().all() and names.is_unique
    buses = names[indices].astype(str) if by_name else indices
    return buses.tolist(), sizes * 0.25 * kw.sum() / sizes.sum()


def _plant(size_kw: float, sun: Array, rng: np.random.Generator) -> list[Device]:
    """What one prosumer owns beside its load, in proportion to that load."""
    devices: list[Device] = []
    if rng.random() < 0.5:
        devices.append(Solar(size_kw * rng.uniform(1.5, 5), sun))
    if rng.random() < 0.2:
        max_kw = size_kw * rng.uniform(1, 3)
        rise = rng.uniform(0.03, 0.08)
        devices.append(Generator(max_kw=max_kw, cost=rng.uniform(0.1, 0.2), quadratic_cost=rise / max_kw))
    if rng.random() < 0.35:
        capacity = size_kw * rng.uniform(2, 5)
        power = capacity * rng.uniform(0.25, 0.5)
        devices.append(
            Battery(
                capacity_kwh=capacity,
                min_kwh=0.1 * capacity,
                charge_kw=power,
                discharge_kw=power,
                retention=0.999,
                quadratic_cost=0.005 / power,
            )
        )
    return devices


def _load_shapes(
    hours: Array, count: int, owners: np.random.Generator, weather: np.random.Generator
) -> Array:
    """Each agent's load relative to its size: a blend of a home and a business, early or late, with noise."""
    shifted = hours + owners.normal(0, 1, (count, 1))
    business = owners.beta(0.5, 0.8, (count, 1))
    at_home = 0.55 + 0.6 * _bump(shifted, 7.5, 1.5) + 1.3 * _bump(shifted, 19.5, 2.5)
    at_work = 0.4 + 1.6 * _bump(shifted, 12.5, 3.5)
    noise = weather.lognormal(0, 0.1, shifted.shape)
    return ((1 - business) * at_home + business * at_work) * noise


def _sunshine(hours: Array, weather: np.random.Generator) -> Array:
    clear_sky = np.maximum(np.sin(np.pi * (hours % 24 - 5.5) / 14), 0) ** 1.5
    return clear_sky * (0.75 + 0.15 * _drift(hours, weather))


def _bump(hours: Array, at: float, width: float) -> Array:
    """A daily peak of height 1."""
    return np.exp(-0.5 * (((hours - at + 12) % 24 - 12) / width) ** 2)


def _drift(hours: Array, rng: np.random.Generator) -> Array:
    """Noise between −1 and 1 that changes over a few hours."""
    knots = np.arange(0, hours[-1] + 4, 4)
    return np.interp(hours, knots, rng.uniform(-1, 1, len(knots)))
