"""Any convex program, by Clarabel or OSQP. When one fails, the other has a try."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import clarabel
import numpy as np
import osqp
import scipy.sparse as sp

from p2p_cvx.model.time import Array
from p2p_cvx.solvers.errors import Infeasible, Unbounded, Unsolved
from p2p_cvx.solvers.presolve import presolve
from p2p_cvx.solvers.program import ConicProgram

SolverName: TypeAlias = Literal["clarabel", "osqp"]
REFINED_BELOW = 10_000  # variables; in larger programs Clarabel's refinement costs more than it gains
ALMOST = 100  # times the accuracy: what a second try, or "almost solved", must still reach
CAUTIOUS_STEP, CAUTIOUS_ITERATIONS = 0.8, 500  # a second try keeps further from the cones' boundaries
OSQP_ACCURACY, OSQP_ITERATIONS = 1e-7, 200_000  # a first-order method gains further digits too slowly
RUNNING_AWAY = 0.01  # of an unbounded ray's largest entry; smaller ones are the solver's rounding


@dataclass(frozen=True, eq=False)
class Optimum:
    """A solution. A row's multiplier is the fall in cost per unit that both of its bounds rise."""

    x: Array
    multipliers: Array


def solve(
    program: ConicProgram, *, priced: int = 0, solver: SolverName = "clarabel", accuracy: float = 1e-8
) -> Optimum:
    """Solve a program once, with the multipliers of its last `priced` rows."""
    smaller = presolve(program, priced)
    try:
        optimum = solve_presolved(smaller.program, solver, accuracy)
    except Unsolved as failure:
        failure.columns = None if failure.columns is None else smaller.columns[failure.columns]
        raise
    multipliers = np.zeros(len(program.lower))
    multipliers[smaller.kept_rows] = optimum.multipliers[: len(smaller.kept_rows)]
    return Optimum(smaller.expand(optimum.x), multipliers[len(multipliers) - priced :])


def solve_presolved(
    program: ConicProgram, solver: SolverName = "clarabel", accuracy: float = 1e-8
) -> Optimum:
    if program.size == 0:
        return Optimum(np.zeros(0), np.zeros(len(program.lower)))
    attempts: list[Callable[[], Optimum]] = [
        lambda: by_clarabel(program, accuracy),
        lambda: by_clarabel(program, ALMOST * accuracy, cautious=True),
    ]
    if not program.cones:
        attempts.insert(0 if solver == "osqp" else 2, lambda: by_osqp(program, max(accuracy, OSQP_ACCURACY)))
    reasons = []
    for attempt in attempts:
        try:
            return attempt()
        except (Infeasible, Unbounded):
            raise
        except Unsolved as failure:
            reasons.append(str(failure))
    raise Unsolved("; ".join(dict.fromkeys(reasons)))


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
    answer = clarabel.DefaultSolver(
        quadratic, program.linear, sp.csc_array(matrix), bounds, cones, settings
    ).solve()

    status, x = str(answer.status).removeprefix("Almost"), np.array(answer.x)
    if status == "PrimalInfeasible":
        raise Infeasible
    if status == "DualInfeasible":
        raise _unbounded(program, x)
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
    solver.setup(quadratic, program.linear, rows, program.lower, program.upper, **settings)
    answer = solver.solve(raise_error=False)
    if answer.info.status == "primal infeasible":
        raise Infeasible
    if answer.info.status == "dual infeasible":
        raise _unbounded(program, answer.dual_inf_cert)
    if answer.info.status != "solved":
        raise Unsolved(f"OSQP: {answer.info.status}")
    return Optimum(answer.x, answer.y)


def _unbounded(program: ConicProgram, ray: Array) -> Unbounded:
    """Blame the variables that run away along the ray."""
    return Unbounded(columns=np.flatnonzero(np.abs(ray) >= RUNNING_AWAY * np.abs(ray).max()))
