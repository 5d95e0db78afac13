"""Whatever goes wrong in a later window, the run ends with a status and the windows before it."""

import re
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest

import p2p_cvx as p2p
from p2p_cvx.rolling import run


def owning(device, steps=6, **grid):
    return p2p.Market([p2p.Agent("owner", [device])], p2p.Horizon(steps), grid=p2p.Grid(price=0.3, **grid))


def commuter():
    """It needs three hours of charging, and the second window has one before it leaves."""
    return owning(p2p.ElectricVehicle(9, 3, departures=[0, 0, 1, 0, 0, 0]))


@pytest.mark.parametrize("on_failure", ["stop", "no-trading"])
def test_a_vehicle_with_too_little_time_makes_its_window_infeasible(tmp_path, on_failure):
    result = p2p.simulate(commuter(), tmp_path, window_hours=2, on_failure=on_failure, report=False)
    assert result.status == p2p.read_result(tmp_path).status == "infeasible"
    assert re.search(r"window 2 of 3, .* agent 'owner'.* can hold only 3.*look_ahead_hours", result.message)
    assert result.windows.status.tolist() == ["converged", "infeasible"]
    assert len(result.exchange) == 2


def test_the_look_ahead_that_the_message_asks_for_cures_it():
    result = p2p.simulate(commuter(), window_hours=2, look_ahead_hours=1)
    assert result.total_cost == pytest.approx(9 * 0.3, abs=1e-3)


def test_a_first_window_that_is_too_short_has_a_status_too(tmp_path):
    result = p2p.simulate(owning(p2p.ElectricVehicle(9, 3)), tmp_path, window_hours=2)
    assert (result.status, p2p.read_result(tmp_path).details["windows_finished"]) == ("infeasible", 0)


@dataclass(frozen=True)
class Pump(p2p.Device):
    """Its template divides by zero in a window whose `lanes` begin with 0."""

    lanes: np.ndarray

    def model(self, time):
        power = cp.Variable(time.steps, name="power_kw")
        return p2p.Model(constraints=[power >= 1 // int(self.lanes[0])], draws={"electricity": power})


@pytest.mark.parametrize(
    ("market", "reason"),
    [
        (owning(Pump(np.array([1, 1, 1, 1, 0, 0]))), "agent 'owner', Pump"),
        (owning(p2p.Load(1), feed_in=[0, 0, 0, 0, 0.5, 0]), "feed_in exceeds the purchase price"),
    ],
)
def test_a_fault_of_the_input_that_shows_late_keeps_the_earlier_windows(market, reason):
    result = p2p.simulate(market, window_hours=2, method="central")
    assert (result.status, result.details["windows_finished"]) == ("round_limit", 2)
    assert reason in result.message
    assert result.bills.total.tolist() == pytest.approx([4 * 0.3])


def test_a_fault_of_the_input_in_the_first_window_is_raised_as_by_clear():
    with pytest.raises(p2p.MarketError, match="feed_in exceeds"):
        p2p.simulate(owning(p2p.Load(1), feed_in=0.5), window_hours=2, on_failure="no-trading")


def failing_once(monkeypatch, error):
    errors = [error]

    def clear(market, **options):
        if market.time.start.hour == 2 and errors:
            raise errors.pop()
        return p2p.clear(market, **options)

    monkeypatch.setattr(run, "clear", clear)


@pytest.mark.parametrize(
    ("error", "words"), [(cp.SolverError("no progress"), "no progress"), (KeyboardInterrupt(), "interrupted")]
)
def test_a_run_that_an_error_ended_can_be_resumed(monkeypatch, tmp_path, error, words):
    failing_once(monkeypatch, error)
    first, second = (
        p2p.simulate(owning(p2p.Load(1)), tmp_path, window_hours=2, report=False) for _ in range(2)
    )
    assert (first.status, len(first.grid)) == ("round_limit", 2)
    assert words in first.message
    assert second.total_cost == pytest.approx(6 * 0.3, abs=1e-3)


def test_a_solvers_error_falls_back_to_no_trading_if_asked(monkeypatch):
    failing_once(monkeypatch, cp.SolverError("no progress"))
    result = p2p.simulate(owning(p2p.Load(1)), window_hours=2, on_failure="no-trading")
    assert result.windows.status.tolist() == ["converged", "no trading", "converged"]
