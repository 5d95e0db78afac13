"""Windows, look-ahead, carried state and settlement."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytest

import p2p_cvx as p2p
from p2p_cvx.compiler.tensor import Tensor
from p2p_cvx.rolling.cutting import cut_fields
from tests.rolling.markets import Reservoir, assert_balanced, village


def alone(device, price, **options):
    market = p2p.Market(
        [p2p.Agent("owner", [device])], p2p.Horizon(len(price)), grid=p2p.Grid(price=price, feed_in="net")
    )
    return p2p.simulate(market, method="central", **options)


@pytest.mark.parametrize(("window", "ahead"), [(24, 0), (30, 6), (18, 24)])
def test_states_are_continuous_and_energy_and_money_balance(window, ahead):
    result = p2p.simulate(village(), window_hours=window, look_ahead_hours=ahead)
    assert result.converged
    battery, reservoir = result.tables["schedules/battery"], result.tables["schedules/reservoir"]
    before = np.concatenate([[15], battery.stored_kwh[:-1]])
    inflow = 0.95 * battery.charge_kw - battery.discharge_kw / 0.95
    assert battery.stored_kwh.to_numpy() == pytest.approx(0.999**6 * before + 6 * inflow.to_numpy(), abs=1e-3)
    assert reservoir.water.to_numpy() == pytest.approx(
        200 + 6 * np.cumsum(0.2 - reservoir.output_kw.to_numpy()), abs=1e-3
    )
    assert np.abs(np.diff(result.tables["schedules/generator"].output_kw)).max() == pytest.approx(
        0.3, abs=1e-3
    )
    assert result.links[["a_to_b_kwh", "b_to_a_kwh"]].sum().sum() == pytest.approx(6 * result.trades.kw.sum())
    assert_balanced(result)


@pytest.mark.parametrize(
    ("concept", "feed_in"), [("nash", 0.05), ("nash", "net"), ("wardrop", 0.05), ("social", "net")]
)
def test_looking_ahead_to_the_end_gives_the_answer_of_one_clearing(concept, feed_in):
    market = village()
    market = market.replace(grid=replace(market.grid, feed_in=feed_in))
    whole = p2p.clear(market, "central", concept=concept)
    rolled = p2p.simulate(market, look_ahead_hours=48, method="central", concept=concept)
    assert rolled.potential == pytest.approx(whole.potential, abs=1e-3)


def test_a_battery_aims_at_the_level_of_the_runs_start_and_not_of_each_windows():
    battery = p2p.Battery(capacity_kwh=10, charge_kw=9, discharge_kw=9)
    result = alone(battery, [0.1, 0.9], window_hours=1, look_ahead_hours=1)
    assert result.tables["schedules/battery"].stored_kwh.tolist() == pytest.approx([10, 5], abs=1e-4)


@pytest.mark.parametrize("ahead", [0, 1, 2])
def test_a_vehicle_gets_its_need_in_every_window(ahead):
    result = alone(p2p.ElectricVehicle(5, 9), [0.4, 0.3, 0.2, 0.1], window_hours=2, look_ahead_hours=ahead)
    assert result.tables["schedules/electric_vehicle"].charge_kw.tolist() == pytest.approx(
        [0, 5, 0, 5], abs=1e-4
    )


def test_plain_arrays_are_cut_too_and_a_state_without_a_rule_is_pointed_out():
    @dataclass(frozen=True)
    class Pump(p2p.Device):
        kw: np.ndarray
        initial_level: float = 0.0

        def model(self, time):
            return p2p.Model(draws={"electricity": self.kw})

    result = alone(Pump(np.array([1.0, 2, 3, 4])), [0.1] * 4, window_hours=3)
    assert result.exchange.net_kw.tolist() == pytest.approx([1, 2, 3, 4])
    assert "Pump starts every window from the same initial_level" in result.warnings[0]


def test_devices_within_a_device_are_cut_too():
    @dataclass(frozen=True)
    class Block(p2p.Device):
        lift: p2p.Load
        flats: tuple

        def model(self, time):
            return p2p.Model()

    block = cut_fields(Block(p2p.Load([1, 2, 3]), (p2p.Load([4, 5, 6]),)), slice(1, 3), 3)
    assert [list(load.kw) for load in (block.lift, *block.flats)] == [[2, 3], [5, 6]]


def test_every_state_of_a_linear_system_is_carried_over():
    swing = p2p.StateSpace(
        a=[[0, 1], [-1, 0]], b=[[1], [0]], initial=[1, 2], input_min=[0], input_max=[0], electricity=[1]
    )
    rows = alone(swing, [0.1] * 4, window_hours=1).tables["schedules/state_space"]
    assert rows.state_1.tolist() == pytest.approx([2, -1, -2, 1], abs=1e-6)


def test_later_windows_compile_nothing_and_start_warm(monkeypatch):
    compiled, counts = [], []
    original = Tensor.__init__
    monkeypatch.setattr(Tensor, "__init__", lambda *args: compiled.append(original(*args)))
    market = p2p.examples.hubs(days=4).replace(network=None)
    result = p2p.simulate(market, callback=lambda done, total: counts.append(len(compiled)))
    # The second window is the first in which a plant has an initial output.
    assert counts[1] == counts[3]
    assert result.windows["rounds"][1:].mean() < result.windows["rounds"][0]
    assert result.history["round"].iloc[-1] == result.rounds


def test_a_budget_for_the_run_is_shared_among_the_windows():
    cap = p2p.SharedLimit("fuel", {"generator.output_kw": 1.0}, at_most=30.0)
    result = p2p.simulate(village(couplings=[cap]), method="central")
    per_day = result.tables["schedules/generator"].output_kw.to_numpy().reshape(3, 4).sum(axis=1) * 6
    assert per_day[[0, 2]] == pytest.approx([10, 10], abs=1e-3)
    assert result.coupling_prices.window.tolist() == [1, 2, 3]


def test_fair_prices_are_set_for_each_settlement():
    plain = p2p.simulate(village(), method="central")
    result = p2p.simulate(village(), method="central", prices="fair", settle_hours=48)
    assert result.trades.kw.tolist() == plain.trades.kw.tolist()
    spread = result.settlements.groupby("time").relative_saving.agg(np.ptp)
    assert spread.tolist() == pytest.approx([0, 0], abs=1e-6)
    assert result.savings.saving.sum() == pytest.approx(result.settlements.saving.sum())
    assert result.details["cost_without_trading"] == pytest.approx(
        p2p.simulate(village(links="none"), method="central").total_cost
    )
    assert_balanced(result)


@pytest.mark.parametrize(
    ("rule", "message"), [({"level": "depth"}, "no such variable"), ({"depth": "water"}, "which is no field")]
)
def test_a_wrong_rule_is_refused_with_its_class(rule, message):
    class Broken(Reservoir):
        carry_over: ClassVar = rule

    with pytest.raises(p2p.MarketError, match=f"agent 'owner', Broken: .*{message}"):
        alone(Broken(1.0, 1.0), [0.1, 0.1], window_hours=1)


@pytest.mark.parametrize(
    "options",
    [
        {"window_hours": 0},
        {"window_hours": 10},
        {"look_ahead_hours": -6},
        {"settle_hours": 36},
        {"on_failure": "ignore"},
        {"imbalance_premium": 0.1},
        {"prices": "just"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(p2p.MarketError, match=next(iter(options))):
        p2p.simulate(village(), **options)
