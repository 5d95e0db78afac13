"""Rewrite CVXPY's expression trees, so that one compilation serves every device of a class."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.elementwise import Elementwise

from p2p_cvx.model.time import Array

_ELEMENTWISE = (AddExpression, NegExpression, cp.multiply, DivExpression, Elementwise)
_ADDITIVE = (AddExpression, NegExpression, Promote, Hstack, index, cp.reshape, cp.cumsum)


class Placeholder(cp.Parameter):
    """Stands for a field of every device of a class."""

    def __bool__(self) -> NoReturn:
        raise TypeError("the template branches on a field")


def evaluate(expression: Any, fields: Mapping[int, Array]) -> Array:
    """An expression for many devices at once. `fields` holds the leaves' values by id, a device a row."""
    if getattr(expression, "id", None) in fields and not expression.args:
        return fields[expression.id]
    if not expression.args:
        value = expression.value
        return np.asarray(value.toarray() if sp.issparse(value) else value, dtype=float)[None]
    values = [evaluate(argument, fields) for argument in expression.args]
    count = max(map(len, values))
    if isinstance(expression, (*_ELEMENTWISE, Promote)):
        padding = [tuple(range(1, expression.ndim + 2 - value.ndim)) for value in values]
        aligned = [np.expand_dims(value, axes) for value, axes in zip(values, padding, strict=True)]
        together = aligned[0] if isinstance(expression, Promote) else expression.numeric(aligned)
        return np.broadcast_to(together, (count, *expression.shape))
    each = [expression.numeric([value[k % len(value)] for value in values]) for k in range(count)]
    return np.reshape(each, (count, *expression.shape))


class Lifter:
    """Rewrites a naturally written template so that its data is affine in its parameters (DPP).

    Each largest subtree without a variable becomes a fresh parameter, and a division a product. Where a
    parameter multiplies something that holds another, the product is multiplied out, or else that something
    gets a variable of its own.

    Attributes:
        sources: Each fresh parameter with the subtree that it stands for.
        definitions: The constraints that define the added variables.
    """

    def __init__(self, fields: Mapping[int, Array]) -> None:
        self.sources: list[tuple[Any, Any]] = []
        self.definitions: list[Any] = []
        self._fields = dict(fields)

    def lift(self, node: Any) -> Any:
        if not node.parameters() or isinstance(node, cp.Variable):
            return node
        if isinstance(node, cp.Expression) and not node.variables():
            return self._parameter(node)
        if isinstance(node, DivExpression):
            node = cp.multiply(cp.power(node.args[1], -1), node.args[0])
        arguments = [self.lift(argument) for argument in node.args]
        if isinstance(node, MulExpression) and all(argument.parameters() for argument in arguments):
            return self._product(node, arguments)
        return node.copy(arguments)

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
        value = evaluate(subtree, self._fields)
        parameter = cp.Parameter(subtree.shape, **sign_of(value))
        self._fields[parameter.id] = value
        self.sources.append((parameter, subtree))
        return parameter

    def _without_parameters(self, node: Any) -> Any:
        if not node.parameters() or not node.variables():
            return node
        if not node.is_affine():
            return node.copy([self._without_parameters(argument) for argument in node.args])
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
    return node.copy([_zeroed(argument, kind) for argument in node.args]) if node.args else node


def sign_of(values: Array) -> dict[str, bool]:
    """The sign that all the values share, as a parameter's attribute."""
    return {"nonneg": True} if np.all(values >= 0) else {"nonpos": True} if np.all(values <= 0) else {}
