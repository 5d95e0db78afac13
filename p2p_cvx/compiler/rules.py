"""Compile what users and the operator write over sums of the players' quantities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from p2p_cvx.compiler.expressions import Expressions
from p2p_cvx.compiler.numbers import with_numbers_alone
from p2p_cvx.compiler.tensor import Filled, compile_copies
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.program import Affine, ConicProgram


def compile_program(cost: Any, constraints: Sequence[Any], totals: Any) -> tuple[ConicProgram, Affine]:
    """A convex problem, and the map from its variables to `totals`, which has a column per step."""
    filled = _compiled(cost, constraints, [totals])
    return filled.program, filled.outputs[0]


def compile_rows(constraints: Sequence[Any], variables: Sequence[Any]) -> tuple[sp.csr_array, Array, Array]:
    """What a coupling's rule returned as (rows, lower, upper), for lower ≤ rows · variables ≤ upper."""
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
    totals, *sides = _compiled(0.0, [], outputs).outputs
    upper = -np.concatenate([side.offset for side in sides])
    is_equality = [isinstance(constraint, cp.constraints.Equality) for constraint in constraints]
    lower = np.where(np.repeat(is_equality, list(map(len, sides))), upper, -np.inf)
    return sp.vstack([side.matrix for side in sides]) @ totals.matrix.T, lower, upper


def holds_only(expression: Any, variables: Sequence[Any]) -> bool:
    """Whether it has no variable but these."""
    return {variable.id for variable in expression.variables()} <= {variable.id for variable in variables}


def _compiled(cost: Any, constraints: Sequence[Any], outputs: Sequence[Any]) -> Filled:
    cost = cost if isinstance(cost, cp.Expression) else cp.Constant(cost)
    written = Expressions(cost, list(constraints), {}, {str(k): each for k, each in enumerate(outputs)}, [])
    plain = with_numbers_alone(written)
    plain.check_convex()
    return compile_copies(plain.cost, plain.constraints, list(plain.outputs.values()), {}, 1)
