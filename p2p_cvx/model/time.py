"""The one time axis of a market, and values along it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from p2p_cvx.model.arguments import check_count, check_number
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.wording import counted

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer]
Mask: TypeAlias = NDArray[np.bool_]

PER_STEP = "one value per step"

Series: TypeAlias = Annotated[Any, PER_STEP]
"""A number, or one value per step. A template sees it as a vector of `time.steps` values."""


@dataclass(frozen=True)
class Horizon:
    """Equal steps of time.

    Attributes:
        steps: How many steps the market covers.
        step_hours: The length of each, in hours.
        start: When the first step begins: anything that `pandas.Timestamp` reads, with or without a zone.
    """

    steps: int = 24
    step_hours: float = 1.0
    start: Any = "2025-01-01"

    def __post_init__(self) -> None:
        check_count("Horizon: steps", self.steps)
        check_number("Horizon: step_hours", self.step_hours, "a positive number", lambda hours: hours > 0)
        try:
            start = pd.Timestamp(self.start)
        except (TypeError, ValueError):
            start = pd.NaT
        if start is pd.NaT:
            raise MarketError(f"Horizon: start is {self.start!r}; give a time such as '2025-06-01 00:00'")
        object.__setattr__(self, "steps", int(self.steps))
        object.__setattr__(self, "step_hours", float(self.step_hours))
        object.__setattr__(self, "start", start)

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        """The start of each step."""
        step = pd.Timedelta(hours=self.step_hours).round("ms")
        # `date_range` would take 24 hours for a calendar day, which may have 23 or 25.
        return pd.DatetimeIndex(
            self.start + pd.to_timedelta(step * np.arange(self.steps)), name="time"
        ).as_unit("ns")


def span(time: Horizon) -> str:
    length = f"{time.step_hours:g} h" if time.step_hours >= 1 else f"{60 * time.step_hours:g} min"
    return f"{counted(time.steps, 'step')} of {length} from {time.start:%Y-%m-%d %H:%M %Z}".strip()


def per_step(value: Series, steps: int) -> Array:
    """A series as one number per step."""
    return np.broadcast_to(np.asarray(value, dtype=float), (steps,))


def tabulate(values: Sequence[Series], steps: int) -> Array:
    """Series as the rows of a table, which has one column if they are all numbers."""
    if all(isinstance(value, (int, float)) for value in values):
        return np.array(values, dtype=float).reshape(-1, 1)
    table = np.empty((len(values), steps))
    for row, value in enumerate(values):
        table[row] = value
    return table
