"""Users' templates: each is called with its own numbers, and those with trees of one shape form a group."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from p2p_cvx.compiler.expressions import Expressions, TemplateFault, is_named
from p2p_cvx.compiler.lifting import sign_of
from p2p_cvx.compiler.signature import Signature, frozen
from p2p_cvx.model.time import Array


@dataclass(eq=False)
class SameShape:
    """Devices whose trees differ in their numbers alone. Only the first one's trees are kept.

    Attributes:
        members: Their places in the list that is compiled.
        numbers: The values of each one's constants, in the order of `constants`.
    """

    first: Expressions
    constants: list[Any]
    members: list[int] = field(default_factory=list)
    numbers: list[list[Any]] = field(default_factory=list)

    def together(self) -> tuple[Expressions, dict[int, Array]]:
        """The trees with a parameter for each constant that differs, and those parameters' values."""
        leaves, values = {}, {}
        for constant, each in zip(self.constants, zip(*self.numbers, strict=True), strict=True):
            column = np.array(each, dtype=float)
            if np.any(column != column[0]):
                leaves[id(constant)] = parameter = cp.Parameter(constant.shape, **sign_of(column))
                values[parameter.id] = column
        return self.first.replaced(leaves), values


class Shapes:
    """Sorts templates by the shape of their trees."""

    def __init__(self) -> None:
        self._groups: dict[Hashable, SameShape] = {}

    def add(self, member: int, cls: type, written: Expressions) -> None:
        signature = Signature(written.roots)
        if signature.parameters or any(variable.bounds is not None for variable in written.variables):
            written = with_numbers_alone(written)
            signature = Signature(written.roots)
        key = cls, len(written.variables), tuple(written.draws), tuple(written.outputs), signature.structure
        group = self._groups.setdefault(
            (key, frozen(written.integers)), SameShape(written, signature.constants)
        )
        group.members.append(member)
        group.numbers.append([constant.value for constant in signature.constants])

    def __iter__(self) -> Iterator[SameShape]:
        return iter(self._groups.values())


def with_numbers_alone(written: Expressions) -> Expressions:
    """The same template with every number as a constant in a tree: none in a parameter or in `bounds`."""
    bounded = [variable for variable in written.variables if variable.bounds is not None]
    limits = [constraint for variable in bounded for constraint in variable.domain]
    written = dataclasses.replace(written, constraints=[*written.constraints, *limits])
    leaves = {id(variable): _without_bounds(variable) for variable in bounded}
    for parameter in Signature(written.roots).parameters:
        if parameter.value is None:
            raise TemplateFault(f"the parameter {parameter} has no value; give it one")
        leaves[id(parameter)] = cp.Constant(parameter.value)
    return written.replaced(leaves)


def _without_bounds(variable: Any) -> Any:
    name = variable.name() if is_named(variable) else None
    return cp.Variable(variable.shape, name=name, **variable.attributes | {"bounds": None})
