"""The operator's parts: convex templates over sums of the players' quantities."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
import scipy.sparse as sp

from p2p_cvx.compiler.rules import compile_program
from p2p_cvx.model.errors import Bound
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.program import Affine, ConicProgram, at_each_step


@dataclass(frozen=True)
class Aggregate:
    """The sum of one quantity over some players, with a value per step. Each member adds its *share*.

    Attributes:
        shares: As a map of the players' variables, member by member and step by step. Variables that were
            added later have no column.
    """

    name: str
    players: tuple[int, ...]
    shares: Affine = field(compare=False)

    @classmethod
    def of(cls, name: str, quantity: Affine, players: Iterable[int], steps: int) -> Aggregate:
        """`quantity` has a row for every player and step."""
        members = np.array(list(players), dtype=int)
        return cls(name, tuple(members.tolist()), quantity[at_each_step(members, steps)])

    def values(self, x: Array) -> Array:
        """The shares, with a row per member."""
        return self.shares.placed(0, len(x))(x).reshape(len(self.players), -1)


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatorPart:
    """Something that ties players together and is the operator's to keep.

    Attributes:
        kind: A "price" is a cost on the aggregates σ, ½ Σ curvature · σ². A "limit" only bounds them; its
            dual is its price. A "player" makes decisions of its own, as a network's operator does.
        program: Its program. The cost is hourly rates, summed over the steps, and counts in the potential.
        totals: The aggregates' values in that program: aggregate by aggregate, step by step.
        describe: Names a linear row of the program, given its place and whether the upper side is meant.
        counted: False keeps its cost out of the potential, for a term that only steers.
        own_curvature: Of a "price": how much of it each member's own program holds for its share alone.
        opening_price: A first guess of the aggregates' prices.
    """

    name: str
    kind: Literal["price", "limit", "player"]
    aggregates: tuple[Aggregate, ...]
    program: ConicProgram
    totals: Affine
    describe: Callable[[int, bool], Bound] | None = None
    counted: bool = True
    own_curvature: Array | float = 0.0
    opening_price: Array | float = 0.0

    @classmethod
    def from_rows(cls, *, rows: Any, lower: Array, upper: Array, **fields: Any) -> Self:
        """lower ≤ rows · totals ≤ upper. Scale each row to kW: its violation counts as mismatch."""
        size = rows.shape[1]
        program = ConicProgram.free(np.zeros(size)).subject_to(Affine.linear(rows), lower, upper)
        program.rows.eliminate_zeros()
        return cls(program=program, totals=Affine.linear(sp.eye_array(size)), **fields)

    @classmethod
    def from_cvxpy(
        cls, *, totals: Any, cost: Any = 0.0, constraints: Sequence[Any] = (), **fields: Any
    ) -> OperatorPart:
        """Any convex template. `totals` is an affine expression of shape (aggregates, steps)."""
        program, values = compile_program(cost, constraints, totals)
        return cls(program=program, totals=values, **fields)

    @property
    def is_explicit(self) -> bool:
        """Whether its variables are the aggregates themselves."""
        matrix, size = self.totals.matrix, self.program.size
        return (
            matrix.shape[0] == size and not self.totals.offset.any() and not (matrix - sp.eye_array(size)).nnz
        )
