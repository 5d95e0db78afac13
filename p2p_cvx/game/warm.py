"""Where a method starts: from a guess, or from an earlier run's ports, matched by name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from hashlib import blake2b
from typing import Any, TypeAlias

import numpy as np

from p2p_cvx.game.game import Game
from p2p_cvx.game.solution import Iterate, Point
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.errors import MarketError

State: TypeAlias = Mapping[str, np.ndarray]
"""A run's last point, with a label on each port. Result folders hold it, so the labels must not change."""


def state_of(game: Game, iterate: Iterate) -> State:
    values, prices = iterate.agreed / game.units, iterate.prices * game.units
    return {"labels": port_labels(game), "values": values, "prices": prices}


def starting_point(game: Game, state: State | None = None) -> Point:
    """A port that the state does not know starts at rest, at the opening price."""
    point = _opening(game)
    if not state or not len(state["labels"]) or not len(point.values):
        return point
    if (steps := state["values"].shape[1]) != game.time.steps:
        raise MarketError(f"the warm start has {steps} steps and the market {game.time.steps}; leave it out")
    labels, order = port_labels(game), np.argsort(state["labels"])
    found = order[np.searchsorted(state["labels"], labels, sorter=order).clip(max=len(order) - 1)]
    known = state["labels"][found] == labels
    point.values[known] = state["values"][found[known]] * game.units[known]
    point.prices[known] = state["prices"][found[known]] / game.units[known]
    _tame_idle_prices(game, point)
    return point


def _tame_idle_prices(game: Game, point: Point) -> None:
    """A player with nothing to trade may hold any price, and a wild one takes many rounds to come back.

    Idle ends are brought within one typical price of those that trade. Nearer ones are kept as they are.
    """
    prices, margin = point.prices[game.links], game.scale.price
    trading = np.abs(point.values[game.links]) > game.scale.tolerance_kw
    for carrier in dict.fromkeys(game.balances.carrier):
        carried = (game.trades.carrier == carrier)[:, None]
        telling = trading & carried
        least = prices.min(axis=0, where=telling, initial=np.inf) - margin
        most = prices.max(axis=0, where=telling, initial=-np.inf) + margin
        np.clip(prices, least, most, out=prices, where=carried & telling.any(axis=0))


def _opening(game: Game) -> Point:
    values, prices = np.zeros((2, *game.shape))
    operator = game.operator
    prices[game.links][game.trades.carrier == ELECTRICITY] = game.scale.opening_prices
    prices[game.shares] = operator.per_aggregate(lambda part: part.opening_price)[operator.aggregate_of]
    values[game.shares] = operator.shares.offset.reshape(-1, game.time.steps)
    return Point(values, prices)


def port_labels(game: Game) -> Any:
    """A number for each port that depends on names alone."""
    ends, operator = game.trades, game.operator
    names = _hashes(game.players.names)
    aggregates = _hashes(
        f"{part.name}\n{aggregate.name}" for part in operator.parts for aggregate in part.aggregates
    )
    carriers = _hashes(game.balances.carrier)[game.balances.of_end]
    links = _mix(carriers + (ends.way + 1).astype(np.uint64), names[ends.partner])
    return _mix(np.concatenate([links, aggregates[operator.aggregate_of]]), names[game.owner]).view(np.int64)


def _hashes(texts: Iterable[str]) -> Any:
    return np.frombuffer(b"".join(blake2b(text.encode(), digest_size=8).digest() for text in texts), "<u8")


def _mix(first: Any, second: Any) -> Any:
    return first * np.uint64(0x9E3779B97F4A7C15) + second
