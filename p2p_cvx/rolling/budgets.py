"""A `SharedLimit` over the horizon is a budget for the run. Each window gets a share of what is left."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeGuard

import numpy as np

from p2p_cvx.model.couplings import SharedLimit
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import per_step
from p2p_cvx.results.result import Result
from p2p_cvx.rolling.quantities import ACCURACY, KnownPorts, quantity
from p2p_cvx.rolling.windows import Window


class Bounds(NamedTuple):
    at_least: float | None
    at_most: float | None


@dataclass(frozen=True)
class Allowance:
    """What one window may do with each budget, by its name.

    Attributes:
        share: Its part by length.
        utmost: All that is left, for a window that cannot clear within its part.
    """

    share: dict[str, Bounds]
    utmost: dict[str, Bounds]


class Budgets:
    """The account of each budget, from the windows as they were delivered."""

    def __init__(self, market: Market, windows: Sequence[Window], *, on_forecast: bool = False) -> None:
        self._market, self._on_forecast = market, on_forecast
        self._looks_ahead = any(window.stop > window.kept for window in windows)
        self._limits = [each for each in market.couplings if is_budget(each)]
        self._used = {limit.name: 0.0 for limit in self._limits}
        self._error = dict(self._used)  # How far a window may be off within its tolerance.

    def allowance(self, window: Window) -> Allowance:
        return Allowance(
            {limit.name: self._share(limit, window) for limit in self._limits},
            {limit.name: self._utmost(limit, window) for limit in self._limits},
        )

    def spend(self, window: Window, kept: Result) -> None:
        """Book a window's result, without its look-ahead."""
        time = self._market.time
        ports = KnownPorts(kept.time, lambda name: quantity(kept, self._market, name))
        for limit in self._limits:
            error = 0.0
            for name, weight in limit.terms.items():
                per_kw = per_step(weight, time.steps) * time.step_hours
                amounts = per_kw[window.first : window.kept] * ports.total(name, limit.agents).value
                self._used[limit.name] += float(amounts.sum())
                error += ACCURACY * np.abs(amounts).sum()
                error += kept.max_mismatch_kw * np.abs(per_kw[window.first : window.stop]).sum()
            self._error[limit.name] = max(self._error[limit.name], float(error))

    def broken(self) -> Iterator[str]:
        """After the last window, a warning for each budget that the run did not keep."""
        for limit in self._limits:
            used, error = self._used[limit.name], 2 * self._error[limit.name]  # A plan's, and the next one's.
            lead = f"as delivered, the shared limit {limit.name!r} comes to {used:.6g} over the run"
            if limit.at_most is not None and used > limit.at_most + error:
                yield f"{lead}, above its at_most of {limit.at_most:g}"
            if limit.at_least is not None and used < limit.at_least - error:
                yield f"{lead}, below its at_least of {limit.at_least:g}"

    def _left(self, limit: SharedLimit) -> Bounds:
        least, most = (None if bound is None else bound - self._used[limit.name] for bound in _bounds(limit))
        # A budget that is used up may show a hair less than nothing, which no schedule could meet.
        error = self._error[limit.name]
        return Bounds(
            0.0 if least is not None and 0 < least <= error else least,
            0.0 if most is not None and -error <= most < 0 else most,
        )

    def _share(self, limit: SharedLimit, window: Window) -> Bounds:
        total, planned = self._market.time.steps, window.stop - window.first
        least, most = (
            None if left is None else left * planned / (total - window.first) for left in self._left(limit)
        )
        if self._looks_ahead:  # What a plan put aside for its look-ahead must reach the next window.
            return Bounds(least, most)
        whole = _bounds(limit)
        own = Bounds(
            None if least is None or whole.at_least is None else max(least, whole.at_least * planned / total),
            None if most is None or whole.at_most is None else min(most, whole.at_most * planned / total),
        )
        is_crossed = own.at_least is not None and own.at_most is not None and own.at_least > own.at_most
        return Bounds(least, most) if is_crossed else own

    def _utmost(self, limit: SharedLimit, window: Window) -> Bounds:
        least, most = self._left(limit)
        error, can_wait = self._error[limit.name], window.stop < self._market.time.steps
        if least is not None:
            least = min(least, 0.0) if can_wait else least - error
        if most is not None:
            # What delivery took beyond the budget cannot be undone, and is no reason to stop.
            is_overspent = self._on_forecast and -self._used[limit.name] <= most < 0
            most = max(most, 0.0) if can_wait or is_overspent else most + error
        return Bounds(least, most)


def is_budget(coupling: object) -> TypeGuard[SharedLimit]:
    return isinstance(coupling, SharedLimit) and coupling.over == "horizon"


def _bounds(limit: SharedLimit) -> Bounds:
    return Bounds(*(None if bound is None else float(bound) for bound in (limit.at_least, limit.at_most)))


def within(market: Market, bounds: dict[str, Bounds]) -> Market:
    """A window's market with these bounds on its budgets."""
    if not bounds:
        return market
    couplings = [
        replace(each, **bounds[each.name]._asdict()) if each.name in bounds else each
        for each in market.couplings
    ]
    return market.replace(couplings=couplings)
