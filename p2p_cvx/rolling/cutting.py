"""The part of a market that falls into one window."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.devices.appliance import Appliance
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.calling import remade
from p2p_cvx.model.couplings import Coupling, SharedLimit
from p2p_cvx.model.device import Template
from p2p_cvx.model.fields import fields_of
from p2p_cvx.model.links import Link
from p2p_cvx.model.market import Market, with_own_parts
from p2p_cvx.model.market_fields import links_of
from p2p_cvx.model.pools import Pool
from p2p_cvx.model.time import Array
from p2p_cvx.rolling.windows import Window, horizon_of

_PLAIN = float, str, int, type(None)


def cut(market: Market, window: Window, agents: Sequence[Agent]) -> Market:
    """The market over one window, with these agents, whose devices still span the whole run."""
    steps, time = slice(window.first, window.stop), market.time
    part = partial(cut_fields, steps=steps, total=time.steps)
    return with_own_parts(
        market,
        agents=tuple(map(part, agents)),
        time=horizon_of(window, time),
        grid=part(market.grid),
        links=_cut_links(links_of(market), part),
        pools=tuple(_cut_pool(part(pool), steps) for pool in market.pools),
        network=part(market.network),
        supplies={carrier: _part(price, steps) for carrier, price in market.supplies.items()},
        couplings=tuple(_cut_coupling(each, steps) for each in market.couplings),
    )


def cut_fields(item: Any, steps: slice, total: int) -> Any:
    """A dataclass with its series cut to these steps, and those of the templates that it holds.

    An array with a value per step counts as a series.
    """
    cls: type = type(item)
    changes = {}
    for field in fields_of(cls) if dataclasses.is_dataclass(cls) else ():
        if isinstance(value := getattr(item, field.name), _PLAIN):
            continue
        is_array = isinstance(value, np.ndarray | pd.Series) and value.shape == (total,)
        is_state = field.name in getattr(item, "carry_over", ())
        if (field.kind == "series" and np.ndim(value)) or (is_array and not is_state):
            changes[field.name] = _part(value, steps)
        elif isinstance(value, Template):
            changes[field.name] = cut_fields(value, steps, total)
        elif type(value) in (tuple, list) and any(isinstance(each, Template) for each in value):
            changes[field.name] = type(value)(cut_fields(each, steps, total) for each in value)
        elif type(value) is dict and any(isinstance(each, Template) for each in value.values()):
            changes[field.name] = {key: cut_fields(each, steps, total) for key, each in value.items()}
    if isinstance(item, Appliance) and "window" in changes and steps.stop < total:
        changes["window"] = _without_stub(
            changes["window"], np.asarray(item.window)[steps.stop], np.size(item.kw)
        )
    return remade(item, **changes) if changes else item


def _without_stub(window: Array, following: float, needed: int) -> Array:
    """A look-ahead may end so early in an appliance's window that its programme cannot fit."""
    stub = int(np.cumprod(window[::-1] == following).sum())
    return np.append(window[: len(window) - stub], np.zeros(stub)) if stub < needed else window


def _cut_links(links: Sequence[Link], part: Callable[[Link], Link]) -> Sequence[Link]:
    """Most hold no series, and there may be very many."""
    kinds = {type(value) for link in links for value in vars(link).values()}
    return links if kinds <= set(_PLAIN) else tuple(map(part, links))


def _cut_pool(pool: Pool, steps: slice) -> Pool:
    shares = {name: _part(share, steps) for name, share in pool.shares.items()}
    return dataclasses.replace(pool, key=shares) if shares else pool


def _cut_coupling(coupling: Coupling | SharedLimit, steps: slice) -> Coupling | SharedLimit:
    """A budget keeps the bounds of the whole run here. `budgets.py` gives the window its share."""
    if not isinstance(coupling, SharedLimit):
        return coupling
    at_most, at_least = _part(coupling.at_most, steps), _part(coupling.at_least, steps)
    terms = {quantity: _part(weight, steps) for quantity, weight in coupling.terms.items()}
    return dataclasses.replace(coupling, terms=terms, at_most=at_most, at_least=at_least)


def _part(series: Any, steps: slice) -> Any:
    return np.asarray(series, dtype=float)[steps] if np.ndim(series) else series
