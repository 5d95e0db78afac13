"""Break the rows of an infeasible program as little as possible."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.errors import Unsolved
from p2p_cvx.solvers.general import solve
from p2p_cvx.solvers.highs import solve_linear
from p2p_cvx.solvers.program import Affine, ConicProgram, side_by_side


def least_breach(
    program: ConicProgram, rows: Indices, costs: Array, *, is_small: bool = True
) -> tuple[Array, Array]:
    """How far each row goes above (positive) or below its bounds, and its multiplier.

    Where several rows could give way, Clarabel breaks them all, which explains more. HiGHS is faster.
    """
    if not is_small and not (is_cheap := costs == costs.min()).all():
        with suppress(Unsolved):  # Mostly the cheapest rows suffice, and they are few.
            breach = np.zeros(len(rows))
            breach[is_cheap], duals = _least_breach(program, rows[is_cheap], costs[is_cheap], is_small)
            return breach, duals[rows]
    breach, duals = _least_breach(program, rows, costs, is_small)
    return breach, duals[rows]


def _least_breach(program: ConicProgram, rows: Indices, costs: Array, is_small: bool) -> tuple[Array, Array]:
    picks = sp.eye_array(len(program.lower), format="csc")[:, rows]
    slack = ConicProgram.free(np.tile(costs, 2))
    feasibility = program.replace(
        quadratic=sp.csr_array(program.quadratic.shape), linear=np.zeros(program.size)
    )
    whole = side_by_side([feasibility, slack]).replace(
        rows=sp.hstack([program.rows, -picks, picks], format="csr")
    )
    positive = sp.eye_array(whole.size, format="csr")[program.size :]
    whole = whole.subject_to(Affine.linear(positive), 0.0, np.inf)
    optimum = (solve if is_small or program.cones else solve_linear)(whole, priced=len(whole.lower))
    above, below = optimum.x[program.size :].reshape(2, -1)
    return above - below, _net_duals(program, optimum.multipliers[: len(program.lower)])


def _net_duals(program: ConicProgram, multipliers: Array) -> Array:
    """Two bounds that pin a variable can push against each other at will. Only the difference counts."""
    single = np.flatnonzero(np.diff(program.rows.indptr) == 1)
    bounds, duals = program.rows[single], multipliers.copy()
    net = (multipliers[single] @ bounds)[bounds.indices] / bounds.data
    duals[single] = multipliers[single].clip(np.minimum(net, 0), np.maximum(net, 0))
    return duals
