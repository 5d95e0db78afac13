"""Budgets over the whole run, and warnings about what cannot be carried from window to window."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest

import p2p_cvx as p2p

FALLING, RISING = np.linspace(0.4, 0.3, 12), np.linspace(0.3, 0.4, 12)
OUTPUT = {"generator.output_kw": 1}


def plant(limit, *, cost=0.1, price=FALLING, load=10.0, **generator):
    """Three days in steps of 6 hours. The plant can make 240 kWh a day."""
    unit = p2p.Generator(**{"max_kw": 10, "cost": cost} | generator)
    agents = [p2p.Agent("plant", [unit]), p2p.Agent("town", [p2p.Load(load)])]
    return p2p.Market(agents, p2p.Horizon(12, 6), grid=p2p.Grid(price=price), couplings=[limit])


def other_warnings(result):
    """Where the plant just meets the load, its price is not unique. That is no matter here."""
    return [warning for warning in result.warnings if "is not unique" not in warning]


def daily_kwh(result):
    return 6 * result.schedules["generator"].output_kw.to_numpy().reshape(-1, 4).sum(axis=1)


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize("ahead", [0, 6, 24])
@pytest.mark.parametrize("price", [FALLING, RISING])
@pytest.mark.parametrize(
    ("cost", "bounds"),
    [(0.1, {"at_most": 300}), (0.5, {"at_least": 300}), (0.35, {"at_most": 300, "at_least": 300})],
)
def test_a_budget_that_binds_is_met_exactly_over_the_run(cost, bounds, price, ahead, method):
    market = plant(p2p.SharedLimit("fuel", OUTPUT, **bounds), cost=cost, price=price)
    result = p2p.simulate(market, look_ahead_hours=ahead, method=method)
    assert (result.status, other_warnings(result)) == ("converged", [])
    assert daily_kwh(result).sum() == pytest.approx(300, abs=0.5)


@pytest.mark.parametrize("feed_in", [0.05, "net"])
@pytest.mark.parametrize("price", [FALLING, RISING])
@pytest.mark.parametrize(
    "limit",
    [
        p2p.SharedLimit("fuel", OUTPUT, at_most=200),
        p2p.SharedLimit("co2", {"generator.output_kw": 0.9, "bought_kw": FALLING}, at_most=400),
        p2p.SharedLimit("export", {"electricity": -1e-3}, at_most=0.2, agents=["plant"]),
    ],
)
def test_seeing_the_end_spends_a_budget_as_one_clearing_does(limit, price, feed_in):
    market = plant(limit, price=price)
    market = market.replace(grid=replace(market.grid, feed_in=feed_in))
    whole, rolled = p2p.clear(market, "central"), p2p.simulate(market, look_ahead_hours=48, method="central")
    assert whole.coupling_prices.price.max() > 0
    assert rolled.total_cost == pytest.approx(whole.total_cost, abs=1e-3)


def test_a_window_that_needs_more_than_its_share_gets_what_is_left():
    must_run = np.repeat([0, 0, 8], 4)
    market = plant(p2p.SharedLimit("fuel", OUTPUT, at_most=200), cost=0.5, min_kw=must_run)
    result = p2p.simulate(market, method="central")
    assert daily_kwh(result) == pytest.approx([0, 0, 192], abs=1e-3)
    assert result.warnings[0].startswith("window 3: infeasible within its share of 'fuel'")


def test_a_budget_that_earlier_windows_spent_is_named():
    market = plant(p2p.SharedLimit("fuel", OUTPUT, at_most=200), min_kw=np.repeat([0, 0, 8], 4))
    result = p2p.simulate(market, method="central")
    assert result.status == "infeasible"
    assert "what earlier windows left of 'fuel'" in result.message


def test_later_windows_make_up_for_what_delivery_overspent():
    limit = p2p.SharedLimit("imports", {"bought_kw": 1}, at_most=300)
    real = plant(limit, cost=0.5, load=np.repeat([12.0, 10, 10], 4))
    result = p2p.simulate(real, forecast=plant(limit, cost=0.5), method="central")
    bought = 6 * result.grid.import_kw.to_numpy().reshape(3, 4).sum(axis=1)
    assert bought == pytest.approx([148, 76, 76], abs=1e-2)
    assert not other_warnings(result)


@pytest.mark.parametrize(("loads", "total"), [([10, 10, 12], 348), ([20, 10, 10], 340)])
def test_a_budget_that_delivery_breaks_for_good_is_named(loads, total):
    limit = p2p.SharedLimit("imports", {"bought_kw": 1}, at_most=300)
    real = plant(limit, cost=0.5, load=np.repeat(loads, 4))
    result = p2p.simulate(real, forecast=plant(limit, cost=0.5), method="central")
    assert result.converged
    assert f"'imports' comes to {total} over the run, above its at_most of 300" in result.warnings[-1]


def test_a_resumed_run_knows_what_the_saved_windows_spent(tmp_path):
    market = plant(p2p.SharedLimit("fuel", OUTPUT, at_most=300))
    options = {"look_ahead_hours": 24, "method": "central", "report": False}
    p2p.simulate(market, tmp_path, **options)
    (tmp_path / "windows" / "00002.npz").unlink()
    assert daily_kwh(p2p.simulate(market, tmp_path, **options)) == pytest.approx([200, 100, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda ports: 6 * cp.sum(ports.total("generator.output_kw")) <= 100, "run it is broken by 200"),
        (lambda ports: 6 * cp.sum(ports.total("generator.output_kw")) <= 900, "ties several steps together"),
        (
            lambda ports: ports.total("generator.output_kw") <= np.arange(12, 0, -1)[: ports.time.steps],
            "by 8",
        ),
    ],
)
def test_a_coupling_that_speaks_of_the_horizon_is_named(rule, words):
    (warning,) = other_warnings(p2p.simulate(plant(p2p.Coupling("quota", rule)), method="central"))
    assert warning.startswith("the coupling 'quota' was applied to each window")
    assert words in warning


@pytest.mark.parametrize("cap", [4, np.array([4.0, 3, 2, 0])])
def test_a_coupling_of_single_steps_needs_no_warning(cap):
    rule = p2p.Coupling("cable", lambda ports: ports.total("generator.output_kw") <= cap)
    assert p2p.simulate(plant(rule)).warnings == ()


@dataclass(frozen=True)
class Pump(p2p.Device):
    rule: str
    max_kw: p2p.Series = 5.0

    def model(self, time):
        power = cp.Variable(time.steps, nonneg=True, name="power_kw")
        constraint = {
            "total": lambda: cp.sum(power) >= 4,
            "running total": lambda: cp.cumsum(power) <= 9,
            "ramp": lambda: cp.abs(cp.diff(power)) <= 1,
            "size": lambda: power <= cp.Variable(bounds=[0, 9]),
            "each step": lambda: cp.square(power) <= 9,
        }[self.rule]()
        return p2p.Model(constraints=[power <= self.max_kw, constraint], draws={"electricity": power})


@dataclass(frozen=True, kw_only=True)
class WarrantedBattery(p2p.Battery):
    def model(self, time):
        model = super().model(time)
        return replace(model, constraints=[*model.constraints, cp.sum(model.draws["electricity"]) <= 9])


def warnings_of(*devices, window_hours=24):
    market = p2p.Market([p2p.Agent("owner", devices)], p2p.Horizon(8, 6), grid=p2p.Grid(price=0.3))
    return p2p.simulate(market, window_hours=window_hours, method="central").warnings


@pytest.mark.parametrize(
    "device",
    [
        *map(Pump, ["total", "running total", "ramp", "size"]),
        WarrantedBattery(capacity_kwh=5, charge_kw=1, discharge_kw=1, quadratic_cost=0.1),
    ],
)
def test_a_template_whose_constraint_spans_steps_is_named(device):
    (warning,) = warnings_of(Pump("each step"), device)
    assert warning.startswith(f"{type(device).__name__} has a constraint or cost across steps")


def test_nothing_is_said_where_nothing_is_lost():
    assert warnings_of(Pump("each step")) == warnings_of(Pump("total"), window_hours=48) == ()


@pytest.mark.parametrize("readings", [tuple(range(8)), np.ones((2, 8))])
def test_data_over_the_run_that_cannot_be_cut_is_named(readings):
    @dataclass(frozen=True)
    class Meter(p2p.Device):
        readings: object

        def model(self, time):
            return p2p.Model(draws={"electricity": np.ones(time.steps)})

    (warning,) = warnings_of(Meter(readings))
    assert warning.startswith("Meter.readings is as long as the run")


def test_a_vehicle_that_departs_at_odd_windows_is_named():
    (warning,) = warnings_of(p2p.ElectricVehicle(5, 9), window_hours=18)
    assert "gets needs_kwh in each of the 3 windows" in warning
