"""Every use of CVXPY's internals: its expression trees and its parameter tensors."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.form import Affine, Cone, Form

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


@dataclass(frozen=True, eq=False)
class Filled:
    """Copies of one program side by side, with its outputs and each copy's constant cost."""

    form: Form
    outputs: list[Affine]
    constants: Array


class Tensor:
    """A program compiled once, to be filled with many sets of parameter values.

    Attributes:
        row_constraint: For each linear row of one copy, the place of its constraint in the list, or -1.
        row_element: Which element of that constraint it is.
        variable_step: For each variable of one copy, the step that it belongs to, or -1.
    """

    def __init__(self, cost: Any, constraints: Sequence[Any], outputs: Sequence[Any], steps: int) -> None:
        # An output is read off the rows of a constraint that is then thrown away.
        probes = [cp.vec(output, order="C") == 0 for output in outputs]
        problem = cp.Problem(cp.Minimize(cost), [*constraints, *probes])
        for parameter in problem.parameters():
            if parameter.value is None:
                parameter.save_value(np.full(parameter.shape, -1.0 if parameter.is_nonpos() else 1.0))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program = problem.get_problem_data(cp.CLARABEL, enforce_dpp=True)[0]["param_prob"]
        self._places = dict(program.param_id_to_col)
        self._width, self._size, self._height = program.A.shape[1], program.x.size, program.constr_size

        sizes = [constraint.size for constraint in program.constraints]
        owner = np.repeat([constraint.id for constraint in program.constraints], sizes)
        element = np.arange(self._height) - np.repeat(np.cumsum([0, *sizes])[:-1], sizes)
        dims = program.cone_dims
        self._outputs = [np.flatnonzero(owner == probe.id) for probe in probes]
        self._rows = np.flatnonzero(
            ~np.isin(owner[: dims.zero + dims.nonneg], [probe.id for probe in probes])
        )
        self._is_equality = self._rows < dims.zero
        self._conic_rows, self._cones = np.arange(dims.zero + dims.nonneg, self._height), _cones(dims)
        self._matrix, self._linear = sp.coo_array(program.A), sp.csr_array(program.q)
        self._quadratic = None if program.P is None else sp.coo_array(program.P)

        place = {constraint.id: k for k, constraint in enumerate(constraints)}
        self.row_constraint = np.array([place.get(key, -1) for key in owner[self._rows].tolist()], dtype=int)
        self.row_element = element[self._rows]
        self.variable_step = np.full(self._size, -1)
        for variable in program.variables:
            if variable.size == steps or steps in variable.shape:
                axis = variable.shape.index(steps) if steps in variable.shape else 0
                along = np.indices(variable.shape or (1,))[axis].ravel(order="F")
                self.variable_step[program.var_id_to_col[variable.id] :][: variable.size] = along

    def fill(self, values: Mapping[int, Array], count: int) -> Filled:
        """`count` copies. `values` holds each parameter's value by id, a copy a row."""
        vectors = np.ones((self._width, count))
        for key, value in values.items():
            if key in self._places:
                flat = value.T.reshape(-1, len(value))
                vectors[self._places[key] : self._places[key] + len(flat)] = flat
        size = self._size
        data = _copies(self._matrix, vectors, self._height, size)
        quadratic = sp.csr_array((count * size, count * size))
        if self._quadratic is not None:
            quadratic = _copies(self._quadratic, vectors, size, size).matrix
        linear = self._linear @ vectors

        def pick(rows: Indices) -> Affine:
            return data[(np.arange(count)[:, None] * self._height + rows).ravel()]

        rows = pick(self._rows)
        upper = np.where(np.tile(self._is_equality, count), -rows.offset, np.inf)
        form = Form(
            sp.csr_array((quadratic + quadratic.T) / 2),
            linear[:size].T.ravel(),
            float(linear[size].sum()),
            rows.matrix,
            -rows.offset,
            upper,
            pick(self._conic_rows),
            self._cones * count,
        )
        # CVXPY negates the rows of an equality.
        outputs = [Affine(-output.matrix, -output.offset) for output in map(pick, self._outputs)]
        return Filled(form, outputs, linear[size])


def _copies(tensor: sp.coo_array, vectors: Array, height: int, size: int) -> Affine:
    """The block-diagonal map that a tensor gives for each column of `vectors`."""
    count = vectors.shape[1]
    used, entry = np.unique(tensor.row, return_inverse=True)
    values = (sp.csr_array((tensor.data, (entry, tensor.col)), (len(used), len(vectors))) @ vectors).T
    column, row = np.divmod(used, max(height, 1))
    inside, copy = column < size, np.arange(count, dtype=np.int32)[:, None]
    offset = np.zeros((count, height))
    offset[:, row[~inside]] = values[:, ~inside]
    row, column = row[inside].astype(np.int32), column[inside].astype(np.int32)
    places = (copy * height + row).ravel(), (copy * size + column).ravel()
    matrix = sp.csr_array((values[:, inside].ravel(), places), (count * height, count * size))
    matrix.eliminate_zeros()
    return Affine(matrix, offset.ravel())


def _cones(dims: Any) -> tuple[Cone, ...]:
    return (
        *(Cone("SecondOrderConeT", (size,), size) for size in dims.soc),
        *(Cone("PSDTriangleConeT", (size,), size * (size + 1) // 2) for size in dims.psd),
        *(Cone("ExponentialConeT", (), 3) for _ in range(dims.exp)),
        *(Cone("PowerConeT", (power,), 3) for power in dims.p3d),
        *(Cone("GenPowerConeT", (powers, 1), len(powers) + 1) for powers in dims.pnd),
    )


def is_named(variable: Any) -> bool:
    """Whether the user named this variable."""
    return bool(variable.name() != f"{cp.settings.VAR_PREFIX}{variable.id}")


def smallest_fault(node: Any) -> Any:
    """The innermost part of an expression or constraint that breaks the rules of convexity."""
    return next((smallest_fault(argument) for argument in node.args if not argument.is_dcp()), node)
