"""Markets that cannot clear say why, in the user's names."""

from dataclasses import dataclass

import cvxpy as cp
import pytest

import p2p_cvx as p2p
from p2p_cvx import Agent, Grid, Link, Market
from p2p_cvx.algorithms.registry import METHODS

TIME = p2p.Horizon(3, start="2025-01-06 17:00")
HOME = Agent("home", [p2p.Load([1, 20, 3])])


@dataclass(frozen=True)
class Charger(p2p.Device):
    needs_kwh: float
    max_kw: float

    def model(self, time):
        charge = cp.Variable(time.steps, nonneg=True)
        limits = [charge <= self.max_kw, cp.sum(charge) * time.step_hours == self.needs_kwh]
        return p2p.Model(constraints=limits, draws={"electricity": charge})


@dataclass(frozen=True)
class Endless(p2p.Device):
    price: float

    def model(self, time):
        power = cp.Variable(time.steps)
        return p2p.Model(self.price * cp.sum(power), draws={"electricity": -power})


@dataclass(frozen=True)
class Ball(p2p.Device):
    def model(self, time):
        x = cp.Variable(time.steps)
        return p2p.Model(constraints=[cp.norm(x) <= cp.sum(x) / 10 - 1])


def plant(max_kw):
    return Agent("plant", [p2p.Generator(max_kw=max_kw, cost=0.1)])


def why(market, method="admm"):
    result = p2p.clear(market, method)
    assert result.status == "infeasible" and "trades" not in result.tables
    assert result.rounds <= 1600
    return result.message


@pytest.mark.parametrize("method", METHODS)
def test_an_import_limit_under_every_method(method):
    message = why(Market([HOME, plant(3)], TIME, grid=Grid(price=0.2, max_kw=5)), method)
    assert "the grid's max_kw is 12 kW too low at 18:00" in message
    assert "conflicts with max_kw in the Generator of 'plant'" in message


def test_a_large_market_is_explained_as_a_small_one_is(monkeypatch):
    market = Market([HOME, plant(3)], TIME, grid=Grid(price=0.2, max_kw=5))
    message = why(market, "admm")
    monkeypatch.setattr("p2p_cvx.game.potential.QUICK_VARIABLES", 0)
    assert why(market, "admm") == message


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize(
    ("market", "words"),
    [
        (Market([HOME, plant(8)], TIME), "max_kw in the Generator of 'plant' is 12 kW too low at 18:00"),
        (Market([HOME, plant(19.9)], TIME), "is 0.1 kW too low at 18:00"),
        (Market([HOME], TIME), "agent 'home' lacks 20 kW of electricity at 18:00"),
        (
            Market([Agent("roof", [p2p.Solar(5, [0, 1, 0], curtailable=False)])], TIME, grid=Grid()),
            "'roof' has 5 kW",
        ),
        (Market([HOME], TIME, grid=Grid(max_kw=1)), "max_kw is 19 kW too low at 18:00"),
        (Market([HOME], TIME, grid=Grid(min_kw=2)), "min_kw is 1 kW too high at 17:00"),
        (
            Market([HOME, plant(80)], TIME, links=[Link("home", "plant", limit_kw=4, tariff=0.1)]),
            "limit_kw of the link between 'home' and 'plant' is 16 kW too low at 18:00",
        ),
        (
            Market([Agent("car", [Charger(10, 2)])], p2p.Horizon(3, 0.5), grid=Grid()),
            "needs_kwh in the Charger of 'car' is 7 kWh too high; this conflicts with max_kw",
        ),
        (
            Market(
                [HOME], TIME, grid=Grid(), couplings=[p2p.SharedLimit("co2", {"bought_kw": 0.5}, at_most=2)]
            ),
            "the coupling 'co2' is 10 too tight",
        ),
        (Market([Agent("odd", [Ball()])], TIME, grid=Grid()), "agent 'odd', Ball contradict"),
    ],
)
def test_the_conflict_is_named(market, words, method):
    assert words in why(market, method)


@pytest.mark.parametrize("method", ["admm", "central", "ppp"])
def test_an_unbounded_template_is_named(method):
    alone = Market([HOME, Agent("mint", [Endless(0.01)])], TIME, grid=Grid(price=0.2, feed_in=0.1))
    together = Market([Agent("mint", [Endless(0.01)]), Agent("sink", [Endless(0.5)])], TIME)
    for market in alone, together:
        with pytest.raises(p2p.MarketError, match=r"agent 'mint', Endless.*without end"):
            p2p.clear(market, method)


def test_a_feed_in_above_the_price_is_refused_or_capped():
    roof = Agent("roof", [p2p.Solar(1, 1.0)])
    with pytest.raises(p2p.MarketError, match=r"1 of 3 steps, first at 2025-01-06 18:00.*cap_feed_in"):
        p2p.clear(Market([roof], TIME, grid=Grid(price=[0.3, 0.05, 0.3], feed_in=0.1)))
    capped = Market([roof], TIME, grid=Grid(price=[0.3, 0.05, 0.3], feed_in=0.1, cap_feed_in=True))
    assert p2p.clear(capped).total_cost == pytest.approx(-0.25)


def test_a_passive_agent_cannot_decide():
    with pytest.raises(p2p.MarketError, match=r"'roof', Solar: .*curtailable"):
        p2p.clear(Market([HOME, Agent("roof", [p2p.Solar(1, 1.0)], role="passive")], TIME, grid=Grid()))


def test_a_passive_agents_heat_is_not_dropped():
    with pytest.raises(p2p.MarketError, match=r"'flat', HeatDemand: .*only electricity"):
        p2p.clear(Market([HOME, Agent("flat", [p2p.HeatDemand(1)], role="passive")], TIME, grid=Grid()))


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda ports: ports.total("generator.output") <= 1, "generator.output_kw"),
        (lambda ports: ports.total("electricity", "hom") <= 1, "home"),
        (lambda ports: cp.sum_squares(ports.total("electricity")) <= 1, "not affine"),
        (lambda ports: ports.total("electricity"), "return a constraint"),
    ],
)
def test_a_faulty_coupling_is_refused(rule, words):
    with pytest.raises(p2p.MarketError, match=f"coupling 'c': .*{words}"):
        p2p.clear(Market([HOME, plant(30)], TIME, couplings=[p2p.Coupling("c", rule)]))


def test_charging_and_discharging_at_once_is_flagged():
    battery = p2p.Battery(capacity_kwh=1, initial_kwh=1, charge_kw=5, discharge_kw=5)
    result = p2p.clear(Market([Agent("home", [battery])], TIME, grid=Grid(price=[-1, 0.2, 0.2])))
    (warning,) = result.warnings
    assert "'home' at 2025-01-06 17:00)" in warning and "quadratic_cost" in warning


def test_a_limit_that_only_pins_its_own_device_is_not_blamed():
    """The panels are dark, and the vehicle must end full. Neither has anything to do with the heat."""
    cold = Agent("cold", [p2p.HeatDemand(10), p2p.HeatPump(max_kw=8, cop=3), p2p.ElectricVehicle(6, 4)])
    market = Market([cold, Agent("dark", [p2p.Solar(5, 0)])], TIME, grid=Grid(price=0.3))
    message = p2p.clear(market, "central").message
    assert "max_kw in the HeatPump of 'cold' is 2 kW too low" in message
    assert "conflicts" not in message
