"""Put the reported values into each template's own expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from p2p_cvx.compiler.evaluation import Values
from p2p_cvx.compiler.expressions import Equality, Expressions, Inequality
from p2p_cvx.compiler.templates import written
from p2p_cvx.formulation.programs import Group
from p2p_cvx.model.time import Array, Horizon

SOLVER_SHARE = 1e-4
"""Of the largest number in a constraint or a cost: what a solver may leave, beside the run's tolerance."""
ROUNDING = 1e-8
"""Of the largest number in a draw or an output. These are affine, so they must agree but for rounding."""
WHOLE = 1e-6
"""An integer is held at its value, so it may be off by rounding alone."""
LONGEST = 90
"""Characters of a constraint in a message."""

Faults = Iterator[tuple[int, str]]
"""Each with its device's place in the group."""


class TemplateAudit:
    """One group's constraints, draws, outputs and costs at a solution.

    A user's template is evaluated by CVXPY, as `model` returned it for that device. A built-in one is
    evaluated for all devices at once, with their numbers for its parameters, and for the last also by CVXPY.
    """

    def __init__(self, group: Group, x: Array, time: Horizon, tolerance_kw: float) -> None:
        self._group, self._time, self._tolerance = group, time, tolerance_kw
        batch, count, x = group.batch, len(group.owners), x[group.columns]
        self._variables, self._costs = batch.values(x), batch.costs(x)
        maps = [*batch.draws.values(), *batch.outputs.values()]
        self._reported = [values(x).reshape(count, -1) for values in maps]
        slopes = np.abs(batch.program.linear) + np.abs(batch.program.quadratic @ x)
        leeway = (slopes * (tolerance_kw + SOLVER_SHARE * np.abs(x))).reshape(count, -1).sum(axis=1)
        self._cost_leeway = leeway + ROUNDING * np.abs(batch.constants)

    def faults(self) -> Faults:
        batch, last = self._group.batch, len(self._group.owners) - 1
        each = batch.written
        if each is None:
            ids = [variable.id for variable in batch.expressions.variables]
            together = Values({**batch.parameters, **dict(zip(ids, self._variables, strict=True))})
            yield from self._check(batch.expressions, together, np.arange(last + 1))
            each = {last: written(self._group.devices[last], self._time)}
        for member, own in each.items():
            if [v.shape for v in own.variables] != [values.shape[1:] for values in self._variables]:
                yield member, "it has other variables than those that were solved for"
                continue
            for variable, values in zip(own.variables, self._variables, strict=True):
                variable.save_value(values[member])
            yield from self._check(own, _by_cvxpy, np.array([member]))

    def _check(self, own: Expressions, value: Callable[[Any], Array], members: Any) -> Faults:
        """`value` gives an expression's value with a row for each of these members, or one for all."""
        for variable in own.variables:
            sign = 1 if variable.is_nonpos() else -1 if variable.is_nonneg() else 0
            for member in members[_largest((sign * value(variable)).clip(min=0)) > self._tolerance]:
                yield member, f"its variable {variable} has the wrong sign"
        for place, is_integer in own.integers:
            found = value(own.variables[place]).reshape(len(members), -1)[:, is_integer]
            for member in members[_largest(found - found.round()) > WHOLE]:
                yield member, f"its variable {own.variables[place]} is not a whole number"
        shaped = [
            v for v in own.variables if v.bounds is not None or v.attributes["PSD"] or v.attributes["NSD"]
        ]
        for constraint in [*own.constraints, *(limit for variable in shaped for limit in variable.domain)]:
            for member, breach in self._breaches(constraint, value, members):
                yield member, f"its constraint {str(constraint)[:LONGEST]} is broken by {breach:.3g}"
        named = [*own.draws.items(), *own.outputs.items()]
        for (name, expression), reported in zip(named, self._reported, strict=True):
            found = value(expression)
            error = _largest(found.reshape(len(found), -1) - reported[members])
            if not np.all(error <= ROUNDING * self._tolerance):
                for member in members[~(error <= ROUNDING * (self._tolerance + _size(expression, value)))]:
                    yield member, f"its {name} is not what is reported"
        cost = np.broadcast_to(value(own.cost), len(members))
        for k in np.flatnonzero(~(np.abs(cost - self._costs[members]) <= self._cost_leeway[members])):
            if np.isfinite(cost[k]) or self._is_outside(own.cost, value, members)[k]:
                hours = self._time.step_hours
                yield (
                    members[k],
                    f"its cost is {cost[k] * hours:.6g}, not {self._costs[members[k]] * hours:.6g}",
                )

    def _breaches(self, constraint: Any, value: Callable[[Any], Array], members: Any) -> Any:
        breach = np.broadcast_to(_breach(constraint, value), len(members))
        if np.all(breach <= self._tolerance):
            return []
        broken = breach > self._tolerance + SOLVER_SHARE * _size(constraint, value)
        if not np.isfinite(breach).all():
            outside = np.any([self._is_outside(side, value, members) for side in constraint.args], axis=0)
            broken = np.where(np.isfinite(breach), broken, outside)
        return zip(members[broken], breach[broken], strict=True)

    def _is_outside(self, expression: Any, value: Callable[[Any], Array], members: Any) -> Any:
        """A point within the tolerance of an expression's domain, such as √(−1e-12), is no fault."""
        breaches = [np.broadcast_to(_breach(limit, value), len(members)) for limit in expression.domain]
        return np.max([np.zeros(len(members)), *breaches], axis=0) > self._tolerance


def _by_cvxpy(expression: Any) -> Array:
    with np.errstate(all="ignore"):
        value = expression.value
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)[None]


def _breach(constraint: Any, value: Callable[[Any], Array]) -> Array:
    if isinstance(constraint, Equality):
        return _largest(value(constraint.expr))
    if isinstance(constraint, Inequality):
        return _largest(value(constraint.expr).clip(min=0))
    return _largest(np.asarray(constraint.violation())[None])


def _size(node: Any, value: Callable[[Any], Array]) -> Array:
    """The largest finite number anywhere in it, since large terms may cancel."""
    size, seen, waiting = np.zeros(1), set(), [node]
    while waiting:
        if id(node := waiting.pop()) not in seen:
            seen.add(id(node))
            waiting += node.args
            if isinstance(node, cp.Expression):
                size = np.maximum(size, _largest(np.where(np.isfinite(found := value(node)), found, 0.0)))
    return size


def _largest(values: Array) -> Array:
    return np.asarray(np.abs(values).reshape(len(values), -1).max(axis=1, initial=0.0))
