"""What a template returned, as CVXPY objects; and the refusal of what no convex solver can take."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import PSD, SOC, Equality, ExpCone, Inequality, NonNeg, NonPos, Zero
from cvxpy.constraints.exponential import OpRelEntrConeQuad, RelEntrConeQuad
from cvxpy.constraints.power import PowCone3D, PowConeND

from p2p_cvx.model.device import Model
from p2p_cvx.model.invest import SIZE
from p2p_cvx.model.time import Horizon, Mask

_LINEAR = (Equality, Inequality, Zero, NonNeg, NonPos)
_CONIC = (SOC, PSD, ExpCone, PowCone3D, PowConeND, RelEntrConeQuad, OpRelEntrConeQuad)
_DCP = "write it by CVXPY's rules of disciplined convex programming"


class TemplateFault(Exception):
    """What is wrong with a template. The caller says whose it is."""


@dataclass(frozen=True, eq=False)
class Expressions:
    """A `Model` with every entry a CVXPY object.

    Attributes:
        outputs: With the named variables.
        variables: In the order in which the template made them. All are continuous.
        integers: For those that the template made integer, by their places: which elements it meant.
    """

    cost: Any
    constraints: list[Any]
    draws: dict[str, Any]
    outputs: dict[str, Any]
    variables: list[Any]
    integers: tuple[tuple[int, Mask], ...] = ()

    @property
    def roots(self) -> list[Any]:
        return [*self.variables, self.cost, *self.constraints, *self.draws.values(), *self.outputs.values()]

    @property
    def repeated_names(self) -> list[str]:
        """Names that several variables bear. The last of them is the one reported."""
        counts = Counter(variable.name() for variable in self.variables)
        return [name for name, count in counts.items() if count > 1]

    def replaced(self, leaves: Mapping[int, Any]) -> Expressions:
        """A copy with other leaves. `leaves` holds each new one under Python's id of the old."""
        done = dict(leaves)

        def rebuilt(node: Any) -> Any:
            if id(node) not in done:
                done[id(node)] = with_arguments(node, [rebuilt(argument) for argument in node.args])
            return done[id(node)]

        return Expressions(
            rebuilt(self.cost),
            [rebuilt(constraint) for constraint in self.constraints],
            {carrier: rebuilt(draw) for carrier, draw in self.draws.items()},
            {name: rebuilt(output) for name, output in self.outputs.items()},
            [rebuilt(variable) for variable in self.variables],
            self.integers,
        )

    def check_convex(self) -> None:
        for variable in self.variables:
            if variable.is_complex():
                raise TemplateFault(f"the variable {variable} is complex; give each part a real variable")
        for constraint in _constraints_in([self.cost, *self.constraints], set()):
            if not isinstance(constraint, (*_LINEAR, *_CONIC)):
                raise TemplateFault(
                    f"it has a {type(constraint).__name__} constraint, which is not known to be convex; "
                    "use comparisons or CVXPY's cones"
                )
        for part in self.cost, *self.constraints, *self.draws.values(), *self.outputs.values():
            if not part.is_dcp():
                _check_sizes(_smallest_fault(part))
        if not self.cost.is_convex():
            _check_sizes(self.cost)
            raise TemplateFault(f"the cost is not convex at {_smallest_fault(self.cost)}; {_DCP}")
        for constraint in self.constraints:
            if not constraint.is_dcp():
                raise TemplateFault(f"a constraint is not convex at {_smallest_fault(constraint)}; {_DCP}")
        for name, expression in [*self.draws.items(), *self.outputs.items()]:
            if not expression.is_affine():
                _check_sizes(expression)
                raise TemplateFault(f"{name!r} is {expression}, which is not affine; give it a variable")
        if any(part.is_complex() for part in (self.cost, *self.draws.values(), *self.outputs.values())):
            raise TemplateFault("its cost, a draw or an output is complex; take the real part")


