"""Everything that passes between players, or between them and the operator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from p2p_cvx.model.time import Array, Indices

Rows = TypeVar("Rows", Array, Indices)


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

    Attributes:
        cut: The link ends whose other end is in another process.
        source: Where each end finds the other's row: among this process's ends, and then those received.
    """

    def __init__(self, opposite: Indices) -> None:
        self.source, self.cut, self.traffic = opposite, opposite[:0], Traffic()

    def across(
        self, *, rows: Sequence[Array] = (), add: Sequence[Array] = (), largest: Sequence[Array] = ()
    ) -> Exchange:
        """As `exchange`, where only the rows of the `cut` ends are given, and only theirs come back."""
        return Exchange([*rows], [*add], [*largest])

    def exchange(
        self, *, swap: Sequence[Array] = (), add: Sequence[Array] = (), largest: Sequence[Array] = ()
    ) -> Exchange:
        """Any number of the calls below, for one wait."""
        received = self.across(rows=[values[self.cut] for values in swap], add=add, largest=largest)
        return Exchange([*map(self.opposite, swap, received.swapped)], received.sums, received.maxima)

    def opposite(self, own: Rows, received: Rows) -> Rows:
        """Each link end's opposite row, from this process's rows and those that came `across`."""
        return (np.concatenate([own, received]) if len(received) else own).take(self.source, axis=0)

    def swap(self, values: Array) -> Array:
        """For each link end, what the other end holds."""
        return self.exchange(swap=[values]).swapped[0]

    def add(self, sums: Array) -> Array:
        """Sums over the players here, completed to sums over all players."""
        return self.exchange(add=[sums]).sums[0]

    def largest(self, values: Array) -> Array:
        """Maxima over the players here, completed to maxima over all players."""
        return self.exchange(largest=[values]).maxima[0]
