"""Scale a program's rows and variables so that one penalty suits all of its constraints."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.time import Array, Mask
from p2p_cvx.solvers.program import Affine, ConicProgram

SWEEPS, SETTLED = 4, 0.5  # scaling needs only the right order of size, which the first sweeps find


def equilibrated(program: ConicProgram, anchored: Mask) -> tuple[ConicProgram, Array]:
    """The program with its largest entries near 1, and each variable's unit in it.

    The `anchored` rows keep their units, and so set those of the rest. A cone's three rows share a factor.
    """
    conic, height = program.conic.matrix, len(anchored)
    indices = np.append(program.rows.indices, conic.indices)
    sizes = np.abs(np.append(program.rows.data, conic.data))
    starts = np.append(program.rows.indptr[:-1], program.rows.nnz + conic.indptr[::3])
    counts, anchored = np.diff(starts), np.pad(anchored, (0, len(program.cones)))
    row_of = np.repeat(np.arange(len(counts)), counts)
    telling = ((counts > 1) | anchored)[row_of]  # a bound says nothing of its variable's unit
    by_row, by_column = np.ones(len(counts)), np.ones(program.size)
    for _ in range(SWEEPS):
        largest = np.zeros(program.size)
        np.maximum.at(largest, indices, sizes * telling * by_row[row_of])
        by_column = 1 / np.where(largest > 0, largest, 1.0)
        largest = np.maximum.reduceat(sizes * by_column[indices], starts[:-1])
        settled, by_row = by_row, np.where(anchored, 1.0, 1 / largest)
        if np.allclose(settled[counts > 1], by_row[counts > 1], rtol=SETTLED):
            break
    by_row, by_cone = by_row[:height], by_row[height:].repeat(3)
    scaled = program.replace(
        quadratic=_scaled(program.quadratic, by_column, by_column),
        linear=program.linear * by_column,
        rows=_scaled(program.rows, by_row, by_column),
        lower=program.lower * by_row,
        upper=program.upper * by_row,
        conic=Affine(_scaled(conic, by_cone, by_column), program.conic.offset * by_cone),
    )
    return scaled, by_column


def _scaled(matrix: sp.csr_array, by_row: Array, by_column: Array) -> sp.csr_array:
    data = matrix.data * by_row.repeat(np.diff(matrix.indptr)) * by_column[matrix.indices]
    return sp.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
