"""The names of what players have at every step, for limits and terms to refer to."""

from __future__ import annotations

from collections.abc import Mapping, Set
from math import prod
from typing import TypeAlias

from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.spelling import suggest

BOUGHT, SOLD = "bought_kw", "sold_kw"
OF_TRADES = RECEIVED, SENT, TRADES, SUBTOTALS = "received_kw", "sent_kw", "trades", "subtotals of trades"

Shapes: TypeAlias = Mapping[str, Set[tuple[int, ...]]]
"""Each quantity of a market, with the shapes that its templates give it."""


def check_quantity(name: str, shapes: Shapes, steps: int) -> None:
    if name not in shapes:
        raise MarketError(f"there is no quantity {name!r}; {suggest(name, shapes)}")
    if odd := [shape for shape in shapes[name] if prod(shape) != steps]:
        raise MarketError(
            f"{name!r} has the shape {odd[0]}, but a quantity needs one value per step; give the "
            "device an output of that shape, such as a size times np.ones(time.steps)"
        )
