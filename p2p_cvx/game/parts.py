"""The operator's parts: convex templates over sums of the players' quantities."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from p2p_cvx.compiler.rules import compile_program
from p2p_cvx.model.errors import Bound
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.program import Affine, ConicProgram, at_each_step


@dataclass(frozen=True, eq=False)
class Quantity(Affine):
    """Something that every player has at every step, as a map of their variables: a row for each."""

    name: str


@dataclass(frozen=True)
class Aggregate:
    """The sum of one quantity over some players, with a value per step. Each member adds its *share*.

    Attributes:
        shares: As a map of the players' variables, member by member and step by step. Variables that were
            added later have no column.
        quantity: The name of what is summed.
        unit: How many of the shares' units one of the quantity's makes.
    """

    name: str
    players: tuple[int, ...]
    shares: Affine = field(compare=False)
    quantity: str = field(compare=False)
    unit: float = field(compare=False, default=1.0)

    @classmethod
    def of(cls, name: str, quantity: Quantity, players: Iterable[int], steps: int, unit: float = 1.0) -> Self:
        members = np.array(list(players), dtype=int)
        shares = quantity[at_each_step(members, steps)].times(unit)
        return cls(name, tuple(members.tolist()), shares, quantity.name, unit)

    def values(self, x: Array) -> Array:
        """The shares, with a row per member."""
        return self.shares.placed(0, len(x))(x).reshape(len(self.players), -1)


class Rule(NamedTuple):
    """A part's rows as the user wrote them, for the checks that do without the compiler.

    Attributes:
        totals: The CVXPY variable that stands for each aggregate.
        units: For each element of the constraints, what one kW of mismatch may come to in it.
    """

    totals: Sequence[Any]
    constraints: Sequence[Any]
    units: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatorPart:
    """Something that ties players together and is the operator's to keep.

    Attributes:
        kind: A "price" is a cost on the aggregates σ, ½ Σ curvature · σ². A "limit" only bounds them; its
            dual is its price. A "player" makes decisions of its own, as a network's operator does.
        program: Its program. The cost is hourly rates, summed over the steps, and counts in the potential.
        totals: The aggregates' values in that program: aggregate by aggregate, step by step.
        describe: Names a linear row of the program, given its place and whether the upper side is meant.
        rule: If a user wrote it.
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
    rule: Rule | None = None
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

    def without_cost(self) -> OperatorPart:
        free = ConicProgram.free(np.zeros(self.program.size))
        return replace(
            self, program=self.program.replace(quadratic=free.quadratic, linear=free.linear, constant=0.0)
        )

    @property
    def is_explicit(self) -> bool:
        """Whether its variables are the aggregates themselves."""
        matrix, size = self.totals.matrix, self.program.size
        return (
            matrix.shape[0] == size and not self.totals.offset.any() and not (matrix - sp.eye_array(size)).nnz
        )
