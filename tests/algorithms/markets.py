"""Small seeded markets that every method must clear."""

from dataclasses import dataclass, replace
from functools import cache

import cvxpy as cp
import numpy as np

import p2p_cvx as p2p

DISTRIBUTED = ["consensus-admm", "ppp", "ppp-inertial", "ppp-relaxed", "rci"]


@dataclass(frozen=True)
class Pump(p2p.Device):
    """A user's conic device: it must move some water, and its wear is a norm."""

    needs_kwh: float
    max_kw: float

    def model(self, time):
        power = cp.Variable(time.steps, nonneg=True, name="power_kw")
        return p2p.Model(
            cost=0.05 * cp.norm(power, 2),
            constraints=[power <= self.max_kw, cp.sum(power) * time.step_hours == self.needs_kwh],
            draws={"electricity": power},
        )


def community(seed=1, agents=7, **options):
    return p2p.examples.community(agents, seed=seed, partners=3, steps=6, step_hours=4, **options)


def plus(market, *agents):
    """The market with more agents, each linked to its first two."""
    links = [p2p.Link(agent.name, old.name, tariff=0.002) for agent in agents for old in market.agents[:2]]
    return market.replace(agents=[*market.agents, *agents], links=[*market.links, *links])


def with_import_limit():
    market = plus(community(), p2p.Agent("plant", [p2p.Generator(max_kw=60, cost=0.35, quadratic_cost=1e-3)]))
    return market.replace(grid=replace(market.grid, max_kw=25))


def with_conic_device_and_coupling():
    plant = p2p.Agent("plant", [p2p.Generator(max_kw=9, cost=[0.05, 0.2, 0.1], quadratic_cost=0.005)])
    cap = p2p.Coupling("cap", lambda ports: ports.total("electricity", "farm")[0] <= 4.0)
    agents = [plant, p2p.Agent("farm", [Pump(12, 8)])]
    return p2p.Market(agents, p2p.Horizon(3), grid=p2p.Grid(price=0.25), couplings=[cap])


def island():
    """Quadratic one-way players, whom RCI updates as the paper does, beside a battery and a fixed load."""
    agents = [
        p2p.Agent("coal", [p2p.Generator(max_kw=40, cost=0.1, quadratic_cost=0.002)], role="producer"),
        p2p.Agent("gas", [p2p.Generator(max_kw=30, cost=0.15, quadratic_cost=0.001)], role="producer"),
        p2p.Agent("mill", [p2p.FlexibleLoad(max_kw=30, value=0.3, quadratic_cost=0.003)], role="consumer"),
        p2p.Agent("town", [p2p.Load([10, 35, 20, 50])], role="consumer"),
        p2p.Agent("store", [p2p.Battery(capacity_kwh=20, charge_kw=8, discharge_kw=8)]),
    ]
    return p2p.Market(agents, p2p.Horizon(4))


def with_lossy_heat():
    agents = [
        p2p.Agent("works", [p2p.GasBoiler(max_kw=50), p2p.Load(3)]),
        p2p.Agent("school", [p2p.HeatDemand([12, 20, 8]), p2p.Solar(10, [0, 1, 0.5])]),
    ]
    links = [p2p.Link("works", "school", carrier="heat", loss=0.1), p2p.Link("works", "school", tariff=0.01)]
    return p2p.Market(agents, p2p.Horizon(3), grid=p2p.Grid(price=0.3), links=links, supplies={"gas": 0.1})


def street(*, rating_ka=1.0, second_cost=0.1):
    """Three buses in a row, with a plant at the first and the last, and most of the load at the last."""
    import pandapower as pp

    net = pp.create_empty_network()
    buses = [pp.create_bus(net, 0.4, name=name) for name in ("source", "near", "far")]
    pp.create_ext_grid(net, buses[0])
    for k, (name, limit) in enumerate([("first", 1.0), ("second", rating_ka)]):
        pp.create_line_from_parameters(net, buses[k], buses[k + 1], 0.1, 0.2, 0.08, 0, limit, name=name)
    store = p2p.Battery(capacity_kwh=10, charge_kw=5, discharge_kw=5, quadratic_cost=1e-3)
    agents = [
        p2p.Agent("near plant", [p2p.Generator(max_kw=100, cost=0.1)], bus="near"),
        p2p.Agent("far plant", [p2p.Generator(max_kw=100, cost=second_cost)], bus="far"),
        p2p.Agent("shop", [p2p.Load([6, 9, 8], power_factor=0.95), p2p.Solar(8, [0, 1, 0.2])], bus="near"),
        p2p.Agent("homes", [p2p.Load([20, 35, 60], power_factor=0.95), store], bus="far"),
    ]
    grid = p2p.Grid(price=np.array([0.2, 0.25, 0.3]), price_slope=1e-3, feed_in=0.05)
    return p2p.Market(agents, p2p.Horizon(3), grid=grid, network=p2p.Network(net=net))


def with_binding_line():
    return street(rating_ka=0.045, second_cost=0.18)


MARKETS = {
    "community": community,
    "import limit": with_import_limit,
    "conic device and coupling": with_conic_device_and_coupling,
    "island": island,
    "lossy heat": with_lossy_heat,
    "binding line": with_binding_line,
    "preferences": lambda: p2p.examples.two_buses(hours=2, first_hour=10),
    "no links": lambda: community(agents=3).replace(links="none"),
}


@cache
def solved(name, concept="nash"):
    """A market with its exact answer."""
    market = MARKETS[name]()
    return market, p2p.clear(market, "central", concept=concept)


def gap(result, exact):
    return abs(result.potential - exact.potential) / abs(exact.potential)
