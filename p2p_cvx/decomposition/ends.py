"""The players' ends of the links. An end's value is the kW that its owner buys; negative sells."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.agent import Agent
from p2p_cvx.model.links import Link, carriers_traded
from p2p_cvx.model.time import Array, Indices, Series
from p2p_cvx.solvers.form import Affine, Form, apart, side_by_side


@dataclass(frozen=True, eq=False)
class Terms:
    """Bounds and costs of trades, a trade a row, with one column or one per step.

    An hour at t kW costs buying · t if t > 0 and selling · |t| if not, for lower ≤ t ≤ upper.
    """

    lower: Array
    upper: Array
    buying: Array
    selling: Array

    def __getitem__(self, rows: Any) -> Terms:
        return Terms(self.lower[rows], self.upper[rows], self.buying[rows], self.selling[rows])

    def joined(self, opposite: Terms) -> Terms:
        """The terms of both ends together, seen from the first."""
        return Terms(
            np.maximum(self.lower, -opposite.upper),
            np.minimum(self.upper, -opposite.lower),
            self.buying + opposite.selling,
            self.selling + opposite.buying,
        )

    def costs(self, trades: Array) -> Array:
        return np.where(trades > 0, self.buying, -self.selling) * trades

    def step(self, target: Array, weight: Array) -> Array:
        """The proximal step of one end alone: a soft threshold and a clip."""
        shrunk = target - target.clip(-self.selling / weight, self.buying / weight)
        return shrunk.clip(self.lower, self.upper)

    def program(self, steps: int) -> tuple[Form, Affine]:
        """The same as a program, with the map from its variables to the trades."""
        lower, upper, buying, selling = (
            np.broadcast_to(values, (len(self.lower), steps)).ravel()
            for values in (self.lower, self.upper, self.buying, self.selling)
        )
        # Only a trade whose cost has a kink needs a second variable, for its sales.
        kinked = (buying + selling != 0) & (lower < 0) & (upper > 0)
        identity = Affine.linear(sp.eye_array(len(lower)))
        first = Form.free(np.where(upper > 0, buying, -selling))
        both = apart([identity, Affine.linear(sp.eye_array(int(kinked.sum())))])
        form = side_by_side([first, Form.free(selling[kinked])]).subject_to(
            both,
            np.concatenate([np.where(kinked, 0, lower), np.zeros(kinked.sum())]),
            np.concatenate([upper, -lower[kinked]]),
        )
        return form, Affine.linear(sp.hstack([identity.matrix, -identity.matrix[:, kinked]]))


@dataclass(frozen=True, eq=False)
class Ends:
    """Link ends, sorted by their owners. A lossy link is two one-way links, so it has four.

    Attributes:
        owner: Its player.
        partner: The player at the other end.
        opposite: The other end.
        link: Its place among the market's links.
        is_a: Whether its owner is the link's `a`.
        way: 0 for a two-way link, 1 if it only buys and -1 if it only sells.
        carrier: Its place in `carriers`.
        gain: The share of its value that reaches its owner's balance.
        tariff: The part of its costs that goes to the operator.
        terms: Its owner's bounds and costs.
    """

    owner: Indices
    partner: Indices
    opposite: Indices
    link: Indices
    is_a: Any
    way: Indices
    carrier: Indices
    carriers: list[str]
    gain: Array
    tariff: Array
    terms: Terms

    def __len__(self) -> int:
        return len(self.owner)

    def with_tariffs(self, tariffs: Array) -> Ends:
        """The same ends under other tariffs: a link a row, with one column or one per step."""
        change = tariffs[self.link] - self.tariff
        terms = self.terms
        terms = Terms(terms.lower, terms.upper, terms.buying + change, terms.selling + change)
        return dataclasses.replace(self, tariff=tariffs[self.link], terms=terms)


def link_ends(links: Sequence[Link], players: Sequence[Agent], steps: int, preferences: Array | None) -> Ends:
    """The ends of the links.

    Args:
        preferences: For each link, what a kWh costs beside the tariff: a buying, a selling, b buying and
            b selling.
    """
    place = {player.name: k for k, player in enumerate(players)}
    carriers = carriers_traded(links)
    a, b = (np.array([place[getattr(link, end)] for link in links], dtype=int) for end in "ab")
    loss = np.array([link.loss for link in links], dtype=float)
    lossy = np.flatnonzero(loss)
    once = np.concatenate([np.arange(len(links)), lossy])
    way = np.concatenate([np.sign(loss), -np.ones(len(lossy))]).astype(int)

    link, is_a, way = np.tile(once, 2), np.arange(2 * len(once)) < len(once), np.concatenate([way, -way])
    order = np.argsort(np.where(is_a, a[link], b[link]), kind="stable")
    opposite = np.argsort(order)[(order + len(once)) % max(len(order), 1)]
    link, is_a, way = link[order], is_a[order], way[order]
    owner = np.where(is_a, a[link], b[link])

    limit = tabulate([np.inf if k.limit_kw is None else k.limit_kw for k in links], steps)[link]
    tariff = tabulate([k.tariff for k in links], steps)[link]
    may_buy = np.array([player.may_buy for player in players])[owner] & (way >= 0)
    may_sell = np.array([player.may_sell for player in players])[owner] & (way <= 0)
    extra = np.zeros((len(links), 4)) if preferences is None else preferences
    buying, selling = np.where(is_a[:, None], extra[link, :2], extra[link, 2:]).T[:, :, None]
    return Ends(
        owner=owner,
        partner=owner[opposite],
        opposite=opposite,
        link=link,
        is_a=is_a,
        way=way,
        carrier=np.array([carriers.index(k.carrier) for k in links], dtype=int)[link],
        carriers=carriers,
        gain=np.where(way > 0, 1 - loss[link], 1.0),
        tariff=tariff,
        terms=Terms(
            np.where(may_sell[:, None], -limit, 0.0),
            np.where(may_buy[:, None], limit, 0.0),
            tariff + buying,
            tariff + selling,
        ),
    )


def tabulate(values: Sequence[Series], steps: int) -> Array:
    """Series as the rows of a table, which has one column if they are all numbers."""
    if all(isinstance(value, (int, float)) for value in values):
        return np.array(values, dtype=float).reshape(-1, 1)
    table = np.empty((len(values), steps))
    for row, value in enumerate(values):
        table[row] = value
    return table
