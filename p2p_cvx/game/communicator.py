"""Everything that passes between players, or between them and the operator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from p2p_cvx.model.time import Array, Indices


@dataclass
class Traffic:
    """What a method has sent so far."""

    messages: int = 0
    numbers: int = 0

    def count(self, messages: int, numbers: int) -> None:
        self.messages += messages
        self.numbers += numbers


class Exchange(NamedTuple):
    """The answers to one `Communicator.exchange`, in the order asked."""

    swapped: list[Array]
    sums: list[Array]
    maxima: list[Array]


class Communicator:
    """Carries messages within one process. A game that is spread over several has a subclass.

    There, every process must make the same calls in the same order, and each call waits for all of them.
    """

    def __init__(self, opposite: Indices) -> None:
        self._opposite, self.traffic = opposite, Traffic()

    def exchange(
        self, *, swap: Sequence[Array] = (), add: Sequence[Array] = (), largest: Sequence[Array] = ()
    ) -> Exchange:
        """Any number of the calls below, for one wait."""
        return Exchange([values.take(self._opposite, axis=0) for values in swap], [*add], [*largest])

    def swap(self, values: Array) -> Array:
        """For each link end, what the other end holds."""
        return self.exchange(swap=[values]).swapped[0]

    def add(self, sums: Array) -> Array:
        """Sums over the players here, completed to sums over all players."""
        return self.exchange(add=[sums]).sums[0]

    def largest(self, values: Array) -> Array:
        """Maxima over the players here, completed to maxima over all players."""
        return self.exchange(largest=[values]).maxima[0]
