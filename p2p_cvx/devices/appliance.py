"""A machine that runs a fixed programme."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, Self

import cvxpy as cp
import numpy as np

from p2p_cvx.model.calling import remade
from p2p_cvx.model.device import Device, Model
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.fields import NonNegativeSeries
from p2p_cvx.model.time import Array, Horizon, per_step


@dataclass(frozen=True)
class Appliance(Device):
    """It starts once in each window, and then draws its programme without a break.

    With a boolean u for each step at which the whole programme fits, it draws p[t] = Σₖ kw[k] · u[t − k].

    Attributes:
        kw: The programme: what it draws in its first step, its second, and so on.
        window: 0 where it must be off. Each stretch of steps with one other value is a window.
        delay_cost: Per hour that it starts after its window has opened.
    """

    kw: Sequence[float]
    window: NonNegativeSeries = 1.0
    _: KW_ONLY
    delay_cost: float = 0.0

    def model(self, time: Horizon) -> Model:
        start, programme = cp.Variable(time.steps, boolean=True, name="start"), self._programme()
        fits, delay, once = np.zeros(time.steps), np.zeros(time.steps), []
        for first, stop in self._windows(time.steps):
            last = stop - len(programme) + 1
            fits[first:last], delay[first:last] = 1, np.arange(last - first) * time.step_hours
            # Numbers, not slices, tell the window: appliances that differ in it then compile together.
            once.append((np.arange(time.steps) >= first) & (np.arange(time.steps) < stop))
        power = sum(kw * _later(start, k) for k, kw in enumerate(programme[: time.steps]))
        return Model(
            constraints=[start <= fits, *([np.array(once, float) @ start == 1] if once else [])],
            draws={"electricity": power},
            lump_sum=cp.sum(cp.multiply(self.delay_cost * delay, start)),
        )

    def problems(self, time: Horizon) -> Iterator[tuple[str, str]]:
        try:
            programme = self._programme()
        except (TypeError, ValueError):
            programme = np.zeros(0)
        if programme.ndim != 1 or not len(programme) or not np.isfinite(programme).all():
            yield "kw", f"kw is {self.kw!r}; give a number for each step of the programme, such as [2, 0.5]"
            return
        for first, stop in self._windows(time.steps):
            if stop - first < len(programme):
                when = f"the window from {time.index[first]:%Y-%m-%d %H:%M} has {stop - first} of the"
                yield "window", f"{when} {len(programme)} steps that the programme needs; widen it"
                return

    def for_windows(self, ends: Array) -> Self:
        if not np.ndim(self.window):
            return remade(self, window=self.window * (1 + np.cumsum(ends) - ends))
        if any(ends[first : stop - 1].any() for first, stop in self._windows(len(ends))):
            raise MarketError(
                "an Appliance's window reaches from one window of the run into the next, so it would run "
                "in both; start the run at an hour when it must be off, or split its window there"
            )
        return self

    def _programme(self) -> Array:
        return np.atleast_1d(np.asarray(self.kw, dtype=float))

    def _windows(self, steps: int) -> list[tuple[int, int]]:
        """Each one's first step, and the step after its last."""
        labels = per_step(self.window, steps)
        edges = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), steps]
        return [(first, stop) for first, stop in pairwise(edges) if labels[first]]


def _later(values: Any, steps: int) -> Any:
    return cp.hstack([np.zeros(steps), values[:-steps]]) if steps else values
