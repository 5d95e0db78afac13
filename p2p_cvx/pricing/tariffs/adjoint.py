"""How a convex program's solution moves with its linear costs, from its optimality conditions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import qdldl
import scipy.sparse as sp

from p2p_cvx.model.time import Array
from p2p_cvx.solvers.program import Cone, ConicProgram

REGULARISATION = 1e-7
"""Of the rows, so that dependent ones can be factorised. Refinement takes it out again."""
LEAST_DAMPING = 1e-6  # keeps the matrix quasi-definite where costs are linear
REFINEMENTS = 4  # each takes most of the remaining effect of those two shifts out


class Face(NamedTuple):
    """A cone's boundary near a point: normals to hold, and the curvature that belongs to a single normal."""

    rows: slice
    normals: Array
    curvature: Array = np.zeros((0, 0))


class Adjoint:
    """The optimality conditions on the active set, [H Aᵀ; A 0], factorised once.

    Where many solutions are equally good the matrix is singular. Damping then picks the least move.

    Args:
        x: A solution.
        slack: For each row, how near its bound counts as on it, in units of the variables.
        cone_slack: The same for the cones.
        penalty: A typical curvature.
        damping: Added to every variable's curvature, as a share of `penalty`. With 0 the result is exact.
    """

    def __init__(
        self,
        program: ConicProgram,
        x: Array,
        *,
        slack: Array,
        cone_slack: float,
        penalty: float,
        damping: float = 0.0,
    ) -> None:
        self._penalty, self._damping = penalty, damping
        active = _active_rows(program, x, slack)
        single = np.diff(active.indptr) == 1
        self._free = np.setdiff1d(np.arange(program.size), active[single].indices)
        faces = list(_faces(program, x, cone_slack))
        faces.sort(key=lambda face: not face.curvature.size)
        normals = [sp.csr_array(face.normals) @ program.conic.matrix[face.rows] for face in faces]
        rows = sp.vstack([*normals, active[~single]], format="csr")[:, self._free]
        sizes = _row_sizes(rows)
        self._rows = sp.diags_array(1 / sizes) @ rows
        self._factorise(program.quadratic)
        if curved := [face for face in faces if face.curvature.size]:
            duals = (
                self._solve(-(program.linear + program.quadratic @ x))[len(self._free) :] * penalty / sizes
            )
            self._factorise(program.quadratic + _bending(program, curved, duals))

    def gradient(self, weights: Array) -> Array:
        """The derivative of weights · x in each variable's linear cost."""
        gradient = np.zeros(len(weights))
        gradient[self._free] = -self._solve(weights)[: len(self._free)]
        return gradient

    def _factorise(self, hessian: sp.csr_array) -> None:
        free, rows = self._free, self._rows
        curvature = hessian[free][:, free] / self._penalty + self._damping * sp.eye_array(len(free))
        self._matrix = sp.block_array([[curvature, rows.T], [rows, None]], format="csc")
        shift = np.repeat([LEAST_DAMPING, -REGULARISATION], [len(free), rows.shape[0]])
        self._factors = (
            qdldl.Solver(sp.csc_matrix(self._matrix + sp.diags_array(shift))) if len(free) else None
        )

    def _solve(self, weights: Array) -> Array:
        right = np.pad(weights[self._free] / self._penalty, (0, self._rows.shape[0]))
        solution = np.zeros(len(right))
        if self._factors is None:
            return solution
        for _ in range(REFINEMENTS):
            solution += self._factors.solve(right - self._matrix @ solution)
        return solution


def _row_sizes(rows: sp.csr_array) -> Array:
    sizes = np.sqrt(rows.power(2).sum(axis=1))
    return np.where(sizes > 0, sizes, 1.0)


def _active_rows(program: ConicProgram, x: Array, slack: Array) -> sp.csr_array:
    values = program.rows @ x
    room = np.minimum(values - program.lower, program.upper - values)
    rows = program.rows[room <= slack * _row_sizes(program.rows)]
    rows.eliminate_zeros()
    return rows


def _bending(program: ConicProgram, faces: list[Face], duals: Array) -> sp.csr_array:
    """The cones' part of the Lagrangian's Hessian."""
    rows = program.conic.matrix[
        np.concatenate([np.arange(face.rows.start, face.rows.stop) for face in faces])
    ]
    blocks = [max(float(dual), 0.0) * face.curvature for face, dual in zip(faces, duals, strict=False)]
    return rows.T @ sp.block_diag([*map(sp.coo_array, blocks)], format="csr") @ rows


def _faces(program: ConicProgram, x: Array, slack: float) -> Iterator[Face]:
    """The cones that bind. At a corner, and in a kind of cone without a formula here, all rows are held."""
    values, first = program.conic(x), 0
    for cone in program.cones:
        rows = slice(first, first := first + cone.rows)
        if (boundary := _boundary(cone, values[rows], slack)) is None:
            yield Face(rows, np.eye(cone.rows))
        elif boundary[0] >= -slack:
            yield Face(rows, boundary[1][None], boundary[2])


def _boundary(cone: Cone, s: Array, slack: float) -> tuple[float, Array, Array] | None:
    """The value, gradient and Hessian of a convex h for which the cone is h(s) ≤ 0."""
    if cone.name == "SecondOrderConeT":
        if s[0] <= slack:
            return None
        length = max(float(np.linalg.norm(s[1:])), slack)
        unit = s[1:] / length
        across = np.pad(np.eye(len(unit)) - np.outer(unit, unit), (1, 0))
        return length - s[0], np.append(-1.0, unit), across / length
    if cone.name == "ExponentialConeT" and min(s[1:]) > 0:
        logarithm, bend = np.log(s[2] / s[1]), np.array([0.0, 1.0, -s[1] / s[2]])
        return s[0] - s[1] * logarithm, np.array([1.0, 1 - logarithm, bend[2]]), np.outer(bend, bend) / s[1]
    if cone.name == "PowerConeT" and min(s[:2]) > slack:
        share = cone.arguments[0]
        mean, bend = s[0] ** share * s[1] ** (1 - share), np.array([1 / s[0], -1 / s[1], 0.0])
        normal = np.array([-share * mean / s[0], -(1 - share) * mean / s[1], np.sign(s[2])])
        return abs(s[2]) - mean, normal, share * (1 - share) * mean * np.outer(bend, bend)
    return None
