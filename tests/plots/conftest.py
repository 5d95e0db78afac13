"""Results to draw. They are cleared once, since no figure alters them."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest

import p2p_cvx as p2p

mpl.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="package")
def pair():
    """Ann's sun covers Ben's 3 kW in the first half hour, and she sells 1 kW more to the grid."""
    agents = [p2p.Agent("Ann", [p2p.Load(1), p2p.Solar(5, [1, 0])]), p2p.Agent("Ben", [p2p.Load(3)])]
    time = p2p.Horizon(2, 0.5, "2025-06-01 12:00+02:00")
    links = [p2p.Link("Ann", "Ben", tariff=0.01)]
    market = p2p.Market(agents, time, grid=p2p.Grid(price=0.3, feed_in=0.1), links=links)
    return p2p.clear(market, "central", savings=True)


@pytest.fixture(scope="package")
def neighbours():
    return p2p.clear(p2p.examples.neighbours(), savings=True)


@pytest.fixture(scope="package")
def crowd():
    return p2p.clear(p2p.examples.community(120, partners=4, steps=6, step_hours=4), savings=True)


@pytest.fixture(scope="package")
def far_plant():
    """A cheap plant at the end of the feeder, whose sales fill its line in the second step."""
    store = p2p.Battery(capacity_kwh=10, charge_kw=5, discharge_kw=5, quadratic_cost=1e-4)
    agents = [
        p2p.Agent("plant", [p2p.Generator(max_kw=2000, cost=0.1, quadratic_cost=1e-5)], bus="18"),
        p2p.Agent("town", [p2p.Load([200, 900]), store], bus="2"),
    ]
    network = p2p.Network("ieee33", background=0.05, max_loading_percent=15)
    return p2p.Market(agents, p2p.Horizon(2), grid=p2p.Grid(price=0.3), network=network)


@pytest.fixture(scope="package")
def congested(far_plant):
    return p2p.clear(far_plant, savings=True)


@pytest.fixture(scope="package")
def infeasible():
    return p2p.clear(p2p.Market([p2p.Agent("<lonely>", [p2p.Load(1)])], p2p.Horizon(1)))


@pytest.fixture(scope="package")
def unfinished():
    return p2p.clear(p2p.examples.neighbours(), max_rounds=3)
