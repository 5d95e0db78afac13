"""Finding what a figure needs in a result, or saying why it is not there."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.links import trades_table
from p2p_cvx.model.spelling import suggest
from p2p_cvx.plots.view import ResultView

NEEDS_NETWORK = "give the market a network"


def table(result: ResultView, name: str, cure: str = "") -> pd.DataFrame:
    if name in result.tables:
        return result.tables[name]
    why = cure if result.converged else f"the market did not clear: {result.message}"
    raise MarketError(f"this result has no table {name!r} to plot" + (f"; {why}" if why else ""))


def trades_of(result: ResultView, carrier: str) -> pd.DataFrame:
    return table(result, trades_table(carrier), f"no link carries {carrier}")


def check_known(kind: str, names: Sequence[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise MarketError(f"there is no {kind} {name!r} to plot; {suggest(name, known)}")


def per_step(result: ResultView, rows: pd.DataFrame, values: Any) -> pd.Series:
    """The values of these rows, summed at each step."""
    sums = pd.Series(np.asarray(values, dtype=float)).groupby(rows.time.array).sum()
    return sums.reindex(result.time.index, fill_value=0.0)


def wide(result: ResultView, rows: pd.DataFrame, item: str, value: str, how: str = "mean") -> pd.DataFrame:
    """A row per step and a column per item."""
    cells = rows.groupby(["time", item], sort=False)[value].agg(how)
    return cells.unstack().reindex(result.time.index)[rows[item].unique()]


def step_at(result: ResultView, time: Any) -> pd.Timestamp:
    """The start of the step with this number, or at this time. "13:00" is on the first day."""
    index = result.time.index
    try:
        if isinstance(time, int | np.integer):
            return index[time]
        first_day = f"{index[0]:%Y-%m-%d} " if isinstance(time, str) and time.find(":") in (1, 2) else None
        stamp = pd.Timestamp(first_day + time if first_day else time)
        stamp = stamp.tz_localize(index.tz, ambiguous=True) if stamp.tz is None else stamp
        if index[0] <= stamp < index[-1] + pd.Timedelta(hours=result.time.step_hours):
            return index[index <= stamp][-1]
    except (IndexError, TypeError, ValueError):
        pass
    raise MarketError(f"time is {time!r}; give a step's number, or a time from {index[0]} to {index[-1]}")


def whole_savings(result: ResultView) -> pd.DataFrame:
    """The table of savings, with the network's charges counted in `saving` and `relative_saving`."""
    rows = table(result, "savings", "clear it with savings=True")
    if "saving_with_network" not in rows:
        return rows
    share = (rows.saving_with_network / rows.measured_against).where(rows.measured_against > 0, 0.0)
    return rows.assign(saving=rows.saving_with_network, relative_saving=share)


def by_phase(rows: pd.DataFrame, item: str) -> pd.DataFrame:
    """The rows with their phases, if they have any, in the names of their buses or branches."""
    return rows.assign(**{item: rows[item] + " (" + rows.phase + ")"}) if "phase" in rows else rows
