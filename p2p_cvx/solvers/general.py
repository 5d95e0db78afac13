"""Any convex program, by Clarabel or OSQP. When one fails, the other has a try."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Literal, TypeAlias

import numpy as np
import scipy.sparse as sp

from p2p_cvx.solvers.backends import ALMOST, Optimum, by_clarabel, by_osqp
from p2p_cvx.solvers.errors import Infeasible, Unbounded, Unsolved
from p2p_cvx.solvers.fines import cheapest_bounds
from p2p_cvx.solvers.presolve import presolve
from p2p_cvx.solvers.program import Affine, ConicProgram
from p2p_cvx.solvers.proofs import is_refuted
from p2p_cvx.solvers.scaling import FAR, Rescaled, without_far_bounds
from p2p_cvx.solvers.units import InUnits

SolverName: TypeAlias = Literal["clarabel", "osqp"]
OSQP_ACCURACY = 1e-7  # a first-order method gains further digits too slowly
FARTHER = (FAR, 1e9, 1e12)  # if far bounds do bind, the nearer ones come back first
FAR_FACTOR = 1e4  # times the largest flow: a bound beyond it costs the solver four of its digits


def solve(
    program: ConicProgram, *, priced: int = 0, solver: SolverName = "clarabel", accuracy: float = 1e-8
) -> Optimum:
    """Solve a program once, with the multipliers of its last `priced` rows."""
    scaled = InUnits.of(program, program.rows[len(program.lower) - priced :], priced)
    optimum = _solve_scaled(scaled.program, priced, solver, accuracy)
    if better := scaled.by_solution(optimum.x, priced):
        scaled, optimum = better, _solve_scaled(better.program, priced, solver, accuracy)
    return Optimum(scaled.restore(optimum.x), optimum.multipliers)


def _solve_scaled(program: ConicProgram, priced: int, solver: SolverName, accuracy: float) -> Optimum:
    smaller = presolve(program, priced)
    try:
        optimum = _avoiding_fines(smaller.program, solver, accuracy)
        optimum = optimum or solve_presolved(smaller.program, solver, accuracy)
    except Unsolved as failure:
        failure.columns = None if failure.columns is None else smaller.columns[failure.columns]
        raise
    multipliers = np.zeros(len(program.lower))
    multipliers[smaller.kept_rows] = optimum.multipliers[: len(smaller.kept_rows)]
    return Optimum(smaller.expand(optimum.x), multipliers[len(multipliers) - priced :])


def _avoiding_fines(program: ConicProgram, solver: SolverName, accuracy: float) -> Optimum | None:
    """The optimum with each fined variable held at its cheapest bound, if none is worth its fine there."""
    bounds = cheapest_bounds(program)
    if not len(fined := np.flatnonzero(~np.isnan(bounds))):
        return None
    held = Affine.linear(sp.eye_array(program.size, format="csr")[fined])
    is_own_bound = (np.diff(program.rows.indptr) == 1) & (abs(program.rows) @ ~np.isnan(bounds) > 0)
    free = program.replace(
        linear=np.where(np.isnan(bounds), program.linear, 0.0),
        lower=np.where(is_own_bound, -np.inf, program.lower),
        upper=np.where(is_own_bound, np.inf, program.upper),
    )
    with suppress(Unsolved):
        optimum = solve_presolved(free.subject_to(held, bounds[fined], bounds[fined]), solver, accuracy)
        multipliers, worth = np.split(optimum.multipliers, [len(program.lower)])
        if np.all(worth * np.sign(program.linear[fined]) <= np.abs(program.linear[fined])):
            return Optimum(np.where(np.isnan(bounds), optimum.x, bounds), multipliers)
    return None


def solve_presolved(
    program: ConicProgram, solver: SolverName = "clarabel", accuracy: float = 1e-8
) -> Optimum:
    """A bound such as 1e9 ruins a solver's arithmetic, so it is left out unless the solution breaks it."""
    if program.size == 0:
        return Optimum(np.zeros(0), np.zeros(len(program.lower)))
    tried = 0
    for far in FARTHER:
        if (left_out := without_far_bounds(program, far)[1]) not in (0, tried):
            tried = left_out
            if optimum := _without(program, far, solver, accuracy):
                break
    else:
        far, optimum = np.inf, _by_any_solver(program, solver, accuracy)
    # What is far depends on the units, which only a solution shows.
    in_equations = program.rows[program.lower == program.upper].indices
    nearer = FAR_FACTOR * np.abs(optimum.x[in_equations]).max(initial=0.0)
    if 0 < nearer < far and without_far_bounds(program, nearer)[1] > without_far_bounds(program, far)[1]:
        return _without(program, nearer, solver, accuracy) or optimum
    return optimum


def _without(program: ConicProgram, far: float, solver: SolverName, accuracy: float) -> Optimum | None:
    """The optimum without the far bounds, if it keeps them."""
    relaxed = without_far_bounds(program, far)[0]
    with suppress(Unsolved):
        optimum = _by_any_solver(relaxed, solver, accuracy)
        rows = program.rows @ optimum.x
        above, below = rows > program.upper, rows < program.lower
        if not np.any((above & np.isinf(relaxed.upper)) | (below & np.isinf(relaxed.lower))):
            return optimum
    return None


def _by_any_solver(original: ConicProgram, solver: SolverName, accuracy: float) -> Optimum:
    rescaled = Rescaled.of(original)
    program = rescaled.program
    attempts: list[Callable[[], Optimum]] = [
        lambda: by_clarabel(program, accuracy),
        lambda: by_clarabel(program, ALMOST * accuracy, cautious=True),
    ]
    if not program.cones:
        attempts.insert(0 if solver == "osqp" else 2, lambda: by_osqp(program, max(accuracy, OSQP_ACCURACY)))
    reasons = []
    for attempt in attempts:
        try:
            return rescaled.restore(attempt())
        except (Infeasible, Unbounded) as claim:
            if not is_refuted(claim, program):
                raise
            reasons.append(f"a solver wrongly called it {type(claim).__name__.lower()}")
        except Unsolved as failure:
            reasons.append(str(failure))
    raise Unsolved("; ".join(dict.fromkeys(reasons)))
