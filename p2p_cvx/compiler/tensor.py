"""From a CVXPY problem to sparse matrices, through the tensor that CVXPY builds for its parameters."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from p2p_cvx.compiler.expressions import TemplateFault
from p2p_cvx.compiler.patterns import Pattern, symmetric
from p2p_cvx.compiler.recent import Recent
from p2p_cvx.compiler.signature import Signature
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.program import Affine, Cone, ConicProgram

MOST_DENSE_ENTRIES = 4_000_000
"""CVXPY fills a dense table of variables by parameters for a quadratic cost, and for a product of two
vectors. Beyond this size, compiling each device with its own numbers takes less memory."""

_kept: Recent[Tensor] = Recent()


@dataclass(frozen=True, eq=False)
class Filled:
    """Copies of one program side by side, with its outputs and each copy's constant cost."""

    tensor: Tensor | None
    program: ConicProgram
    outputs: list[Affine]
    constants: Array


def compile_copies(
    cost: Any, constraints: Sequence[Any], outputs: Sequence[Any], values: Mapping[int, Array], count: int
) -> Filled:
    """`count` copies of a program. `values` holds each parameter's value by id, a copy a row.

    A compilation is used again only for the very same trees.
    """
    signature = Signature([cost, *constraints, *outputs])
    key = len(constraints), signature.with_numbers()
    tensor = _kept.get(key, lambda: Tensor(cost, constraints, outputs, signature.parameters))
    return tensor.fill([values[parameter.id] for parameter in signature.parameters], count)


class Tensor:
    """A program compiled once, to be filled with many sets of values for its parameters.

    Attributes:
        row_constraint: For each linear row of one copy, the place of its constraint in the list, or -1.
        row_element: Which element of that constraint it is.
    """

    def __init__(
        self, cost: Any, constraints: Sequence[Any], outputs: Sequence[Any], parameters: Sequence[Any]
    ) -> None:
        # An output is read off the rows of a constraint that is then thrown away.
        probes = [cp.Zero(output if output.ndim == 1 else cp.vec(output, order="C")) for output in outputs]
        compiled = _compiled(cp.Problem(cp.Minimize(cost), [*constraints, *probes]), parameters)
        self._places = [compiled.param_id_to_col[parameter.id] for parameter in parameters]
        self._width, self._size, self._height = compiled.A.shape[1], compiled.x.size, compiled.constr_size

        sizes = [constraint.size for constraint in compiled.constraints]
        owner = np.repeat([constraint.id for constraint in compiled.constraints], sizes)
        element = np.arange(self._height) - np.repeat(np.cumsum([0, *sizes])[:-1], sizes)
        dims = compiled.cone_dims
        output_rows = [np.flatnonzero(owner == probe.id) for probe in probes]
        self._rows = np.flatnonzero(
            ~np.isin(owner[: dims.zero + dims.nonneg], [probe.id for probe in probes])
        )
        self._is_equality = self._rows < dims.zero
        self._cones = _cones(dims)
        if dims.zero + dims.nonneg + sum(cone.rows for cone in self._cones) != self._height:
            raise TemplateFault("it needs a kind of cone that the solvers lack; write it with other atoms")
        size, self._linear = self._size, sp.csr_array(compiled.q)
        # As in CVXPY's solvers, the rows of an equality are negated.
        signs = np.ones(self._height)
        signs[self._rows[self._is_equality]] = -1
        rows = [self._rows, _cone_by_cone(compiled.constraints, dims.zero + dims.nonneg), *output_rows]
        self._maps = Pattern(compiled.A.tocoo(), size, signs, rows)
        self._quadratic = None
        if compiled.P is not None:
            self._quadratic = Pattern(
                symmetric(sp.coo_array(compiled.P), size), size, np.ones(size), [np.arange(size)]
            )

        place = {constraint.id: k for k, constraint in enumerate(constraints)}
        self.row_constraint = np.array([place.get(key, -1) for key in owner[self._rows].tolist()], dtype=int)
        self.row_element = element[self._rows]

    def fill(self, values: Sequence[Array], count: int) -> Filled:
        vectors = np.ones((self._width, count))
        for place, value in zip(self._places, values, strict=True):
            flat = value.T.reshape(-1, len(value))
            vectors[place : place + len(flat)] = flat
        size, linear, (rows, conic, *outputs) = self._size, self._linear @ vectors, self._maps.copies(vectors)
        program = ConicProgram(
            self._quadratic.copies(vectors)[0].matrix
            if self._quadratic
            else sp.csr_array((count * size,) * 2),
            linear[:size].T.ravel(),
            float(linear[size].sum()),
            rows.matrix,
            -rows.offset,
            np.where(np.tile(self._is_equality, count), -rows.offset, np.inf),
            conic,
            self._cones * count,
        )
        return Filled(self, program, outputs, linear[size])


