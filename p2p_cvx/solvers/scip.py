"""One call of SCIP, which is an extra."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyscipopt as scip
import scipy.sparse as sp

from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.errors import Infeasible, Unbounded, Unsolved
from p2p_cvx.solvers.program import Cone, ConicProgram

FEASIBILITY = 1e-8
"""It holds for each variable's square, and the default's errors would add up to more than the gap."""
TIP = 1e-9
"""How near an exponential cone's tip a point may come, where its formula divides by zero."""


def by_scip(program: ConicProgram, integers: Indices, gap: float, seconds: float) -> tuple[Array, float]:
    """The best solution that it finds, and its bound on the cost."""
    model, kinds = scip.Model(), np.full(program.size, "C")
    model.hideOutput()
    model.setParams({"limits/gap": gap, "limits/time": min(seconds, 1e9), "numerics/feastol": FEASIBILITY})
    kinds[integers] = "I"
    x = [
        model.addVar(vtype=str(kind), lb=_finite(least), ub=_finite(most))
        for kind, least, most in zip(kinds, *program.bounds, strict=True)
    ]
    wide = np.diff(program.rows.indptr) > 1
    for row, lower, upper in zip(
        _rows(program.rows[wide], x), program.lower[wide], program.upper[wide], strict=True
    ):
        if np.isfinite(lower) or np.isfinite(upper):
            model.addCons(scip.ExprCons(row, _finite(lower), _finite(upper)))
    points = iter(zip(_rows(program.conic.matrix, x), program.conic.offset.tolist(), strict=True))
    for cone in program.cones:
        point = [model.addVar(lb=None) for _ in range(cone.rows)]
        for value, (row, offset) in zip(point, points, strict=False):
            model.addCons(value == row + offset)
        _add_cone(model, cone, point)
    linear = scip.quicksum(cost * each for cost, each in zip(program.linear.tolist(), x, strict=True) if cost)
    model.setObjective(linear + scip.quicksum(_squares(model, program.quadratic, x)))
    model.optimize()
    if (status := model.getStatus()) == "userinterrupt":
        raise KeyboardInterrupt
    if not model.getNSols() or status == "unbounded":
        raise {"infeasible": Infeasible, "unbounded": Unbounded}.get(status, Unsolved)(f"SCIP: {status}")
    return np.array([model.getVal(each) for each in x]), model.getDualbound() + program.constant


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def _rows(matrix: sp.csr_array, x: list[Any]) -> list[Any]:
    starts, columns, values = (each.tolist() for each in (matrix.indptr, matrix.indices, matrix.data))
    spans = (range(starts[row], starts[row + 1]) for row in range(matrix.shape[0]))
    return [scip.quicksum(values[k] * x[columns[k]] for k in span) for span in spans]


def _squares(model: Any, quadratic: sp.csr_array, x: list[Any]) -> list[Any]:
    """SCIP's cost is linear, so each square gets a variable above it. Those with cross terms share one."""
    is_alone = np.diff((quadratic != 0).indptr) == 1
    terms = [quadratic[k, k] / 2 * x[k] * x[k] for k in np.flatnonzero(is_alone).tolist()]
    if (rest := sp.coo_array(sp.diags_array(1.0 * ~is_alone) @ quadratic)).count_nonzero():
        entries = zip(rest.row.tolist(), rest.col.tolist(), rest.data.tolist(), strict=True)
        terms.append(scip.quicksum(value / 2 * x[i] * x[j] for i, j, value in entries))
    heights = [model.addVar() for _ in terms]
    for term, height in zip(terms, heights, strict=True):
        model.addCons(term <= height)
    return heights


def _add_cone(model: Any, cone: Cone, point: list[Any]) -> None:
    if cone.name == "SecondOrderConeT":
        model.chgVarLb(point[0], 0.0)
        model.addCons(scip.quicksum(each * each for each in point[1:]) <= point[0] * point[0])
    elif cone.name == "ExponentialConeT":
        model.chgVarLb(point[1], TIP)
        model.addCons(point[1] * scip.exp(point[0] / point[1]) <= point[2])
    elif cone.name == "PowerConeT":
        (power,) = cone.arguments
        for each in point[:2]:
            model.chgVarLb(each, 0.0)
        model.addCons(abs(point[2]) <= point[0] ** float(power) * point[1] ** float(1 - power))
    else:
        raise MarketError(
            "on/off decisions cannot be solved beside a semidefinite or a many-sided power cone; write that "
            "template with other atoms"
        )
