"""Users' own devices against the fastest central solve: python -m benchmarks.templates [FAMILY ...]

The baseline is `vectorised.py`, timed from the market to the solution as we are. Each solver is tried from a
loose tolerance to finer ones, and counts at the first that is as exact as we promise to be. Our own
`central` competes too.
"""

from __future__ import annotations

import argparse
import time
import warnings
from functools import partial
from math import inf

import cvxpy as cp
import numpy as np

import p2p_cvx as p2p
from benchmarks.families import FAMILIES, SEED, equipped, inverter
from benchmarks.isolated import in_process, timed
from benchmarks.vectorised import potential
from p2p_cvx.methods import Central

GAP, BREACH = 1e-4, 0.01
"""The potential's relative error, and the most by which a constraint is broken."""
EXACT = "Clarabel", {"solver": cp.CLARABEL, "direct_solve_method": "qdldl"}


def clarabel(method):
    options = {"solver": cp.CLARABEL, "direct_solve_method": method, "iterative_refinement_enable": False}
    return [options | dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], eps) for eps in (1e-4, 1e-6)]


def first_order(solver, **options):
    return [{"solver": solver, "eps_abs": eps, "eps_rel": eps, **options} for eps in (1e-3, 1e-4, 1e-5, 1e-6)]


LADDERS = {
    "Clarabel": clarabel("qdldl"),
    "Clarabel with faer": clarabel("faer"),
    "SCS": first_order(cp.SCS),
    "OSQP": first_order(cp.OSQP, max_iter=10**6, polishing=False),
    "HiGHS": [{"solver": cp.HIGHS}],
    "HiGHS by IPX": [{"solver": cp.HIGHS, "highs_options": {"solver": "ipm", "run_crossover": "off"}}],
}


def market_of(family, seed):
    return FAMILIES[family](seed)


def solve(build, options, ready):
    """The seconds, the potential and the worst breach. None if the solver cannot take the problem."""
    market, x = build(), cp.Variable()
    cp.Problem(cp.Minimize(x), [x >= 0]).solve(
        options["solver"]
    )  # CVXPY loads a solver when it is first used.
    ready()
    began, problem = time.perf_counter(), potential(market)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(**options)
    except cp.SolverError:
        return None
    seconds = time.perf_counter() - began
    if problem.solution.opt_val is None or not np.isfinite(problem.solution.opt_val):
        return None
    return seconds, problem.solution.opt_val, max(np.max(limit.violation()) for limit in problem.constraints)


def fastest(build, reference, limit, repeats):
    """The exact potential, and the fastest solver with its seconds. None gets longer than the best so far.

    If Clarabel does not reach its full accuracy within the limit, the solvers are held to `reference`.
    """
    name, options = EXACT
    seconds, exact, _ = in_process(partial(solve, build, options), limit) or (inf, None, 0)
    for solver, ladder in LADDERS.items():
        for rung in ladder:
            if (run := in_process(partial(solve, build, rung), min(limit, seconds))) is None:
                break
            if abs(run[1] / (exact or reference) - 1) <= GAP and run[2] <= BREACH:
                if run[0] < seconds:
                    seconds, name, options = run[0], solver, rung
                break
    again = [in_process(partial(solve, build, options), limit) for _ in range(repeats * (seconds < 3))]
    return exact, name, float(np.median([run[0] for run in again] or [seconds]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=f"any of {', '.join(FAMILIES)}")
    parser.add_argument("--limit", type=float, default=30, help="seconds allowed to each solve")
    parser.add_argument("--repeats", type=int, default=3, help="of short runs; the median counts")
    parser.add_argument("--seed", type=int, default=SEED)
    options = parser.parse_args()
    p2p.clear(equipped(inverter, 3))  # Numba compiles the kernel for cones when it is first needed.
    print("| Family | Rounds | `admm`, s | Fastest central solve | Its seconds | Times as fast | Gap |")
    print("|---" * 7 + "|")
    for family in options.families or FAMILIES:
        build = partial(market_of, family, options.seed)
        ours = timed(build, limit=options.limit)
        if ours.seconds < 3:
            ours = sorted(timed(build) for _ in range(options.repeats))[options.repeats // 2]
        exact, solver, seconds = fastest(build, ours.potential, options.limit, options.repeats)
        own = timed(build, limit=min(options.limit, seconds), method=Central(accuracy=1e-5))
        if own.seconds < seconds and abs(own.potential / (exact or ours.potential) - 1) <= GAP:
            solver, seconds = "`central`", own.seconds
        gap = "no reference" if exact is None else f"{abs(ours.potential / exact - 1):.0e}"
        theirs = (
            f"{solver} | {seconds:.2f} | {seconds / ours.seconds:.2f}"
            if seconds < inf
            else f"none | over {options.limit:g} | over {options.limit / ours.seconds:.0f}"
        )
        print(f"| {family} | {ours.rounds} | {ours.seconds:.2f} | {theirs} | {gap} |", flush=True)


if __name__ == "__main__":
    main()
