"""The one market that a planner would clear who ignored the uncertainty."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from p2p_cvx.devices.matrices import nested_tuples
from p2p_cvx.model.calling import with_fields
from p2p_cvx.model.fields import fields_of
from p2p_cvx.model.invest import Sized
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import Array

AVERAGED = "agents", "grid", "links", "pools", "network", "supplies", "couplings"
KINDS = "number", "series", "other"


def mean_market(markets: Sequence[Market], probabilities: Array) -> Market:
    """Each number and series is its expectation. All else, such as a flag, is the likeliest scenario's."""
    order = np.argsort(-probabilities, kind="stable")
    markets, weights = [markets[k] for k in order], probabilities[order]
    return markets[0].replace(
        **{name: _mean([getattr(m, name) for m in markets], weights) for name in AVERAGED}
    )


def _mean(values: Sequence[Any], weights: Array) -> Any:
    first = values[0]
    if all(value is first for value in values) or any(isinstance(value, Sized | None) for value in values):
        return first
    cls: type = type(first)
    if dataclasses.is_dataclass(cls) and all(type(value) is cls for value in values):
        names = (field.name for field in fields_of(cls) if field.kind in KINDS and field.name != "net")
        return with_fields(
            first, {name: _mean([getattr(v, name) for v in values], weights) for name in names}
        )
    if type(first) is dict and all(
        isinstance(value, dict) and value.keys() == first.keys() for value in values
    ):
        return {key: _mean([value[key] for value in values], weights) for key in first}
    try:
        numbers = np.broadcast_arrays(*(np.asarray(value) for value in values))
    except (TypeError, ValueError):
        numbers = (np.array(None),)
    if all(each.dtype.kind in "iuf" for each in numbers):
        if all(np.array_equal(each, numbers[0]) for each in numbers):
            return first
        # Rounding may not take a mean of ones above 1, which could be beyond its field's range.
        mean = np.clip(np.tensordot(weights, numbers, 1), np.min(numbers, axis=0), np.max(numbers, axis=0))
        return nested_tuples(mean.tolist()) if isinstance(first, tuple) or not mean.ndim else mean
    if isinstance(first, tuple | list) and all(
        isinstance(v, tuple | list) and len(v) == len(first) for v in values
    ):
        return [_mean(each, weights) for each in zip(*values, strict=True)]
    return first
