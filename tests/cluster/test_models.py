"""Workers compile users' devices, and the client keeps only their outlines."""

import threading
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import p2p_cvx as p2p
from p2p_cvx.cluster.client.outlines import compile_on_workers
from p2p_cvx.formulation.chain import formulate
from tests.cluster.threads import clear_in_threads


@dataclass(frozen=True)
class Wind(p2p.Device):
    """Its model grows with its cases, and all that it shows is its offer."""

    fine: float
    cases: int = 5

    def model(self, time):
        offer = cp.Variable(time.steps, nonneg=True, name="offer_kw")
        winds = np.linspace(0, 4, self.cases * time.steps).reshape(self.cases, -1)
        short = cp.pos(cp.vstack([offer] * self.cases) - winds)
        cost = self.fine * cp.sum(short) / self.cases + 0.05 * cp.norm(offer - 1) + 0.3
        return p2p.Model(cost, [offer <= 5], {"electricity": -offer})


@dataclass(frozen=True)
class Tank(p2p.Device):
    """CVXPY gives its running sum a variable of its own."""

    kwh: float

    def model(self, time):
        kw = cp.Variable(time.steps)
        level = cp.cumsum(kw)
        return p2p.Model(
            0.01 * cp.sum_squares(kw), [level >= 0, level <= self.kwh], {"electricity": kw}, {"level": level}
        )


def market_with(*devices, **changes):
    market = p2p.examples.community(4, partners=2, steps=4, step_hours=6)
    agents = [replace(a, devices=[*a.devices, d]) for a, d in zip(market.agents, devices, strict=False)]
    return market.replace(agents=[*agents, *market.agents[len(agents) :]], **changes)


def assert_alike(spread, single):
    assert spread.converged and spread.potential == pytest.approx(single.potential, rel=1e-6)
    pd.testing.assert_frame_equal(spread.bills, single.bills, atol=1e-3)
    for name, table in single.schedules.items():
        if name in ("wind", "tank"):
            pd.testing.assert_frame_equal(spread.schedules[name], table, atol=1e-3)


@pytest.mark.parametrize("method", ["admm", "ppp"])
def test_the_result_is_that_of_one_process(method):
    limit = p2p.SharedLimit("offers", {"wind.offer_kw": 1}, at_most=5)
    market = market_with(Wind(0.5), Wind(0.7, cases=3), Wind(0.6), Tank(2.0), couplings=[limit])
    first = replace(market.agents[0], terms=[p2p.DemandCharge(0.2)])
    market = market.replace(agents=[first, *market.agents[1:]])
    spread = clear_in_threads(market, 2, method=method, tolerance=1e-5)
    assert spread.details["compiled_on_workers"] >= 3
    assert_alike(spread, p2p.clear(market, "central"))


def test_the_clients_game_does_not_grow_with_the_models():
    def size(cases):
        def compiler(*arguments):
            return compile_on_workers(lambda tasks: [task() for task in tasks], *arguments)

        formulation = formulate(market_with(*[Wind(0.5, cases)] * 4), compiler=compiler)
        programs = formulation.game.players.program, formulation.programs.program()
        return [(each.size, each.rows.nnz, len(each.cones)) for each in programs]

    assert size(2) == size(200)


@dataclass(frozen=True)
class Locked(Wind):
    lock: object = None


@dataclass(frozen=True)
class Fickle(Wind):
    """Its cost differs by a hair from one call to the next."""

    def model(self, time):
        model = super().model(time)
        return replace(model, cost=model.cost + 1e-12 * np.random.default_rng().random())


@pytest.mark.parametrize("device", [Locked(0.5, lock=threading.Lock()), Fickle(0.5)])
def test_a_device_that_cannot_be_made_again_is_compiled_here(device):
    spread = clear_in_threads(market_with(device), 2)
    assert spread.details["compiled_on_workers"] == 0
    assert spread.potential == pytest.approx(p2p.clear(market_with(Wind(0.5))).potential, rel=1e-4)


@dataclass(frozen=True)
class Hungry(p2p.Device):
    kwh: float

    def model(self, time):
        kw = cp.Variable(time.steps, nonneg=True)
        return p2p.Model(0, [kw <= 50, cp.sum(kw) * time.step_hours >= self.kwh], {"electricity": kw})


def test_an_infeasible_market_is_explained_as_in_one_process():
    market = market_with(Hungry(1000.0), grid=p2p.Grid(price=0.3, max_kw=10))
    spread = clear_in_threads(market, 2)
    assert spread.status == "infeasible" and spread.message == p2p.clear(market).message


def test_a_faulty_template_is_blamed():
    with pytest.raises(p2p.MarketError, match=r"Wind.*not convex"):
        clear_in_threads(market_with(Wind(-1.0)), 2)


def test_the_workers_audit(monkeypatch):
    monkeypatch.setattr("p2p_cvx.cluster.worker.models.TemplateAudit.faults", plant_a_fault)
    market = market_with(Wind(0.5), Wind(0.6), Wind(0.7))
    spread = clear_in_threads(market, 2)
    assert not spread.converged and f"agent {market.agents[1].name!r}, Wind: planted" in spread.message


def plant_a_fault(audit):
    return [(k, "planted") for k, device in enumerate(audit._group.devices) if device == Wind(0.6)]
