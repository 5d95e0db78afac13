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
from p2p_cvx.model.time import Indices, Mask

State: TypeAlias = Mapping[str, np.ndarray]
"""A run's last point, with a label on each port. Result folders hold it, so the labels must not change."""
ALL_PAIRS = "all\npairs"
"""The pool that stands for links between all pairs. No agent can have this name."""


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
    found, known = _find(state, port_labels(game))
    point.values[known] = state["values"][found[known]] * game.units[known]
    point.prices[known] = state["prices"][found[known]] / game.units[known]
    if not known[game.links].all():
        _from_one_pool(game, state, point, ~known[game.links])
    _tame_idle_prices(game, point)
    return point


def knows_link(state: State | None, a: str, b: str) -> bool:
    """Whether the state is of a run in which these two traded electricity on a link of their own."""
    if not state or not len(state["labels"]):
        return False
    return bool(
        _find(state, _end_labels(_hashes([ELECTRICITY]), np.arange(-1, 2), *_hashes([a, b])[:, None]))[
            1
        ].any()
    )


def _find(state: State, labels: Any) -> tuple[Indices, Mask]:
    """Each label's place in the state, and whether it is there."""
    order = np.argsort(state["labels"])
    found = order[np.searchsorted(state["labels"], labels, sorter=order).clip(max=len(order) - 1)]
    return found, state["labels"][found] == labels


def _from_one_pool(game: Game, state: State, point: Point, unknown: Mask) -> None:
    """Start links from a run that cleared them as one pool: each seller served each buyer in proportion."""
    ends, names = game.trades, _hashes(game.players.names)
    found, known = _find(
        state, _end_labels(_hashes([ELECTRICITY]), np.zeros(1, int), names, _hashes([ALL_PAIRS]))
    )
    rows = np.flatnonzero(unknown & known[ends.owner] & (ends.carrier == ELECTRICITY) & (ends.way == 0))
    if not len(rows):
        return
    kw, owner, partner = state["values"][found] * known[:, None], ends.owner[rows], ends.partner[rows]
    bought, sold = kw.clip(min=0), (-kw).clip(min=0)
    volume = np.maximum(sold.sum(axis=0), game.scale.tolerance_kw)
    point.values[rows] = (bought[owner] * sold[partner] - sold[owner] * bought[partner]) / volume
    point.prices[rows] = state["prices"][found[owner]]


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
    links = _end_labels(carriers, ends.way, names[ends.owner], names[ends.partner])
    shares = _mix(aggregates[operator.aggregate_of], names[operator.player_of]).view(np.int64)
    labels = np.concatenate([links, shares])
    # Two players may have several links, as a member with a link to its pool has. Those are counted.
    order = np.argsort(labels, kind="stable")
    labels[order] += np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return labels


def _end_labels(carriers: Any, ways: Indices, owners: Any, partners: Any) -> Any:
    return _mix(_mix(carriers + (ways + 1).astype(np.uint64), partners), owners).view(np.int64)


def _hashes(texts: Iterable[str]) -> Any:
    return np.frombuffer(b"".join(blake2b(text.encode(), digest_size=8).digest() for text in texts), "<u8")


def _mix(first: Any, second: Any) -> Any:
    return first * np.uint64(0x9E3779B97F4A7C15) + second
