"""SimBench grids and their measured profiles, which need the `simbench` extra."""

from __future__ import annotations

import re
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.time import Horizon

YEAR = 2016
SAMPLE_HOURS = 0.25


def is_simbench_code(name: str) -> bool:
    return re.fullmatch(r"\d+-\w+-[\w.-]+-(sw|no_sw)", name) is not None


@lru_cache(maxsize=2)
def simbench_net(code: str) -> Any:
    """The one cached copy of a SimBench grid, which nobody may alter."""
    try:
        import simbench
    except ImportError:
        message = f"the grid {code!r} needs SimBench; run: pip install simbench"
        raise MarketError(Problem(message, "network", field="feeder")) from None
    if code not in simbench.collect_all_simbench_codes():
        message = f"SimBench has no grid {code!r}; simbench.collect_all_simbench_codes() lists its codes"
        raise MarketError(Problem(message, "network", field="feeder"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        net = simbench.get_simbench_net(code)
    # SimBench gives tap positions but no type of tap changer, without which pandapower 3 ignores them.
    for table in (net.trafo, net.trafo3w):
        types = table.get("tap_changer_type", pd.Series(None, table.index, object)).astype(object)
        table["tap_changer_type"] = types.where(types.notna() | table.tap_pos.isna(), "Ratio")
    return net


def profiles(grid: Any, time: Horizon) -> pd.DataFrame:
    """A SimBench grid's measured profiles as shares of rated power: a row per step, a column per profile.

    Each value is the mean over its step, on the same date and at the same clock time of 2016.

    Args:
        grid: A SimBench code, or a net that SimBench made.
        time: The steps wanted.
    """
    net = simbench_net(grid) if isinstance(grid, str) else grid
    entries = net["profiles"].values() if isinstance(net.get("profiles"), dict) else ()
    tables = [
        table for table in entries if isinstance(table, pd.DataFrame) and "time" in table and len(table)
    ]
    if not tables:
        message = "this net has no measured profiles; use a SimBench grid, or scale it by `background`"
        raise MarketError(Problem(message, "network", field="profiles"))
    year = pd.concat([table.drop(columns="time") for table in tables], axis=1)
    year = year.loc[:, ~year.columns.duplicated()].astype(float)
    return pd.DataFrame(
        _means(year.to_numpy(), _first_samples(tables[0], time), time), time.index, year.columns
    )


def _first_samples(table: pd.DataFrame, time: Horizon) -> np.ndarray:
    """Where each step starts, counted in samples. SimBench's clock follows German daylight saving."""
    clock = np.maximum.accumulate(pd.to_datetime(table["time"], format="%d.%m.%Y %H:%M").to_numpy())
    starts = pd.DatetimeIndex([start.replace(year=YEAR) for start in time.index.tz_localize(None)])
    whole = starts.floor("15min")
    return np.searchsorted(clock, whole.to_numpy()) + ((starts - whole) / pd.Timedelta("15min")).to_numpy()


def _means(samples: np.ndarray, first: np.ndarray, time: Horizon) -> np.ndarray:
    """Means of a year that repeats, as differences of its running total."""
    totals = np.vstack([np.zeros(samples.shape[1]), samples.cumsum(axis=0)])

    def total_until(position: np.ndarray) -> np.ndarray:
        years, within = np.divmod(position, len(samples))
        whole = within.astype(int)
        return years[:, None] * totals[-1] + totals[whole] + (within - whole)[:, None] * samples[whole]

    width = time.step_hours / SAMPLE_HOURS
    means = (total_until(first + width) - total_until(first)) / width
    return np.clip(means, samples.min(axis=0), samples.max(axis=0))  # rounding must not leave the range
