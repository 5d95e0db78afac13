"""Some days of a long market, as scenarios."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage

from p2p_cvx.devices.appliance import Appliance
from p2p_cvx.model.arguments import check_count
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.market import Market, check_is_market
from p2p_cvx.model.time import Array
from p2p_cvx.model.wording import counted, whose
from p2p_cvx.rolling.budgets import is_budget
from p2p_cvx.rolling.cutting import cut
from p2p_cvx.rolling.windows import DAY_HOURS, Window, windows_of


class Scenarios(NamedTuple):
    """Markets by name and their probabilities, as `clear_scenarios(*scenarios)` takes them."""

    markets: dict[str, Market]
    probabilities: list[float]


def sample_days(market: Market, count: int | None = None, *, seed: int = 0) -> Scenarios:
    """Days of a market's history, drawn at random and equally likely. Each is named by its date.

    Args:
        count: None: all of its whole days.
    """
    days = _days(market, count)
    chosen = np.sort(np.random.default_rng(seed).choice(len(days), count or len(days), replace=False))
    return _scenarios(market, [days[k] for k in chosen], np.ones(len(chosen)))


def typical_days(market: Market, count: int) -> Scenarios:
    """Days that stand for all, each with the share of the days that it stands for. Each is named by its date.

    Days are grouped by Ward's method on all of the market's series, each scaled to a range of 1. A group's
    typical day is the real one nearest to its mean.
    """
    check_count("count", count)
    days = _days(market, count)
    series = {id(each): each for each in _series(market, market.time.steps) if np.ptp(each)}
    scaled = np.array([np.zeros(market.time.steps), *(each / np.ptp(each) for each in series.values())])
    points = np.array([scaled[:, day.first : day.stop].ravel() for day in days])
    group_of = cut_tree(linkage(points, "ward"), count)[:, 0] if count < len(days) else np.arange(count)
    typical = {}
    for group in np.unique(group_of):
        members = np.flatnonzero(group_of == group)
        distances = np.linalg.norm(points[members] - points[members].mean(axis=0), axis=1)
        typical[members[distances.argmin()]] = len(members)
    return _scenarios(
        market, [days[k] for k in sorted(typical)], np.array([typical[k] for k in sorted(typical)])
    )


def _days(market: Market, count: int | None) -> list[Window]:
    """Without a last day that is cut short, and without those on which the clock changes."""
    check_is_market(market)
    steps = round(DAY_HOURS / market.time.step_hours)
    days = [day for day in windows_of(market.time, DAY_HOURS, 0) if day.stop - day.first == steps]
    if count is not None:
        check_count("count", count)
    if len(days) < (count or 1):
        raise MarketError(
            f"the market has {counted(len(days), 'whole day')}; ask for fewer, or give a longer one"
        )
    if problems := [*_longer_than_a_day(market, days)]:
        raise MarketError(problems)
    return days


def _longer_than_a_day(market: Market, days: list[Window]) -> Iterator[Problem]:
    for limit in filter(is_budget, market.couplings):
        message = (
            "it is a budget for the whole market, and a day cannot tell its share; state it for each step"
        )
        yield Problem(message, f"shared limit {limit.name!r}", limit)
    for agent in market.agents:
        for device in agent.devices:
            window = np.asarray(device.window if isinstance(device, Appliance) else 0)
            if window.ndim and any(window[d.first - 1] == window[d.first] != 0 for d in days if d.first):
                message = "its window reaches into the next day, so it would run in both; split it there"
                yield Problem(message, whose(agent.name, device), device, "window")
        for term in agent.terms:
            if (period := getattr(term, "period", "day")) in ("horizon", "month"):
                message = f"its period is the {period}, which a day would bear in full; state it by the day"
                yield Problem(message, whose(agent.name, term), term, "period")


def _scenarios(market: Market, days: list[Window], weights: Array) -> Scenarios:
    markets = {f"{market.time.index[day.first]:%Y-%m-%d}": cut(market, day, market.agents) for day in days}
    return Scenarios(markets, (weights / weights.sum()).tolist())


def _series(value: Any, steps: int) -> Iterator[Array]:
    """Every array with a value per step, in a market or a part of one."""
    if isinstance(value, np.ndarray):
        yield from (
            [value.astype(float, copy=False)]
            if value.shape == (steps,) and value.dtype.kind in "biuf"
            else []
        )
    elif (
        type(value) in (tuple, list)
        and len(value) == steps
        and all(isinstance(each, int | float) for each in value)
    ):
        yield np.array(value, dtype=float)
    elif isinstance(value, tuple | list):
        for each in value:
            yield from _series(each, steps)
    elif type(value) is dict or is_dataclass(value):
        for each in (value if isinstance(value, dict) else getattr(value, "__dict__", {})).values():
            yield from _series(each, steps)
