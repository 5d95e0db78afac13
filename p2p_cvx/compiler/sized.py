"""Check that a template means the same with a variable for a size as it does with a number."""

from __future__ import annotations

import numpy as np

from p2p_cvx.compiler.expressions import Equality, Expressions, Inequality
from p2p_cvx.compiler.templates import written
from p2p_cvx.model.calling import is_built_in
from p2p_cvx.model.device import Template
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.invest import Invest, investments, sized_fields, with_sized
from p2p_cvx.model.term import Scope
from p2p_cvx.model.time import Array, Horizon
from p2p_cvx.model.wording import some, whose

ROUNDING = 1e-9


def check_sizes(template: Template, owner: str, time: Horizon, scope: Scope | None) -> None:
    """A test such as `isinstance(self.kwh, float)` raises nothing, and would give another model."""
    if is_built_in(type(template)):
        return
    trial = {name: _trial(invest) for invest, name in investments(template).items()}
    fixed = with_sized(template, lambda _, value: value.at(_trial(value.parts[0])))
    chosen, given = (_values(written(each, time, scope), trial) for each in (template, fixed))
    if chosen.shape != given.shape or not np.allclose(chosen, given, ROUNDING, equal_nan=True):
        fields = some(field for field, _ in sized_fields(template))
        message = (
            f"{fields} cannot be an Invest, since its template says something else with a variable there "
            "than with a number; take out its tests of that field"
        )
        raise MarketError(Problem(message, whose(owner, template), template))


def _trial(invest: Invest) -> float:
    return invest.at_least + 1 if invest.at_most is None else (invest.at_least + invest.at_most) / 2


def _values(model: Expressions, sizes: dict[str, float]) -> Array:
    """The cost, the draws and the sum of all breaches, at points on both sides of any ordinary limit."""
    found = []
    for reach in -1e3, 0.7, 1e3, 1e9:
        for variable in model.variables:
            point = reach * np.linspace(1, 2, variable.size).reshape(variable.shape)
            variable.save_value(np.asarray(sizes.get(variable.name(), point)))
        with np.errstate(all="ignore"):
            breach = sum(
                np.sum(each.violation())
                for each in model.constraints
                if isinstance(each, Equality | Inequality)
            )
            found += [model.cost.value, breach, *(draw.value for draw in model.draws.values())]
    return np.concatenate([np.ravel(each) for each in found])
