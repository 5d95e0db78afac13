"""Days of 23 and 25 hours."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import p2p_cvx as p2p
from p2p_cvx.rolling.windows import windows_of

SPRING, AUTUMN = "2025-03-29", "2025-10-25"


def three_days(start, step_hours=1.0, zone="Europe/Berlin"):
    """From the eve of a clock change to the same time of day three days later."""
    first, last = ((pd.Timestamp(start) + pd.Timedelta(days=days)).tz_localize(zone) for days in (0, 3))
    return p2p.Horizon(round((last - first) / pd.Timedelta(hours=step_hours)), step_hours, first)


def owning(device, time):
    return p2p.Market([p2p.Agent("owner", [device])], time, grid=p2p.Grid(price=0.3))


def lengths(time, window_hours):
    return [window.kept - window.first for window in windows_of(time, window_hours, 0)]


@pytest.mark.parametrize("ahead", [0, 24])
@pytest.mark.parametrize("start", [SPRING, AUTUMN, f"{SPRING} 07:00", f"{AUTUMN} 18:00"])
def test_a_vehicle_departs_once_on_each_calendar_day(start, ahead):
    time = three_days(start)
    result = p2p.simulate(owning(p2p.ElectricVehicle(10, 11), time), look_ahead_hours=ahead)
    assert result.windows.time.dt.hour.tolist() == [time.start.hour] * 3
    assert result.total_cost == pytest.approx(3 * 10 * 0.3, abs=1e-3)
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("time", "window_hours", "expected"),
    [
        (three_days(SPRING, 0.25), 24, [96, 92, 96]),
        (three_days(AUTUMN), 12, [12, 12, 13, 12, 12, 12]),
        (three_days(AUTUMN), 48, [49, 24]),
        (three_days(f"{AUTUMN} 02:00"), 24, [24, 25, 24]),  # The second starts in the hour that comes twice.
        (three_days(f"{SPRING} 02:00"), 24, [24, 23, 24]),  # It would start in the hour that is skipped.
        (three_days("2025-04-05", 0.5, "Australia/Lord_Howe"), 24, [48, 49, 48]),
        (three_days(AUTUMN, 0.5), 1, [2] * 73),
        (three_days(AUTUMN), 30, [30, 30, 13]),
        (three_days(AUTUMN, 6), 24, [4, 4, 4]),
        (p2p.Horizon(72, 1, three_days(SPRING).start), 24, [24, 23, 25]),
    ],
)
def test_windows_follow_the_clock_where_they_repeat_with_the_days(time, window_hours, expected):
    assert lengths(time, window_hours) == expected


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
def test_the_look_ahead_ends_at_the_same_time_of_day(start):
    time = three_days(start)
    assert [time.index[window.stop].hour for window in windows_of(time, 24, 7)[:-1]] == [7, 7]


@pytest.mark.parametrize("window_hours", [1, 8])
@pytest.mark.parametrize(("start", "hours"), [(SPRING, 23), (AUTUMN, 25)])
def test_a_daily_bill_covers_its_calendar_day(start, hours, window_hours):
    market = owning(p2p.Load(1.0), three_days(start))
    result = p2p.simulate(market, window_hours=window_hours, settle_hours=24, method="central")
    assert result.settlements.total.tolist() == pytest.approx(0.3 * np.array([24, hours, 24]))


@dataclass(frozen=True)
class NightLamp(p2p.Device):
    def model(self, time):
        return p2p.Model(draws={"electricity": 1.0 * (time.index.hour == 2)})


@pytest.mark.parametrize(("start", "kwh"), [(SPRING, 2), (AUTUMN, 4)])
def test_a_template_sees_the_hours_on_the_wall(start, kwh):
    market = owning(NightLamp(), three_days(start))
    assert p2p.clear(market, "central").total_cost == pytest.approx(0.3 * kwh, abs=1e-6)
