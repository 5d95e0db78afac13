"""One compilation, filled in for all the devices that share it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from p2p_cvx.compiler.evaluation import Values
from p2p_cvx.compiler.expressions import Expressions, TemplateFault
from p2p_cvx.compiler.lifting import Lifter
from p2p_cvx.compiler.tensor import Filled, Tensor, compile_copies
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.program import Affine, ConicProgram, stacked


@dataclass(frozen=True, eq=False)
class Batch:
    """Devices of one class that share a compilation. Their variables and rows follow one another.

    Attributes:
        members: Their places in the list that was compiled.
        expressions: Their template, with parameters where they differ.
        parameters: Those parameters' values by id, a device a row.
        tensor: None if the template has no variable.
        variables: The template's own variables, as maps of the program's. Elements are in NumPy's order.
        constants: Each one's cost that no variable changes.
        written: For the audit: what the templates returned, by their places in `members`. It may be a
            sample. None for a class that was traced.
    """

    members: Indices
    expressions: Expressions
    parameters: Mapping[int, Array]
    tensor: Tensor | None
    program: ConicProgram
    draws: dict[str, Affine]
    outputs: dict[str, Affine]
    variables: list[Affine]
    constants: Array
    written: Mapping[int, Expressions] | None = None

    def costs(self, x: Array) -> Array:
        """Each device's cost, as it was minimised."""
        return np.asarray(self.program.costs(x).reshape(len(self.members), -1).sum(axis=1) + self.constants)

    @property
    def element_columns(self) -> Indices:
        """The column of each element of the first device's variables, or -1 where it has none alone."""
        if not self.variables:
            return np.zeros(0, dtype=int)
        matrix = stacked([each[: len(each) // len(self.members)] for each in self.variables]).matrix
        first = matrix.indptr[:-1]
        is_column = (np.diff(matrix.indptr) == 1) & (np.append(matrix.data, 0.0)[first] == 1)
        return np.where(is_column, np.append(matrix.indices, -1)[first], -1)

    @cached_property
    def integers(self) -> Indices:
        """The columns of all devices that must be whole numbers."""
        if not self.expressions.integers:
            return np.zeros(0, dtype=int)
        starts = np.cumsum([0, *(variable.size for variable in self.expressions.variables)])
        elements = [starts[place] + np.flatnonzero(mask) for place, mask in self.expressions.integers]
        own, count = np.setdiff1d(self.element_columns[np.concatenate(elements)], -1), len(self.members)
        return np.ravel(self.program.size // count * np.arange(count)[:, None] + own)

    def values(self, x: Array) -> list[Array]:
        """The template's variables, each with a device a row."""
        pairs = zip(self.variables, self.expressions.variables, strict=True)
        return [values(x).reshape(len(self.members), *variable.shape) for values, variable in pairs]


class _Lifted(NamedTuple):
    lifter: Lifter
    cost: Any
    constraints: list[Any]
    outputs: list[Any]


_lifted: WeakKeyDictionary[Expressions, _Lifted] = WeakKeyDictionary()
"""A traced template comes back in every window."""


def compile_batch(expressions: Expressions, parameters: Mapping[int, Array], members: Indices) -> Batch:
    shown = [*expressions.draws.values(), *expressions.outputs.values(), *expressions.variables]
    varying, count = (
        {id(expression): expression for expression in shown if expression.variables()},
        len(members),
    )
    with np.errstate(all="ignore"):
        lifted, values = _lift(expressions, list(varying.values()), parameters)
        filled = _filled(expressions, lifted, values, count)
    maps = dict(zip(varying, filled.outputs, strict=True))

    def map_of(expression: Any) -> Affine:
        if id(expression) in maps:
            return maps[id(expression)]
        value = np.broadcast_to(values(expression), (count, *expression.shape))
        return Affine.constant(value.astype(float).ravel(), filled.program.size)

    batch = Batch(
        members=members,
        expressions=expressions,
        parameters=parameters,
        tensor=filled.tensor,
        program=filled.program,
        draws={carrier: map_of(draw) for carrier, draw in expressions.draws.items()},
        outputs={name: map_of(output) for name, output in expressions.outputs.items()},
        variables=[map_of(variable) for variable in expressions.variables],
        constants=filled.constants,
    )
    _check_finite(batch)
    return batch


def _lift(
    expressions: Expressions, outputs: list[Any], parameters: Mapping[int, Array]
) -> tuple[_Lifted, Values]:
    if (earlier := _lifted.get(expressions)) and (values := earlier.lifter.again(parameters)):
        return earlier, values
    expressions.check_convex()
    lifter = Lifter(parameters)
    cost = lifter.lift(expressions.cost)
    constraints, outputs = ([*map(lifter.lift, nodes)] for nodes in (expressions.constraints, outputs))
    lifted, values = _Lifted(lifter, cost, [*constraints, *lifter.definitions], outputs), lifter.values
    lifter.values = Values({})  # What is kept holds no market's numbers.
    _lifted[expressions] = lifted
    return lifted, values


def _filled(expressions: Expressions, lifted: _Lifted, values: Values, count: int) -> Filled:
    if expressions.variables:
        return compile_copies(lifted.cost, lifted.constraints, lifted.outputs, values.leaves, count)
    for constraint in expressions.constraints:
        if constraint.parameters() or not constraint.value():
            raise TemplateFault(f"its constraint {constraint} does not hold; correct its fields")
    constants = np.broadcast_to(values(expressions.cost), count).astype(float)
    return Filled(
        None, ConicProgram.free(np.zeros(0)).replace(constant=float(constants.sum())), [], constants
    )


def _check_finite(batch: Batch) -> None:
    program = batch.program
    maps = [*batch.draws.values(), *batch.outputs.values(), program.conic]
    numbers = [program.linear, program.quadratic.data, program.rows.data, batch.constants]
    numbers += [part for each in maps for part in (each.matrix.data, each.offset)]
    has_bounds = np.all(program.lower < np.inf) and np.all(program.upper > -np.inf)
    if not (has_bounds and all(np.isfinite(part).all() for part in numbers)):
        raise TemplateFault("its fields give a number that is not finite; look for a division by zero")
