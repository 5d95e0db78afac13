"""Cut a market into windows."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import isclose, isfinite
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.agent import Agent
from p2p_cvx.model.couplings import Coupling, SharedLimit
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.fields import fields_of
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import Horizon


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
    return [
        Window(number, first, min(first + length, time.steps), min(first + length + ahead, time.steps))
        for number, first in enumerate(range(0, time.steps, length), start=1)
    ]


def whole_count(name: str, hours: float, unit_hours: float, units: str, least: int = 1) -> int:
    """How many units an option's hours are, or a `MarketError` if that is no whole number."""
    count = hours / unit_hours if isinstance(hours, Real) and isfinite(hours) else -1
    if round(count) < least or not isclose(count, round(count), rel_tol=1e-6):
        raise MarketError(
            f"{name} is {hours!r}; give a whole number of {units} of {unit_hours:g} h, at least {least}"
        )
    return round(count)


def cut(market: Market, window: Window, agents: Sequence[Agent]) -> Market:
    """The market over one window, with these agents, whose devices still span the whole run."""
    steps, time = slice(window.first, window.stop), market.time
    shorter = Horizon(window.stop - window.first, time.step_hours, time.index[window.first])
    part = partial(_cut, steps=steps, total=time.steps)
    try:
        return market.replace(
            agents=[dataclasses.replace(part(a), devices=list(map(part, a.devices))) for a in agents],
            time=shorter,
            grid=part(market.grid),
            links=list(map(part, market.links)),
            network=part(market.network),
            supplies={carrier: _part(price, steps) for carrier, price in market.supplies.items()},
            couplings=[_cut_coupling(each, steps, shorter.steps / time.steps) for each in market.couplings],
        )
    except MarketError as error:
        prefix = f"window {window.number}, from {shorter.start}"
        raise MarketError(
            dataclasses.replace(p, where=f"{prefix}, {p.where}") for p in error.problems
        ) from None


def _cut(item: Any, steps: slice, total: int) -> Any:
    """A dataclass with its series cut to these steps. An array with a value per step counts as one."""
    cls: type = type(item)
    changes = {}
    for field in fields_of(cls) if dataclasses.is_dataclass(cls) else ():
        value = getattr(item, field.name)
        is_array = isinstance(value, np.ndarray | pd.Series) and value.shape == (total,)
        is_state = field.name in getattr(item, "carry_over", ())
        if (field.kind == "series" and np.ndim(value)) or (is_array and not is_state):
            changes[field.name] = _part(value, steps)
    return dataclasses.replace(item, **changes) if changes else item


def _cut_coupling(coupling: Coupling | SharedLimit, steps: slice, share: float) -> Coupling | SharedLimit:
    """A budget for the whole run is shared among the windows by their length."""
    if not isinstance(coupling, SharedLimit):
        return coupling
    factor = share if coupling.over == "horizon" else 1.0
    at_most, at_least = (
        None if bound is None else factor * _part(bound, steps)
        for bound in (coupling.at_most, coupling.at_least)
    )
    terms = {quantity: _part(weight, steps) for quantity, weight in coupling.terms.items()}
    return dataclasses.replace(coupling, terms=terms, at_most=at_most, at_least=at_least)


def _part(series: Any, steps: slice) -> Any:
    return np.asarray(series, dtype=float)[steps] if np.ndim(series) else series
