"""The players' side of a game: their own programs, and their balances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.program import Affine, ConicProgram, summing


class ModelsNeeded(Exception):
    """The work needs all of the players' models in this process, and workers hold some."""


@dataclass(frozen=True, eq=False)
class Players:
    """All players' own problems, side by side in one program.

    Attributes:
        owner: Each variable's player.
        templates: The rows of `Description.templates`.
        remote: On a cluster's client: for each player, the size of its models that only its worker holds.
            `program` has just their drawn and reported variables, without cost or limit. None: all is here.
        integers: The variables that must be whole numbers. The methods take them as continuous.
    """

    names: Sequence[str]
    program: ConicProgram
    owner: Indices
    templates: Sequence[tuple[str, int, str, int, int]] = ()
    remote: Indices | None = None
    integers: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))

    def __len__(self) -> int:
        return len(self.names)


@dataclass(frozen=True, eq=False)
class Balances:
    """One per player and carrier: what the player falls short by must come through its link ends.

    Where a player's terms read its trades, each sum of link ends that they read is a further balance. Those
    come last.

    Attributes:
        shortfall: That amount as a map of the players' variables, balance by balance and step by step.
        of_end: The balance that each link end feeds.
        gain: The share of each end's trade that arrives there.
        weights: With which each one's mismatch counts. None: in full, and a player's balances of one
            carrier are parts of one whole.
    """

    player: Indices
    carrier: Any
    shortfall: Affine
    of_end: Indices
    gain: Array
    weights: Array | None = None

    def __len__(self) -> int:
        return len(self.player)

    @cached_property
    def incidence(self) -> sp.csr_array:
        """The matrix from the link ends' trades to what they bring each balance."""
        return summing(self.of_end, len(self), self.gain)

    @cached_property
    def totals(self) -> sp.csr_array:
        """As `incidence`, and then a row for each player's and carrier's sum, where that has several."""
        if self.weights is not None:
            return sp.csr_array(sp.diags_array(self.weights) @ self.incidence)
        carriers = np.unique(self.carrier, return_inverse=True)[1]
        pairs = carriers * (self.player.max(initial=0) + 1) + self.player
        _, whole, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        sums = summing(whole[self.of_end], len(counts), self.gain)[counts > 1]
        return sp.vstack([self.incidence, sums], format="csr")

    def at_ends(self, prices: Array) -> Array:
        """What a kWh bought at each link end is worth to its owner, given the balances' prices."""
        return self.gain[:, None] * prices[self.of_end]
