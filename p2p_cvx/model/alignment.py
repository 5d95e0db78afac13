"""Match a pandas Series with time stamps to a market's steps."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.time import Horizon

_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}")
_BY_POSITION = "or pass its .to_numpy() to take the values in their order"


def aligned(series: pd.Series, time: Horizon) -> pd.Series:
    """The values at the market's steps. A Series without time stamps is taken in its order.

    Raises:
        MarketError: With a message that is to follow the field's name.
    """
    if (stamps := _stamps(series.index)) is None:
        return series.copy()
    steps = time.index
    if (stamps.tz is None) != (steps.tz is None):
        if stamps.tz_localize(None).equals(steps.tz_localize(None)):
            return series.copy()
        zoned, plain = ("the market", "it") if stamps.tz is None else ("it", "the market")
        raise MarketError(
            f"has other times than the market, and {zoned} has a time zone while {plain} has none; "
            f"give both a zone, {_BY_POSITION}"
        )
    stamps = stamps.tz_convert(steps.tz) if steps.tz else stamps
    end = steps[-1] + pd.Timedelta(hours=time.step_hours).round("ms")
    inside = np.flatnonzero((stamps >= steps[0]) & (stamps < end))
    stamps = stamps[inside]
    if stamps.has_duplicates:
        raise MarketError(f"has two values at {stamps[stamps.duplicated()][0]}; keep one, or give it a zone")
    places = stamps.get_indexer(steps)
    if places.min() < 0:
        raise MarketError(
            f"has no value at {steps[places.argmin()]}, the start of step {places.argmin() + 1}; give it "
            f"the market's times, or the market its start and step, {_BY_POSITION}"
        )
    if len(stamps) > len(steps):
        raise MarketError(
            f"has a value at {stamps.difference(steps)[0]}, within a step of {time.step_hours:g} h; "
            "resample it to the market's steps, such as by the mean"
        )
    return pd.Series(series.array.take(inside[places]), steps, name=series.name)


def _stamps(index: pd.Index) -> pd.DatetimeIndex | None:
    """Dates are also found in periods, in objects, and in the text that `read_csv` leaves."""
    if isinstance(index, pd.MultiIndex):
        levels = (_stamps(index.get_level_values(level)) for level in range(index.nlevels))
        return next((stamps for stamps in levels if stamps is not None), None)
    if isinstance(index, pd.IntervalIndex):
        index = index.left
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        is_text = len(index) and index.inferred_type == "string" and _DATE.match(index[0])
        if not (is_text or index.inferred_type in ("date", "datetime")):
            return None
        try:
            # Offsets change with the clocks, so only UTC holds them all.
            index = pd.to_datetime(index, format="ISO8601", utc=pd.Timestamp(index[0]).tz is not None)
        except ValueError:
            raise MarketError(f"has times that cannot be read; parse them, {_BY_POSITION}") from None
    return index.as_unit("ns")
