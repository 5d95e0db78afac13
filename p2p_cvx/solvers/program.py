"""A convex program as sparse matrices: what every template compiles to."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.time import Array, Indices


@dataclass(frozen=True, eq=False)
class Affine:
    """The map x ↦ matrix · x + offset."""

    matrix: sp.csr_array
    offset: Array

    @classmethod
    def linear(cls, matrix: Any) -> Affine:
        matrix = sp.csr_array(matrix)
        return cls(matrix, np.zeros(matrix.shape[0]))

    @classmethod
    def constant(cls, offset: Array, columns: int) -> Affine:
        return cls(sp.csr_array((len(offset), columns)), offset)

    def __call__(self, x: Array) -> Array:
        return self.matrix @ x + self.offset

    def __len__(self) -> int:
        return len(self.offset)

    def __getitem__(self, rows: Any) -> Affine:
        if (
            isinstance(rows, np.ndarray)
            and rows.dtype.kind == "i"
            and np.array_equal(rows, np.arange(len(self)))
        ):
            return self
        return Affine(self.matrix[rows], self.offset[rows])

    def __add__(self, other: Affine) -> Affine:
        return Affine(self.matrix + other.matrix, self.offset + other.offset)

    def __sub__(self, other: Affine) -> Affine:
        return Affine(self.matrix - other.matrix, self.offset - other.offset)

    def times(self, factor: float) -> Affine:
        return self if factor == 1 else Affine(self.matrix * factor, self.offset * factor)

    def combined(self, weights: Any) -> Affine:
        """The map whose rows are `weights` times these."""
        matrix = weights @ self.matrix
        return Affine(
            matrix if isinstance(matrix, sp.csr_array) else sp.csr_array(matrix), weights @ self.offset
        )

    def summed(self, groups: Indices, count: int) -> Affine:
        """The map with `count` rows, to whose row groups[k] this one's row k is added."""
        matrix = self.matrix
        rows = np.repeat(groups.astype(np.int32), np.diff(matrix.indptr))
        total = sp.csr_array((matrix.data, (rows, matrix.indices)), (count, matrix.shape[1]))
        return Affine(total, np.bincount(groups, self.offset, count).astype(float, copy=False))

    def placed(self, first: int, columns: int) -> Affine:
        """The same map, where its variables start at `first` in a longer vector."""
        if (matrix := self.matrix).shape[1] == columns:
            return self
        moved = sp.csr_array((matrix.data, matrix.indices + first, matrix.indptr), (len(self), columns))
        return Affine(moved, self.offset)

    def extent(self, least: Array, most: Array) -> tuple[Array, Array]:
        """Each row's lowest and highest value, for variables within these bounds."""
        rising, falling = self.matrix.maximum(0).copy(), self.matrix.minimum(0).copy()
        for part in rising, falling:
            part.eliminate_zeros()  # Older SciPy keeps them, and zero times no bound is NaN.
        return self.offset + rising @ least + falling @ most, self.offset + rising @ most + falling @ least

    @property
    def varies(self) -> Any:
        """Which rows depend on a variable."""
        return np.diff(self.matrix.indptr) > 0