def _compiled(problem: Any, parameters: Sequence[Any]) -> Any:
    known = {parameter.id for parameter in parameters}
    if strays := [parameter for parameter in problem.parameters() if parameter.id not in known]:
        raise TemplateFault(f"the parameter {strays[0]} is an option of an atom; give its value instead")
    cost = problem.objective.expr
    is_quadratic = cost.has_quadratic_term()
    entries = sum(v.size for v in cost.variables()) * sum(parameter.size for parameter in parameters)
    is_long = any(parameter.size**2 > MOST_DENSE_ENTRIES for parameter in parameters)
    if (is_quadratic and entries > MOST_DENSE_ENTRIES) or (is_long and _has_long_product(problem)):
        raise TemplateFault("it is too large to be compiled with parameters")
    for parameter in parameters:
        parameter.save_value(np.full(parameter.shape, -1.0 if parameter.is_nonpos() else 1.0))
    if is_quadratic:
        with suppress(NotImplementedError):  # CVXPY fails on an atom such as cumsum inside quad_form.
            return _parametric(problem, use_quad_obj=True)
    return _parametric(cp.Problem(problem.objective, problem.constraints), use_quad_obj=False)


def _has_long_product(problem: Any) -> bool:
    waiting, seen = [problem.objective, *problem.constraints], set()
    while waiting:
        if id(node := waiting.pop()) not in seen:
            seen.add(id(node))
            waiting += node.args
            factors = node.args if isinstance(node, cp.multiply) else ()
            if any(isinstance(each, cp.Parameter) and each.size**2 > MOST_DENSE_ENTRIES for each in factors):
                return True
    return False


def _parametric(problem: Any, **options: bool) -> Any:
    """All of CVXPY's reductions but the solver's own, whose memory grows as variables times parameters."""
    with warnings.catch_warnings(action="ignore"):
        for reduction in problem._construct_chain(
            cp.CLARABEL, enforce_dpp=True, solver_opts=options
        ).reductions[:-1]:
            problem = reduction.apply(problem)[0]
    return problem


def _cone_by_cone(constraints: Sequence[Any], linear_rows: int) -> Indices:
    """The rows after the linear ones. A constraint of several cones has them argument by argument."""
    rows, first = [np.zeros(0, dtype=int)], 0
    for constraint in constraints:
        if first >= linear_rows and constraint.size:
            sizes = [argument.size for argument in constraint.args]
            arguments = np.split(first + np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
            rows.append(np.hstack([each.reshape(min(sizes), -1) for each in arguments]).ravel())
        first += constraint.size
    return np.concatenate(rows)


def _cones(dims: Any) -> tuple[Cone, ...]:
    return (
        *(Cone("SecondOrderConeT", (size,), size) for size in dims.soc),
        *(Cone("PSDTriangleConeT", (size,), size * (size + 1) // 2) for size in dims.psd),
        *(Cone("ExponentialConeT", (), 3) for _ in range(dims.exp)),
        *(Cone("PowerConeT", (power,), 3) for power in dims.p3d),
        *(Cone("GenPowerConeT", (powers, 1), len(powers) + 1) for powers in dims.pnd),
    )