def call_template(template: Callable[[], Model], time: Horizon) -> Expressions:
    """Call it, and check the kind and shape of all that it returns."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = template()
    if any("matrix multiplication" in str(warning.message) for warning in caught):
        raise TemplateFault("it has * between two vectors; write cp.multiply(a, b), or a @ b for their sum")
    if not isinstance(model, Model):
        raise TemplateFault(f"model() returned {type(model).__name__}; return a p2p.Model")

    cost = _total("cost", model.cost)
    if not (isinstance(model.lump_sum, int | float) and model.lump_sum == 0):
        cost = cost + _total("lump_sum", model.lump_sum) / time.step_hours
    constraints = [
        each for given in model.constraints if not _always_holds(given) for each in _spelt_out(given)
    ]
    draws = {carrier: _draw(carrier, draw, time.steps) for carrier, draw in model.draws.items()}
    outputs = {name: _expression(output) for name, output in model.outputs.items()}
    found = {
        v.id: v for part in (cost, *constraints, *draws.values(), *outputs.values()) for v in part.variables()
    }
    variables = [found[key] for key in sorted(found)]
    named = {variable.name(): variable for variable in variables if is_named(variable)}
    return _relaxed(Expressions(cost, constraints, draws, named | outputs, variables))


def _spelt_out(constraint: Any) -> list[Any]:
    """A choice from a finite set, as a boolean for each member of it."""
    if not isinstance(constraint, cp.FiniteSet):
        return [constraint]
    chosen, values = cp.vec(constraint.expre, order="C"), constraint.vec
    picks = cp.Variable((chosen.size, values.size), boolean=True)
    return [chosen == picks @ (values if values.parameters() else values.value), cp.sum(picks, axis=1) == 1]


def _relaxed(written: Expressions) -> Expressions:
    """With a continuous variable for each that is integer or boolean, and a note of which those were."""
    leaves, integers, limits = {}, [], []
    for place, variable in enumerate(written.variables):
        if variable.attributes["boolean"] is False and variable.attributes["integer"] is False:
            continue
        is_boolean, is_integer = (np.zeros(variable.shape or 1, dtype=bool) for _ in range(2))
        is_boolean[variable.boolean_idx] = is_integer[variable.integer_idx] = True
        attributes = variable.attributes | {"boolean": False, "integer": False}
        name = variable.name() if is_named(variable) else None
        leaves[id(variable)] = relaxed = cp.Variable(variable.shape, name=name, **attributes)
        if is_boolean.any():
            booleans = relaxed if is_boolean.all() else relaxed[is_boolean]
            limits += [booleans >= 0, booleans <= 1]
        integers.append((place, (is_boolean | is_integer).ravel()))
    if not leaves:
        return written
    written = written.replaced(leaves)
    return replace(written, constraints=[*written.constraints, *limits], integers=tuple(integers))


def _check_sizes(node: Any) -> None:
    """Blame a size, if this expression that is not convex holds one."""
    for name in (variable.name() for variable in node.variables()):
        if name.startswith(SIZE):
            raise TemplateFault(
                f"{name.removeprefix(SIZE)} cannot be an Invest, since it does not enter {node} affinely; "
                "give it a number, and compare several with sweep"
            )


def with_arguments(node: Any, arguments: list[Any]) -> Any:
    """The same atom or constraint of other arguments."""
    if all(new is old for new, old in zip(arguments, node.args, strict=True)):
        return node
    copied = node.copy(arguments)
    if copied.shape != node.shape:  # A few atoms forget an option, such as keepdims, when they are copied.
        raise TemplateFault(f"CVXPY cannot copy {node}; write it without keepdims")
    return copied


def is_named(variable: Any) -> bool:
    """Whether the user named this variable."""
    return bool(variable.name() != f"{cp.settings.VAR_PREFIX}{variable.id}")


def _always_holds(constraint: Any) -> bool:
    """A comparison of fields alone is decided before CVXPY sees it."""
    if isinstance(constraint, cp.Constraint):
        return False
    if not (isinstance(constraint, bool | np.bool_ | np.ndarray) and np.asarray(constraint).dtype == bool):
        raise TemplateFault(f"one of its constraints is {constraint!r}; list CVXPY constraints only")
    if not np.all(constraint):
        raise TemplateFault("one of its constraints is False whatever it decides; correct its fields")
    return True


def _constraints_in(nodes: list[Any], seen: set[int]) -> Iterator[Any]:
    """Also those inside an expression, as in `indicator`."""
    for node in nodes:
        if id(node) not in seen:
            seen.add(id(node))
            if isinstance(node, cp.Constraint):
                yield node
            yield from _constraints_in(getattr(node, "constraints", node.args), seen)


def _expression(value: Any) -> Any:
    if isinstance(value, cp.Expression):
        return value
    if np.ma.is_masked(value) or np.iscomplexobj(value):
        raise TemplateFault("its cost, a draw or an output has a masked or complex value; give real numbers")
    return cp.Constant(np.asarray(value, dtype=float))


def _total(name: str, value: Any) -> Any:
    total = _expression(value)
    if total.size != 1:
        raise TemplateFault(f"the {name} has shape {total.shape}; sum it over the steps")
    return cp.sum(total) if total.ndim else total


def _draw(carrier: str, value: Any, steps: int) -> Any:
    draw = _expression(value)
    if draw.shape == ():
        return cp.promote(draw, (steps,))
    if draw.shape != (steps,):
        raise TemplateFault(f"its draw of {carrier} has shape {draw.shape}; give one value per step, {steps}")
    return draw


def _smallest_fault(node: Any) -> Any:
    """The innermost part of an expression or constraint that breaks the rules of convexity."""
    return next((_smallest_fault(argument) for argument in node.args if not argument.is_dcp()), node)