class Cone(NamedTuple):
    """A cone by Clarabel's name for it, the arguments of its constructor, and how many rows it takes."""

    name: str
    arguments: tuple[Any, ...]
    rows: int


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """Minimise ½ xᵀ·quadratic·x + linearᵀx + constant, where lower ≤ rows·x ≤ upper and conic(x) ∈ cones."""

    quadratic: sp.csr_array
    linear: Array
    constant: float
    rows: sp.csr_array
    lower: Array
    upper: Array
    conic: Affine
    cones: tuple[Cone, ...] = ()

    @classmethod
    def free(cls, linear: Array, curvature: Array | None = None) -> ConicProgram:
        """Unconstrained variables, each with its own linear and quadratic cost."""
        size = len(linear)
        quadratic = (
            sp.csr_array((size, size)) if curvature is None else sp.diags_array(curvature, format="csr")
        )
        nothing = Affine.constant(np.zeros(0), size)
        return cls(quadratic, linear, 0.0, nothing.matrix, nothing.offset, nothing.offset, nothing)

    @property
    def size(self) -> int:
        return len(self.linear)

    def replace(self, **changes: Any) -> ConicProgram:
        return dataclasses.replace(self, **changes)

    def subject_to(self, values: Affine, lower: Any, upper: Any) -> ConicProgram:
        """The program with lower ≤ values(x) ≤ upper as further, last rows."""
        return self.replace(
            rows=sp.vstack([self.rows, values.matrix], format="csr"),
            lower=np.concatenate([self.lower, lower - values.offset]),
            upper=np.concatenate([self.upper, upper - values.offset]),
        )

    def costs(self, x: Array) -> Array:
        """Each variable's share of the cost, without the constant."""
        return x * (self.linear + 0.5 * (self.quadratic @ x))

    def cost(self, x: Array) -> float:
        return float(self.costs(x).sum()) + self.constant

    def restricted(self, columns: Indices, *, with_constants: bool = False) -> ConicProgram:
        """The program in some variables that no row, cone or cost ties to the others.

        Args:
            with_constants: Also keep the constant cost, and the rows and cones that hold no variable at all.
        """
        rows, conic = self.rows[:, columns], self.conic.matrix[:, columns]
        used = np.diff(rows.indptr) > 0
        cone_of_row = self.cone_of_row
        kept = np.unique(cone_of_row[np.diff(conic.indptr) > 0])
        if with_constants:
            used |= np.diff(self.rows.indptr) == 0
            kept = np.union1d(kept, np.setdiff1d(cone_of_row, cone_of_row[self.conic.varies]))
        return ConicProgram(
            self.quadratic[columns][:, columns],
            self.linear[columns],
            self.constant if with_constants else 0.0,
            rows[used],
            self.lower[used],
            self.upper[used],
            Affine(conic, self.conic.offset)[np.isin(cone_of_row, kept)],
            tuple(self.cones[cone] for cone in kept),
        )

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the most that the one-variable rows allow each variable."""
        return self.bounds_from(np.flatnonzero(np.diff(self.rows.indptr) == 1))

    def bounds_from(self, rows: Indices) -> tuple[Array, Array]:
        """The same, by only these of those rows."""
        entry = self.rows.indptr[rows].astype(np.intp)
        column, factor = self.rows.indices[entry].astype(np.intp), self.rows.data[entry]
        ends = self.lower[rows] / factor, self.upper[rows] / factor
        least, most = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        np.maximum.at(least, column, np.where(factor > 0, *ends))
        np.minimum.at(most, column, np.where(factor > 0, *ends[::-1]))
        least.flags.writeable = most.flags.writeable = False
        return least, most

    @property
    def cone_of_row(self) -> Indices:
        return np.repeat(np.arange(len(self.cones)), [cone.rows for cone in self.cones])


NOTHING = ConicProgram.free(np.zeros(0))


def side_by_side(programs: Sequence[ConicProgram]) -> ConicProgram:
    """Independent programs as one, their variables and rows in order."""
    if not programs:
        return NOTHING
    return ConicProgram(
        diagonal_blocks([program.quadratic for program in programs]),
        np.concatenate([program.linear for program in programs]),
        float(sum(program.constant for program in programs)),
        diagonal_blocks([program.rows for program in programs]),
        np.concatenate([program.lower for program in programs]),
        np.concatenate([program.upper for program in programs]),
        apart([program.conic for program in programs]),
        tuple(cone for program in programs for cone in program.cones),
    )


def apart(maps: Sequence[Affine]) -> Affine:
    """Maps of separate variables as one."""
    return Affine(diagonal_blocks([m.matrix for m in maps]), np.concatenate([[], *(m.offset for m in maps)]))


def stacked(maps: Sequence[Affine]) -> Affine:
    """Maps of the same variables as one."""
    matrix = _one_below_another([m.matrix for m in maps], [0] * len(maps), maps[0].matrix.shape[1])
    return Affine(matrix, np.concatenate([m.offset for m in maps]))


def placed_together(maps: Sequence[Affine], firsts: Sequence[int], columns: int) -> Affine:
    """`stacked`, where each map's variables start at its entry of `firsts` in a longer vector."""
    matrix = _one_below_another([m.matrix for m in maps], firsts, columns)
    return Affine(matrix, np.concatenate([m.offset for m in maps]))


def diagonal_blocks(blocks: Sequence[sp.csr_array]) -> sp.csr_array:
    """As `scipy.sparse.block_diag`, without its detour through coordinates."""
    columns = np.cumsum([0, *(block.shape[1] for block in blocks)])
    return _one_below_another(blocks, columns.tolist(), int(columns[-1]))


def _one_below_another(blocks: Sequence[sp.csr_array], firsts: Sequence[int], columns: int) -> sp.csr_array:
    entries = np.cumsum([0, *(block.nnz for block in blocks)])
    nothing = np.zeros(0, dtype=np.int32)
    data = np.concatenate([[], *(block.data for block in blocks)])
    indices = np.concatenate([nothing, *(b.indices + at for b, at in zip(blocks, firsts, strict=False))])
    ends = (block.indptr[1:] + int(at) for block, at in zip(blocks, entries, strict=False))
    pointers = np.concatenate([np.zeros(1, dtype=np.int32), *ends])
    return sp.csr_array((data, indices, pointers), shape=(len(pointers) - 1, columns))


def summing(groups: Indices, count: int, weights: Any = 1.0) -> sp.csr_array:
    """The matrix that adds entry k, weighted, to row groups[k]."""
    groups = np.asarray(groups, np.int32)
    order, starts = np.argsort(groups, kind="stable"), np.zeros(count + 1, np.int32)
    np.cumsum(np.bincount(groups, minlength=count), out=starts[1:])
    data = np.full(len(groups), float(weights)) if np.isscalar(weights) else np.asarray(weights, float)[order]  # type: ignore[arg-type]
    return sp.csr_array((data, order.astype(np.int32), starts), (count, len(groups)))


def picking(columns: Any, size: int) -> Affine:
    """The map to some of so many variables."""
    count = len(columns)
    return Affine.linear(sp.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, size)))


def at_each_step(items: Indices, steps: int) -> Indices:
    """The rows of these items, where each item has `steps` rows in a row."""
    return (np.asarray(items, dtype=np.int64)[:, None] * steps + np.arange(steps)).ravel()
