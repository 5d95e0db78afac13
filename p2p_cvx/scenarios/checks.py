"""Whether some markets can be the scenarios of one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.arguments import check_instance
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.market import Market
from p2p_cvx.model.market_fields import links_of, members_of
from p2p_cvx.model.time import Array

ROUNDING = 1e-3
"""By how much probabilities may miss 1, as three of 0.333 do."""


def named(markets: Iterable[Market] | Mapping[Any, Market]) -> tuple[list[Any], list[Market]]:
    """The scenarios' names and markets. Those of a list are numbered from 0."""
    if isinstance(markets, Market) or not isinstance(markets, Iterable):
        raise MarketError("the scenarios are not a list; give a list of markets, or markets by name")
    by_name = dict(markets if isinstance(markets, Mapping) else enumerate(markets))
    if not by_name:
        raise MarketError("there are no scenarios; give at least one market")
    for name, market in by_name.items():
        check_instance(scenario(name), market, Market, "build a Market, or open a folder with read_market")
    return list(by_name), list(by_name.values())


def scenario(name: object) -> str:
    return f"scenario {name!r}"


def checked_probabilities(given: Any, names: Sequence[Any]) -> Array:
    """None makes all equally likely."""
    if given is None:
        return np.full(len(names), 1 / len(names))
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict()
    try:
        values = np.array(
            [given[name] for name in names] if isinstance(given, Mapping) else given, dtype=float
        )
    except KeyError as missing:
        raise MarketError(f"probabilities has none for {scenario(missing.args[0])}; add it") from None
    except (TypeError, ValueError):
        raise MarketError(f"probabilities is {given!r}; give a number for each scenario") from None
    if values.shape != (len(names),):
        raise MarketError(
            f"there are {values.size} probabilities for {len(names)} scenarios; give one for each"
        )
    for name, value in zip(names, values, strict=True):
        if not 0 < value <= 1:
            cure = "give one above 0 and at most 1, or leave the scenario out"
            raise MarketError(f"the probability of {scenario(name)} is {value:g}; {cure}")
    if abs(values.sum() - 1) > ROUNDING * (1 + ROUNDING):
        raise MarketError(f"the probabilities add up to {values.sum():.6g}; make that 1")
    return np.asarray(values / values.sum())


def check_alike(market: Market, first: Market, label: str, first_label: str) -> None:
    for own, other in zip_longest(_structure(market), _structure(first)):
        if own != other:
            message = (
                f"it has {own or 'no more'}, where {first_label} has {other or 'no more'}; scenarios must "
                "have the same steps, agents, devices and links in the same order, and differ only in their "
                "numbers"
            )
            raise MarketError(Problem(message, label))


def _structure(market: Market) -> Iterator[str]:
    yield f"{market.time.steps} steps of {market.time.step_hours:g} h"
    yield f"the currency {market.currency!r}"
    yield "a network" if market.network else "no network"
    for agent in market.agents:
        templates = ", ".join(type(each).__name__ for each in agent.templates) or "no device"
        yield f"the {agent.role} {agent.name!r} with {templates}" + (
            f" and {agent.risk}" if agent.risk else ""
        )
    for pool in market.pools:
        yield f"the pool {pool.name!r} of {', '.join(map(repr, members_of(pool, market)))}"
    for link in links_of(market):
        loss = f" that loses {link.loss:g}" if link.loss else ""
        yield f"a link for {link.carrier} from {link.a!r} to {link.b!r}{loss}"
