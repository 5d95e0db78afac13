"""Carriers are open-ended, so a misspelt one would be a new one that nobody uses."""

from __future__ import annotations

from collections.abc import Collection

from p2p_cvx.io.names import Names
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.spelling import nearest

COMMON_CARRIERS = (ELECTRICITY, "heat", "gas")
_ALIKE = 0.8  # a letter more or less in a short word


def meant_carrier(cell: str, known: Collection[str]) -> str | None:
    """The known carrier that this text is, or resembles."""
    return Names(known).find(cell) or nearest(cell, known, _ALIKE)


def looks_misspelt(carrier: str) -> bool:
    """Whether the reader takes this carrier as it is only if market.toml lists it."""
    return meant_carrier(carrier, COMMON_CARRIERS) not in (None, carrier)
