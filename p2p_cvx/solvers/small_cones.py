"""Rewrite a program so that each cone has three short rows, as the Newton kernel needs."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.time import Mask
from p2p_cvx.solvers.program import Affine, Cone, ConicProgram, side_by_side, stacked
from p2p_cvx.solvers.projections import EXPONENTIAL, POWER, SECOND_ORDER

KINDS = {"SecondOrderConeT": SECOND_ORDER, "ExponentialConeT": EXPONENTIAL, "PowerConeT": POWER}
LONGEST_ROW = 3
"""All variables of a cone are tied to one another in the Newton matrix, so a longer row gets its own."""


def in_other_cones(program: ConicProgram) -> Mask:
    """Which variables are in a cone that cannot be written so."""
    is_other = np.array([cone.name not in KINDS for cone in program.cones], dtype=bool)
    found = np.zeros(program.size, dtype=bool)
    found[program.conic.matrix[is_other[program.cone_of_row]].indices] = True
    return found


def with_small_cones(program: ConicProgram) -> ConicProgram:
    """The same program. Any new variables come after its own, and any new rows before its own."""
    return _with_short_rows(_in_threes(program)) if program.cones else program


def _in_threes(program: ConicProgram) -> ConicProgram:
    """A long norm becomes a tree: ‖(a, b, c)‖ ≤ t holds if ‖(a, b)‖ ≤ u and ‖(u, c)‖ ≤ t for some u."""
    sizes = np.array([cone.rows for cone in program.cones])
    if np.all(sizes == 3):
        return program
    starts, zero = np.cumsum(sizes) - sizes, len(program.conic)
    triples, added = [starts[sizes == 3, None] + np.arange(3)], 0
    for size in np.unique(sizes[sizes != 3]):
        head = starts[sizes == size, None]
        tail = np.pad(head + np.arange(1, size), [(0, 0), (0, max(3 - size, 0))], constant_values=zero)
        while tail.shape[1] > 2:
            paired = 2 * (tail.shape[1] // 2)
            pairs = tail[:, :paired].reshape(-1, 2)
            norms, added = zero + 1 + added + np.arange(len(pairs)), added + len(pairs)
            triples.append(np.column_stack([norms, pairs]))
            tail = np.hstack([norms.reshape(len(tail), -1), tail[:, paired:]])
        triples.append(np.hstack([head, tail]))
    larger = side_by_side([program, ConicProgram.free(np.zeros(added))])
    new = Affine.linear(sp.eye_array(added, larger.size, k=program.size))
    rows, picks = stacked([larger.conic, Affine.constant(np.zeros(1), larger.size), new]), np.vstack(triples)
    kept = tuple(cone for cone in program.cones if cone.rows == 3)
    cones = kept + (Cone("SecondOrderConeT", (3,), 3),) * (len(picks) - len(kept))
    return larger.replace(conic=rows[picks.ravel()], cones=cones)


def _with_short_rows(program: ConicProgram) -> ConicProgram:
    long = np.flatnonzero(np.diff(program.conic.matrix.indptr) > LONGEST_ROW)
    if not len(long):
        return program
    larger = side_by_side([program, ConicProgram.free(np.zeros(len(long)))])
    new, picks = (
        Affine.linear(sp.eye_array(len(long), larger.size, k=program.size)),
        np.arange(len(larger.conic)),
    )
    picks[long] = len(picks) + np.arange(len(long))
    ties = larger.conic[long] - new
    return larger.replace(
        rows=sp.vstack([ties.matrix, larger.rows], format="csr"),
        lower=np.append(-ties.offset, larger.lower),
        upper=np.append(-ties.offset, larger.upper),
        conic=stacked([larger.conic, new])[picks],
    )
