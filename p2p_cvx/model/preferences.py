"""Product differentiation: what agents care about in a trade, beside its price."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

BUILT_IN_CRITERIA = ("distance", "electrical_distance", "emissions")


@dataclass(frozen=True)
class Criterion:
    """A user's own measure of trades.

    Attributes:
        table: What (agent, partner) measures from the agent's side. A missing pair takes the value of
            its reverse, else 0.
    """

    name: str
    table: Mapping[tuple[str, str], float]


@dataclass(frozen=True)
class Preference:
    """What a criterion costs one agent, per kWh traded and per unit of the criterion.

    Attributes:
        criterion: "distance" (km), "electrical_distance" (ohm), "emissions" (the seller's kg per kWh), or
            the name of a `Criterion`.
        buying: The cost when it buys. Negative rewards the trade.
        selling: The cost when it sells.
    """

    agent: str
    criterion: str
    _: KW_ONLY
    buying: float = 0.0
    selling: float = 0.0
