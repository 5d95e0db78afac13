"""Linear programs by HiGHS, as SciPy ships it.

Its presolve sees that an agent with a grid contract needs no link to be feasible. So it answers questions of
feasibility on a large market many times sooner than Clarabel, whose factors all links and limits fill.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.optimize import linprog

from p2p_cvx.solvers.backends import Optimum
from p2p_cvx.solvers.errors import Infeasible, Unsolved
from p2p_cvx.solvers.program import ConicProgram
from p2p_cvx.solvers.units import InUnits

SOLVED, INFEASIBLE = 0, 2


def solve_linear(program: ConicProgram, priced: int, seconds: float = np.inf) -> Optimum:
    """As `general.solve`, without the program's cones and its quadratic cost."""
    scaled = InUnits.of(program, program.rows[len(program.lower) - priced :], priced)
    rows, lower, upper = scaled.program.rows, scaled.program.lower, scaled.program.upper
    equal = lower == upper
    capped, floored = ~equal & np.isfinite(upper), ~equal & np.isfinite(lower)
    answer = linprog(
        scaled.program.linear,
        sp.vstack([rows[capped], -rows[floored]]),
        np.append(upper[capped], -lower[floored]),
        rows[equal],
        upper[equal],
        bounds=(None, None),
        method="highs-ipm",
        options={"time_limit": seconds},
    )
    if answer.status != SOLVED:
        raise Infeasible if answer.status == INFEASIBLE else Unsolved(f"HiGHS: {answer.message}")
    multipliers, (above, below) = np.zeros(len(equal)), np.split(answer.ineqlin.marginals, [capped.sum()])
    multipliers[equal] = -answer.eqlin.marginals
    multipliers[capped] -= above
    multipliers[floored] += below
    return Optimum(scaled.restore(answer.x), multipliers[len(equal) - priced :])
