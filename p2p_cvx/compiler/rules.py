"""Compile what users and the operator write over sums of the players' quantities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from p2p_cvx.compiler.tensor import Tensor
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.program import Affine, ConicProgram


def compile_program(cost: Any, constraints: Sequence[Any], totals: Any) -> tuple[ConicProgram, Affine]:
    """A convex problem, and the map from its variables to `totals`, which has a column per step."""
    filled = Tensor(cost, constraints, [totals], totals.shape[1]).fill({}, 1)
    return filled.program, filled.outputs[0]


def compile_rows(returned: Any, variables: Sequence[Any]) -> tuple[sp.csr_array, Array, Array]:
    """What a coupling's rule returned as (rows, lower, upper), for lower ≤ rows · variables ≤ upper."""
    constraints = list(returned) if isinstance(returned, (list, tuple)) else [returned]
    if not constraints or not variables:
        raise MarketError("it constrains nothing; return a constraint on ports.total(...)")
    for constraint in constraints:
        if not isinstance(constraint, (cp.constraints.Equality, cp.constraints.Inequality)):
            raise MarketError(
                f"its rule returned {constraint!r}; return a constraint written with <=, >= or =="
            )
        if not (constraint.expr.is_affine() and holds_only(constraint, variables)):
            raise MarketError(f"{constraint} is not affine in the ports; move the rest into a device")
    outputs = [cp.hstack(variables), *(constraint.expr for constraint in constraints)]
    totals, *sides = Tensor(0, [], outputs, variables[0].size).fill({}, 1).outputs
    upper = -np.concatenate([side.offset for side in sides])
    is_equality = [isinstance(constraint, cp.constraints.Equality) for constraint in constraints]
    lower = np.where(np.repeat(is_equality, list(map(len, sides))), upper, -np.inf)
    return sp.vstack([side.matrix for side in sides]) @ totals.matrix.T, lower, upper


def holds_only(expression: Any, variables: Sequence[Any]) -> bool:
    """Whether it has no variable but these."""
    return {variable.id for variable in expression.variables()} <= {variable.id for variable in variables}
