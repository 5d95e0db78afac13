"""The operator's side of a game: its parts as one program, and who belongs to which pool."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from p2p_cvx.decomposition.parts import OperatorPart
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.form import Form, apart, side_by_side, summing


class Operator:
    """The parts, and one port for each member of each of their pools.

    Attributes:
        pool_of: Each such port's pool.
        player_of: Each such port's player.
        adder: Sums those ports by pool.
        kinds: The kind of each pool's part.
        is_price: For each pool, whether that is "price": nobody has to agree to its value.
    """

    def __init__(self, parts: Sequence[OperatorPart], steps: int) -> None:
        self.parts, self.steps = tuple(parts), steps
        self.pools = tuple(pool for part in parts for pool in part.pools)
        self.kinds = np.array([part.kind for part in parts for _ in part.pools], dtype=str)
        self.is_price = self.kinds == "price"
        self.pool_of = np.repeat(np.arange(len(self.pools)), [len(pool.players) for pool in self.pools])
        self.player_of = np.array([player for pool in self.pools for player in pool.players], dtype=int)
        self.adder = summing(self.pool_of, len(self.pools))
        self.form = side_by_side([part.form for part in parts])
        self.totals = apart([part.totals for part in parts])

    def spans(self) -> Iterator[tuple[OperatorPart, slice, slice]]:
        """Each part with the places of its pools and of its variables."""
        pool = variable = 0
        for part in self.parts:
            pools = slice(pool, pool := pool + len(part.pools))
            yield part, pools, slice(variable, variable := variable + part.form.size)

    def add(self, shares: Array) -> Array:
        """The pools' sums of these rows, one per port. Without pools, SciPy's overhead is spared."""
        return self.adder @ shares if self.pools else shares

    def pools_of(self, name: str) -> slice:
        """The places of one part's pools."""
        return next(pools for part, pools, _ in self.spans() if part.name == name)

    @cached_property
    def curvature(self) -> Array:
        """For each pool and step, how fast a "price" part's price rises with it; 0 for the other kinds."""
        curvature = np.zeros((len(self.pools), self.steps))
        for part, pools, _ in self.spans():
            if part.kind == "price":
                curvature[pools] = part.form.quadratic.diagonal().reshape(-1, self.steps)
        return curvature

    def violation(self, totals: Array) -> float:
        """By how many kW these pool values break the rows that are written in the pools themselves."""
        worst = 0.0
        for form, pools in self._explicit:
            rows = form.rows @ totals[pools].ravel()
            worst = max(worst, np.max(np.maximum(rows - form.upper, form.lower - rows), initial=0.0))
        return worst

    def cost(self, totals: Array, x: Array | None) -> float:
        """The parts' cost at these pool values. A part with variables of its own needs them, as `x`."""
        cost = 0.0
        for part, pools, variables in self.spans():
            if not part.counted:
                continue
            if part.is_explicit:
                cost += part.form.cost(totals[pools].ravel())
            elif x is not None:
                cost += part.form.cost(x[variables])
        return cost

    @cached_property
    def _explicit(self) -> list[tuple[Form, slice]]:
        return [
            (part.form, pools) for part, pools, _ in self.spans() if part.is_explicit and len(part.form.lower)
        ]
