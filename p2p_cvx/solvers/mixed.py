"""Programs in which some variables must be whole numbers: by HiGHS if they are linear, and else by SCIP."""

from __future__ import annotations

from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.errors import Infeasible, Unbounded, Unsolved
from p2p_cvx.solvers.program import ConicProgram, picking, side_by_side

GAP = 1e-6
"""Between the best solution and its bound, as a share of the cost. A result promises far less."""
INFEASIBLE, UNBOUNDED = 2, 3
MOST_CUTS = 4
"""Rounds of further tangents. The bound holds after any number, and these only tighten it."""


class Mixed(NamedTuple):
    """The best solution that was found, its cost, and a bound below which no solution lies."""

    x: Array
    cost: float
    bound: float


def solve_mixed(program: ConicProgram, integers: Indices, seconds: float = np.inf) -> Mixed:
    if not (program.cones or program.quadratic.count_nonzero()):
        return _by_highs(program, integers, seconds)
    if find_spec("pyscipopt") is None:
        raise MarketError(
            "on/off decisions with quadratic costs or cones need the solver SCIP; run: pip install pyscipopt"
        )
    from p2p_cvx.solvers.scip import by_scip

    x, bound = by_scip(program, integers, GAP, seconds)
    x[integers] = x[integers].round()
    return Mixed(x, program.cost(x), bound)


def solve_near(program: ConicProgram, integers: Indices, centre: Array, reach: float) -> Mixed:
    """As `solve_mixed`, but costs that are sums of squares need no SCIP: tangents stand for them.

    The first tangents lie at `centre`, and at some shares of `reach` around it.
    """
    curvature = program.quadratic.diagonal()
    curved = np.flatnonzero(curvature)
    if program.cones or program.quadratic.count_nonzero() != len(curved) or not len(curved):
        return solve_mixed(program, integers)
    straight = program.replace(quadratic=sp.csr_array(program.quadratic.shape))
    outer = side_by_side([straight, ConicProgram.free(np.ones(len(curved)))])
    values, heights = picking(curved, outer.size), picking(program.size + np.arange(len(curved)), outer.size)

    def with_tangents(outer: ConicProgram, at: Array) -> ConicProgram:
        slopes = curvature[curved] * at
        return outer.subject_to(heights - values.combined(sp.diags_array(slopes)), -slopes * at / 2, np.inf)

    for share in 0.0, -0.3, 0.3, -1.0, 1.0, -1e3, 1e3:
        outer = with_tangents(outer, centre[curved] + share * reach)
    found = []
    for _ in range(MOST_CUTS):
        x, _, bound = _by_highs(outer, integers, np.inf)
        found.append(Mixed(x[: program.size], program.cost(x[: program.size]), bound))
        if len(found) > 1 and np.array_equal(x[integers], found[-2].x[integers]):
            break
        if found[-1].cost - bound <= GAP * abs(bound):
            break
        outer = with_tangents(outer, x[curved])
    return min(found, key=lambda each: each.cost)._replace(bound=found[-1].bound)


def _by_highs(program: ConicProgram, integers: Indices, seconds: float) -> Mixed:
    """HiGHS's tolerances are absolute, so the typical cost is brought to 1."""
    is_integer, wide = np.zeros(program.size), np.diff(program.rows.indptr) != 1
    is_integer[integers], sizes = 1, np.abs(program.linear[program.linear != 0])
    unit = float(np.median(sizes)) if len(sizes) else 1.0
    rows = LinearConstraint(program.rows[wide], program.lower[wide], program.upper[wide])
    for presolve in True, False:  # With it, HiGHS may not tell an infeasible program from an unbounded one.
        answer = milp(
            program.linear / unit,
            integrality=is_integer,
            bounds=Bounds(*program.bounds),
            constraints=rows if wide.any() else None,
            options={"mip_rel_gap": GAP, "time_limit": seconds, "presolve": presolve},
        )
        if answer.x is not None or answer.status <= UNBOUNDED:
            break
    if answer.x is None:
        raise {INFEASIBLE: Infeasible, UNBOUNDED: Unbounded}.get(answer.status, Unsolved)(answer.message)
    x, bound = answer.x, answer.mip_dual_bound if len(integers) else answer.fun
    x[integers] = x[integers].round()
    return Mixed(x, program.cost(x), unit * bound + program.constant)
