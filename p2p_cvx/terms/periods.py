"""Billing periods, by the calendar of the market's time zone."""

from __future__ import annotations

from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp

from p2p_cvx.model.time import Horizon

Period: TypeAlias = Literal["horizon", "day", "month"]


class Periods:
    """The periods that a horizon touches. A step belongs to the one in which it starts.

    Attributes:
        at_steps: The matrix that repeats each period's value at each of its steps.
        begun: For each period, 1 if it began before the horizon, else 0. "horizon" stands for a whole run.
    """

    def __init__(self, time: Horizon, period: Period) -> None:
        starts = time.index.insert(0, time.start - pd.Timedelta(hours=time.step_hours)).tz_localize(None)
        labels = {
            "horizon": 0 * starts.year,
            "day": starts.normalize(),
            "month": 12 * starts.year + starts.month,
        }
        numbers = pd.factorize(labels[period])[0]
        of_step, steps = numbers[1:] - numbers[1], np.arange(time.steps)
        self.count = int(of_step.max()) + 1
        self.at_steps = sp.csc_array((np.ones(time.steps), (steps, of_step)))
        self.begun = (np.arange(self.count) + numbers[1] == 0).astype(float)
        self._shares = 1 / np.bincount(of_step)[of_step]

    def total(self, amounts: Any) -> Any:
        """The sum of the periods' amounts, written so that each is billed evenly over its own steps."""
        return self._shares @ (self.at_steps @ amounts)
