"""Call a device's template, and refuse what no convex solver can take."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from p2p_cvx.compiler.lifting import evaluate
from p2p_cvx.model.device import Device, Model
from p2p_cvx.model.time import Array, Horizon


class TemplateFault(Exception):
    """What is wrong with a template. The caller says whose it is."""


@dataclass(frozen=True, eq=False)
class Expressions:
    """A `Model` with every entry a CVXPY object. `outputs` includes the named variables."""

    cost: Any
    constraints: list[Any]
    draws: dict[str, Any]
    outputs: dict[str, Any]
    variables: list[Any]

    def sample(self, fields: Mapping[int, Array]) -> list[Array]:
        """Every expression's value at one arbitrary point, to tell whether two templates are the same."""
        rng = np.random.default_rng(0)
        leaves = {v.id: rng.uniform(0.5, 1.5, (1, *v.shape)) for v in self.variables} | dict(fields)
        sides = [side for constraint in self.constraints for side in constraint.args]
        with np.errstate(all="ignore"):
            return [
                evaluate(expression, leaves)[0]
                for expression in (self.cost, *sides, *self.draws.values(), *self.outputs.values())
            ]

    def check_convex(self) -> None:
        for variable in self.variables:
            if variable.attributes["boolean"] or variable.attributes["integer"]:
                raise TemplateFault(f"the variable {variable} is integer; make it continuous")
        if not self.cost.is_convex():
            raise TemplateFault(f"the cost is not convex at {_smallest_fault(self.cost)}; {_DCP}")
        for constraint in self.constraints:
            if not constraint.is_dcp():
                raise TemplateFault(f"a constraint is not convex at {_smallest_fault(constraint)}; {_DCP}")
        for name, expression in (self.draws | self.outputs).items():
            if not expression.is_affine():
                raise TemplateFault(f"{name!r} is {expression}, which is not affine; give it a variable")


_DCP = "write it by CVXPY's rules of disciplined convex programming"


def call_template(device: Device, values: Mapping[str, Any], time: Horizon) -> Expressions:
    """What the device's template says when its fields hold these values."""
    stand_in = copy.copy(device)
    for name, value in values.items():
        object.__setattr__(stand_in, name, value)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = stand_in.model(time)
    if any("matrix multiplication" in str(warning.message) for warning in caught):
        raise TemplateFault("it has * between two vectors; write cp.multiply(a, b), or a @ b for their sum")
    if not isinstance(model, Model):
        raise TemplateFault(f"model() returned {type(model).__name__}; return a p2p.Model")

    cost = _expression(model.cost)
    if cost.size != 1:
        raise TemplateFault(f"the cost has shape {cost.shape}; sum it over the steps")
    constraints = [c for c in model.constraints if c is not True and c is not np.True_]
    if strays := [c for c in constraints if not isinstance(c, cp.Constraint)]:
        raise TemplateFault(f"one of its constraints is {strays[0]!r}; list CVXPY constraints only")
    draws = {carrier: _draw(carrier, draw, time.steps) for carrier, draw in model.draws.items()}
    outputs = {name: _expression(output) for name, output in model.outputs.items()}
    found = {
        v.id: v for part in (cost, *constraints, *draws.values(), *outputs.values()) for v in part.variables()
    }
    variables = [found[key] for key in sorted(found)]
    named = {variable.name(): variable for variable in variables if _is_named(variable)}
    return Expressions(cp.sum(cost) if cost.ndim else cost, constraints, draws, named | outputs, variables)


def _expression(value: Any) -> Any:
    return value if isinstance(value, cp.Expression) else cp.Constant(np.asarray(value, dtype=float))


def _draw(carrier: str, value: Any, steps: int) -> Any:
    draw = _expression(value)
    if draw.shape == ():
        return cp.promote(draw, (steps,))
    if draw.shape != (steps,):
        raise TemplateFault(f"its draw of {carrier} has shape {draw.shape}; give one value per step, {steps}")
    return draw


def _is_named(variable: Any) -> bool:
    """Whether the user named this variable."""
    return bool(variable.name() != f"{cp.settings.VAR_PREFIX}{variable.id}")


def _smallest_fault(node: Any) -> Any:
    """The innermost part of an expression or constraint that breaks the rules of convexity."""
    return next((_smallest_fault(argument) for argument in node.args if not argument.is_dcp()), node)
