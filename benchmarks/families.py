"""Seeded markets of users' own devices: communities in which every agent has one more."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

import p2p_cvx as p2p
from benchmarks.devices import Building, Comfort, Engine, Inverter, Plant, Washer, WindOffer
from p2p_cvx.examples import community

SEED = 1000
NEIGHBOURS = 9
"""Each agent's nearest. That makes about ten partners."""


def comfort(kw, rng, time):
    return Comfort(kw * rng.uniform(0.1, 0.3), kw * rng.uniform(0.2, 0.6), kw * rng.uniform(5, 15))


def engine(kw, rng, time):
    return Engine(kw * rng.uniform(0.5, 1.5), rng.uniform(0.08, 0.2), rng.uniform(0.05, 0.15) / kw**0.6)


def inverter(kw, rng, time):
    return Inverter(kw * rng.uniform(0.4, 1), kw * rng.uniform(1, 4), rng.uniform(0.005, 0.03))


def wind(kw, rng, time):
    return WindOffer(kw * rng.uniform(1, 2), rng.uniform(0.3, 0.6), int(rng.integers(10**6)))


def washer(kw, rng, time):
    first = int(rng.integers(time.steps - 4))
    last = int(rng.integers(first + 4, time.steps + 1))
    return Washer(first, last, kw * time.step_hours * rng.uniform(1, 2), kw / 2)


def plant(kw, rng, time):
    hours = (np.arange(time.steps) + 0.5) * time.step_hours
    clouds = rng.uniform(0.3, 1, int(hours[-1] // 24) + 1)[(hours // 24).astype(int)]
    sun = np.maximum(np.sin(np.pi * (hours % 24 - 5.5) / 14), 0) ** 1.5 * clouds
    return Plant(sun, rng.uniform(0.015, 0.025), rng.uniform(0.003, 0.005), 10 * kw)


def building(kw, rng, time, in_joules=False):
    outside = 3 - 4 * np.cos(2 * np.pi * (np.arange(time.steps) * time.step_hours - 4) / 24)
    return Building(outside, kw * rng.uniform(0.6, 1.2), kw * rng.uniform(0.06, 0.12), 1000.0, in_joules)


def building_in_joules(kw, rng, time):
    return building(kw, rng, time, in_joules=True)


def equipped(device, agents=40, *, seed=SEED, **options):
    """`device` makes one for an agent, from its mean load."""
    market, rng = community(agents, seed=seed, **options), np.random.default_rng(seed)

    def with_device(agent):
        own = device(float(np.mean(agent.devices[0].kw)), rng, market.time)
        return replace(agent, devices=[*agent.devices, own])

    return market.replace(agents=[*map(with_device, market.agents)])


def among_neighbours(market, seed=SEED):
    """The same agents, scattered over a square and linked to those nearest."""
    places, link = np.random.default_rng(seed).uniform(0, 10, (len(market.agents), 2)), market.links[0]
    agents = [replace(a, x_km=x, y_km=y) for a, (x, y) in zip(market.agents, places.tolist(), strict=True)]
    links = p2p.nearest_links(agents, NEIGHBOURS, limit_kw=link.limit_kw, tariff=link.tariff)
    return market.replace(agents=agents, links=links)


def with_linear_costs(market):
    def linear(device):
        return replace(device, quadratic_cost=0.0) if hasattr(device, "quadratic_cost") else device

    agents = [replace(agent, devices=[*map(linear, agent.devices)]) for agent in market.agents]
    return market.replace(agents=agents, grid=replace(market.grid, price_slope=0.0))


FAMILIES = {
    "second-order-40": lambda seed: equipped(inverter, seed=seed),
    "exponential-40": lambda seed: equipped(comfort, seed=seed),
    "power-40": lambda seed: equipped(engine, seed=seed),
    "second-order-400": lambda seed: among_neighbours(equipped(inverter, 400, seed=seed)),
    "exponential-400": lambda seed: among_neighbours(equipped(comfort, 400, seed=seed)),
    "power-400": lambda seed: among_neighbours(equipped(engine, 400, seed=seed)),
    "sizes": lambda seed: equipped(plant, 3, seed=seed, steps=1152, step_hours=0.25),
    "cvar": lambda seed: equipped(wind, seed=seed),
    "building-kwh": lambda seed: equipped(building, seed=seed),
    "building-joules": lambda seed: equipped(building_in_joules, seed=seed),
    "random-40": lambda seed: community(40, seed=seed),
    "random-400": lambda seed: community(400, seed=seed),
    "neighbours-400": lambda seed: among_neighbours(community(400, seed=seed)),
    "linear-400": lambda seed: with_linear_costs(among_neighbours(community(400, seed=seed))),
}
