"""Everything that passes between players, or between them and the operator."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from p2p_cvx.model.time import Array, Indices


@dataclass
class Traffic:
    """What has been sent so far."""

    messages: int = 0
    numbers: int = 0

    def count(self, messages: int, numbers: int) -> None:
        self.messages += messages
        self.numbers += numbers


class Post:
    """Carries messages within one process. A game that is spread over several has a subclass."""

    def __init__(self, opposite: Indices) -> None:
        self._opposite = opposite

    def swap(self, values: Array) -> Array:
        """For each link end, what the other end holds."""
        return np.take(values, self._opposite, axis=0)

    def add(self, sums: Array) -> Array:
        """Sums over the players here, completed to sums over all players."""
        return sums

    def largest(self, values: Array) -> Array:
        """Maxima over the players here, completed to maxima over all players."""
        return values
