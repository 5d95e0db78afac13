"""Divide a run into windows and settlements, by the clock on the wall."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import ceil, isclose, isfinite
from numbers import Real

import numpy as np
import pandas as pd

from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.time import Horizon, Indices

DAY_HOURS = 24


@dataclass(frozen=True)
class Window:
    """Steps `first` to `stop` are cleared together. Those before `kept` count; the rest is look-ahead."""

    number: int
    first: int
    kept: int
    stop: int


def windows_of(time: Horizon, window_hours: float, look_ahead_hours: float) -> list[Window]:
    """The windows in order. The last ones look ahead only as far as the data goes."""
    length = whole_count("window_hours", window_hours, time.step_hours, "steps")
    ahead = whole_count("look_ahead_hours", look_ahead_hours, time.step_hours, "steps", least=0)
    clock = _clock(time, window_hours)
    if length <= np.abs(clock - np.arange(time.steps)).max():
        clock = np.arange(time.steps)  # An hour that comes twice holds whole windows.

    def stop(kept: int) -> int:
        return max(kept, int(np.searchsorted(clock, clock[kept] + ahead))) if kept < time.steps else kept

    return [
        Window(number, first, kept, stop(kept))
        for number, (first, kept) in enumerate(pairwise(_edges(clock, length)), start=1)
    ]


def settlements_of(
    time: Horizon, windows: Sequence[Window], window_hours: float, settle_hours: float | None
) -> list[slice]:
    """The windows that are settled together."""
    if settle_hours is None:
        return [slice(0, len(windows))]
    count = whole_count("settle_hours", settle_hours, window_hours, "windows")
    edges = _edges(_clock(time, window_hours), count * round(window_hours / time.step_hours))
    places = np.unique(np.searchsorted([window.first for window in windows], edges))
    return [slice(first, stop) for first, stop in pairwise(places.tolist())]


def horizon_of(window: Window, time: Horizon) -> Horizon:
    """The steps that the window plans for."""
    return Horizon(window.stop - window.first, time.step_hours, time.index[window.first])


def whole_count(name: str, hours: float, unit_hours: float, units: str, least: int = 1) -> int:
    """How many units an option's hours are, or a `MarketError` if that is no whole number."""
    count = hours / unit_hours if isinstance(hours, Real) and isfinite(hours) else -1
    if round(count) < least or not isclose(count, round(count), rel_tol=1e-6):
        raise MarketError(
            f"{name} is {hours!r}; give a whole number of {units} of {unit_hours:g} h, at least {least}"
        )
    return round(count)


def _clock(time: Horizon, window_hours: float) -> Indices:
    """How many steps the clock has moved on at each step. It waits during an hour that comes twice.

    Windows that do not repeat with the days count elapsed steps, as do steps that a clock change would split.
    """
    elapsed = np.arange(time.steps)
    ratio = max(window_hours / DAY_HOURS, DAY_HOURS / window_hours)
    if time.start.tz is None or not isclose(ratio, round(ratio), rel_tol=1e-6):
        return elapsed
    offsets = time.index.tz_localize(None) - time.index.tz_convert(None)
    shifts = ((offsets - offsets[0]) / pd.Timedelta(hours=time.step_hours)).to_numpy()
    if not np.allclose(shifts, shifts.round()):
        return elapsed
    return np.maximum.accumulate(elapsed + shifts.round().astype(int))


def _edges(clock: Indices, length: int) -> list[int]:
    """The first step of each period of this length on the clock, and the end of the last."""
    firsts = np.flatnonzero(np.diff(clock // length, prepend=-1))
    # After a short day, 48 steps reach an hour into a third day. That hour is no period of its own.
    return [*firsts[: ceil(len(clock) / length)].tolist(), len(clock)]
