"""Rewrite CVXPY's expression trees, so that one compilation serves many devices."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression

from p2p_cvx.compiler.evaluation import Values
from p2p_cvx.compiler.expressions import with_arguments
from p2p_cvx.model.time import Array

_ADDITIVE = (AddExpression, NegExpression, Promote, Hstack, index, cp.reshape, cp.cumsum)


class Lifter:
    """Rewrites a naturally written template so that its data is affine in its parameters (DPP).

    Each largest subtree without a variable becomes a fresh parameter, and a division a product. Where a
    parameter multiplies something that holds another, the product is multiplied out, or else that something
    gets a variable of its own.

    Attributes:
        values: Of the given parameters, and of the fresh ones.
        definitions: The constraints that define the added variables.
    """

    def __init__(self, parameters: Mapping[int, Array]) -> None:
        self.values = Values(parameters)
        self.definitions: list[Any] = []
        self._fresh: list[tuple[Any, Any, dict[str, bool]]] = []

    def again(self, parameters: Mapping[int, Array]) -> Values | None:
        """The values for what it has lifted, from others of its parameters. None if a sign has changed."""
        values = Values(parameters)
        for parameter, subtree, sign in self._fresh:
            values.leaves[parameter.id] = value = values(subtree)
            if sign_of(value) != sign:
                return None
        return values

    def lift(self, node: Any) -> Any:
        if not node.parameters():
            return node
        if isinstance(node, cp.Expression) and not node.variables():
            return self._parameter(node)
        if isinstance(node, DivExpression) and node.args[1].parameters():
            divisor = node.args[1].args[0] if isinstance(node.args[1], Promote) else node.args[1]
            node = cp.multiply(np.ones(divisor.shape) / divisor, node.args[0])
        arguments = [self.lift(argument) for argument in node.args]
        if isinstance(node, MulExpression) and all(argument.parameters() for argument in arguments):
            return self._product(node, arguments)
        return with_arguments(node, arguments)

    def _product(self, node: Any, factors: list[Any]) -> Any:
        varying = next(factor for factor in factors if factor.variables())

        def times(value: Any) -> Any:
            return node.copy([value if factor is varying else factor for factor in factors])

        if not varying.is_affine() or _scales_a_variable(varying):
            return times(self._without_parameters(varying))
        plain = _zeroed(varying, cp.Parameter)
        return times(plain) + self._parameter(times(_zeroed(varying - plain, cp.Variable)))

    def _parameter(self, subtree: Any) -> Any:
        if isinstance(subtree, Promote):
            return subtree.copy([self._parameter(subtree.args[0])])
        value = self.values(subtree)
        parameter = cp.Parameter(subtree.shape, **(sign := sign_of(value)))
        self._fresh.append((parameter, subtree, sign))
        self.values.leaves[parameter.id] = value
        return parameter

    def _without_parameters(self, node: Any) -> Any:
        if not node.parameters() or not node.variables():
            return node
        if not node.is_affine():
            return with_arguments(node, [self._without_parameters(argument) for argument in node.args])
        stand_in = cp.Variable(node.shape)
        self.definitions.append(stand_in == node)
        return stand_in


def _scales_a_variable(node: Any) -> bool:
    """Whether a parameter does more in an affine expression than add to it."""
    if not node.parameters() or not node.variables():
        return False
    if not isinstance(node, _ADDITIVE):
        return True
    return any(map(_scales_a_variable, node.args))


def _zeroed(node: Any, kind: Any) -> Any:
    if isinstance(node, kind):
        return cp.Constant(np.zeros(node.shape))
    return with_arguments(node, [_zeroed(argument, kind) for argument in node.args])


def sign_of(values: Array) -> dict[str, bool]:
    """The sign that all the values share, as a parameter's attribute."""
    return {"nonneg": True} if np.all(values >= 0) else {"nonpos": True} if np.all(values <= 0) else {}
