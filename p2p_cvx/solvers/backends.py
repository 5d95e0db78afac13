"""One call of Clarabel or of OSQP. What they say of a program without a solution is not yet checked."""

from __future__ import annotations

from dataclasses import dataclass

import clarabel
import numpy as np
import osqp
import scipy.sparse as sp

from p2p_cvx.model.time import Array
from p2p_cvx.solvers.errors import Infeasible, Unbounded, Unsolved
from p2p_cvx.solvers.program import ConicProgram

REFINED_BELOW = 10_000  # variables; in larger programs Clarabel's refinement costs more than it gains
ALMOST = 100  # times the accuracy: what a second try, or "almost solved", must still reach
CAUTIOUS_STEP, CAUTIOUS_ITERATIONS = 0.8, 500  # a second try keeps further from the cones' boundaries
OSQP_ITERATIONS = 200_000
RUNNING_AWAY = 0.01  # of an unbounded ray's largest entry; smaller ones are the solver's rounding


@dataclass(frozen=True, eq=False)
class Optimum:
    """A solution. A row's multiplier is the fall in cost per unit that both of its bounds rise."""

    x: Array
    multipliers: Array


def by_clarabel(program: ConicProgram, accuracy: float, *, cautious: bool = False) -> Optimum:
    equal = program.lower == program.upper
    capped, floored = ~equal & np.isfinite(program.upper), ~equal & np.isfinite(program.lower)
    matrix = sp.vstack(
        [program.rows[equal], program.rows[capped], -program.rows[floored], -program.conic.matrix]
    )
    bounds = np.concatenate(
        [program.upper[equal], program.upper[capped], -program.lower[floored], program.conic.offset]
    )
    cones = [
        clarabel.ZeroConeT(int(equal.sum())),
        clarabel.NonnegativeConeT(int(capped.sum() + floored.sum())),
    ]
    cones += [getattr(clarabel, cone.name)(*cone.arguments) for cone in program.cones]

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = (
        ALMOST * accuracy
    )
    # On markets these beat the defaults by up to four times. Small programs keep the safer refinement.
    settings.direct_solve_method = "qdldl"
    settings.iterative_refinement_enable = cautious or program.size < REFINED_BELOW
    if cautious:
        settings.max_step_fraction, settings.max_iter = CAUTIOUS_STEP, CAUTIOUS_ITERATIONS
        settings.equilibrate_enable = False
    quadratic = sp.triu(program.quadratic, format="csc")
    data = quadratic, program.linear, sp.csc_array(matrix), bounds, cones
    try:
        answer = clarabel.DefaultSolver(*data, settings).solve()
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's panic is no Exception, and cannot be imported.
            raise
        raise Unsolved(f"Clarabel broke down: {error}") from None

    status, x = str(answer.status).removeprefix("Almost"), np.array(answer.x)
    if status == "PrimalInfeasible":
        raise Infeasible
    if status == "DualInfeasible":
        raise running_away(x)
    if status != "Solved":
        raise Unsolved(f"Clarabel: {answer.status}")
    duals = np.split(np.array(answer.z), np.cumsum([equal.sum(), capped.sum(), floored.sum()]))
    multipliers = np.zeros(len(equal))
    multipliers[equal] = duals[0]
    multipliers[capped] += duals[1]
    multipliers[floored] -= duals[2]
    return Optimum(x, multipliers)


def by_osqp(program: ConicProgram, accuracy: float) -> Optimum:
    solver = osqp.OSQP()
    quadratic, rows = sp.csc_matrix(sp.triu(program.quadratic)), sp.csc_matrix(program.rows)
    for matrix in quadratic, rows:
        matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    settings = {"eps_abs": accuracy, "eps_rel": accuracy, "max_iter": OSQP_ITERATIONS, "verbose": False}
    try:
        solver.setup(quadratic, program.linear, rows, program.lower, program.upper, **settings)
    except osqp.OSQPException as error:
        raise Unsolved(f"OSQP: error {error} in its set-up") from None
    answer = solver.solve(raise_error=False)
    if answer.info.status == "primal infeasible":
        raise Infeasible
    if answer.info.status == "dual infeasible":
        raise running_away(answer.dual_inf_cert)
    if answer.info.status != "solved":
        raise Unsolved(f"OSQP: {answer.info.status}")
    return Optimum(answer.x, answer.y)


def running_away(ray: Array) -> Unbounded:
    """Blame the variables that run away along the ray."""
    return Unbounded(columns=np.flatnonzero(np.abs(ray) >= RUNNING_AWAY * np.abs(ray).max()))
