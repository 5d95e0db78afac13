"""Check a solver's claim that a program has no solution, by solving an easier one."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from p2p_cvx.solvers.backends import by_clarabel
from p2p_cvx.solvers.errors import Infeasible, Unbounded, Unsolved
from p2p_cvx.solvers.presolve import exceeds
from p2p_cvx.solvers.program import Affine, ConicProgram

ACCURACY = 1e-9
DESCENT = 1e-7
"""Of the largest cost per unit: along a true ray the cost falls by more than this."""


def is_refuted(claim: Infeasible | Unbounded, program: ConicProgram) -> bool:
    """Whether the claim is shown to be false."""
    try:
        return _has_a_point(program) if isinstance(claim, Infeasible) else not _has_a_ray(program)
    except Unsolved:
        return False


def is_unbounded(program: ConicProgram) -> bool:
    """Whether it is shown that the cost falls without end, if there is a solution at all."""
    try:
        return _has_a_ray(program)
    except Unsolved:
        return False


def _has_a_point(program: ConicProgram) -> bool:
    """Without a cost, a cost of odd size cannot mislead the solver."""
    free = program.replace(quadratic=sp.csr_array(program.quadratic.shape), linear=np.zeros(program.size))
    rows = program.rows @ by_clarabel(free, ACCURACY).x
    slack = 100 * ACCURACY
    return not np.any(exceeds(rows - slack, program.upper) | exceeds(program.lower, rows + slack))


def _has_a_ray(program: ConicProgram) -> bool:
    """A direction in which the cost falls and no bound is ever met. The sizes of the bounds play no part."""
    if not program.linear.any():
        return False
    cost, curved = program.linear / np.abs(program.linear).max(), program.quadratic.diagonal()
    flat = sp.diags_array(1 / curved[curved > 0]) @ program.quadratic[curved > 0]
    directions = program.replace(
        quadratic=sp.csr_array(program.quadratic.shape),
        linear=cost,
        lower=np.where(np.isfinite(program.lower), 0.0, -np.inf),
        upper=np.where(np.isfinite(program.upper), 0.0, np.inf),
        conic=Affine.linear(program.conic.matrix),
    )
    directions = directions.subject_to(Affine.linear(flat), 0.0, 0.0)
    directions = directions.subject_to(Affine.linear(sp.eye_array(program.size)), -1.0, 1.0)
    return bool(cost @ by_clarabel(directions, ACCURACY).x < -DESCENT)
