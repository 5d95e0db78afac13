"""Call a template as its author meant it: with the device's own numbers, and a vector for each series."""

from __future__ import annotations

import copy
import dataclasses
import traceback
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any, cast

import cvxpy as cp
import numpy as np
import pandas as pd

from p2p_cvx.model.device import Model, Template
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.fields import fields_of
from p2p_cvx.model.invest import Invest, Sized, investments, sized_fields, with_sized
from p2p_cvx.model.term import Flows, Scope, Term
from p2p_cvx.model.time import Horizon, per_step

_OURS = "p2p_cvx."


def own_model(template: Template, time: Horizon, scope: Scope | None = None) -> Model:
    """What a device or a term means. All that the compiler does must come to the same."""
    if sizes := investments(template):
        return _with_sizes(template, sizes, time, scope)
    try:
        return call(_with_vectors(template, time.steps), time, scope)
    except Exception as fault:
        # A template may be written for a series as it was given, such as a plain number.
        try:
            return call(template, time, scope)
        except Exception:
            raise fault from None


def _with_sizes(template: Template, sizes: dict[Invest, str], time: Horizon, scope: Scope | None) -> Model:
    """Each size is a variable here, with its bounds. Its cost is another template's."""
    variables = {invest: cp.Variable(nonneg=True, name=name) for invest, name in sizes.items()}

    def chosen(fields: Collection[str]) -> Model:
        def value(field: str, sized: Sized) -> Any:
            invest = sized.parts[0]
            return sized.at(variables[invest] if field in fields else invest.at_most or invest.at_least + 1.0)

        return own_model(with_sized(template, value), time, scope)

    fields = [field for field, _ in sized_fields(template)]
    try:
        model = chosen(fields)
    except Exception as fault:
        chosen(())  # If that fails too, the sizes are not at fault.
        raise _cannot_be_chosen(next((f for f in fields if _fails(chosen, [f])), fields[0]), fault) from None
    if not isinstance(model, Model):
        return model
    bounds = [size >= invest.at_least for invest, size in variables.items()]
    bounds += [size <= invest.at_most for invest, size in variables.items() if invest.at_most is not None]
    return dataclasses.replace(model, constraints=[*model.constraints, *bounds])


def _fails(function: Callable[[Any], object], argument: object) -> bool:
    try:
        function(argument)
    except Exception:
        return True
    return False


def _cannot_be_chosen(field: str, fault: Exception) -> MarketError:
    frames = traceback.extract_tb(fault.__traceback__)
    line = next((frame.line for frame in reversed(frames) if frame.name == "model" and frame.line), "")
    return MarketError(
        f"{field} cannot be an Invest, since its template needs a number{f' in `{line}`' * bool(line)}; "
        "give it one, or write that with CVXPY's atoms"
    )


def call(template: Any, time: Horizon, scope: Scope | None) -> Model:
    """Its `model`, with its fields as they are. Only a term uses the scope."""
    if not isinstance(template, Term):
        return cast(Model, template.model(time))
    model = template.model(time, Flows(time, scope or Scope()))
    if isinstance(model, Model) and model.draws:
        raise MarketError("a term draws nothing; write what draws as a device")
    return model


def is_built_in(cls: type) -> bool:
    """Whether the class is this package's, and nobody has replaced one of its methods."""
    own = [vars(base) for base in cls.__mro__ if issubclass(base, Template)]
    methods = (v for base in own for name, v in base.items() if callable(v) and not name.startswith("__"))
    modules = [
        cls.__module__,
        *(getattr(method, "__globals__", {}).get("__name__", "") for method in methods),
    ]
    return all(module.startswith(_OURS) for module in modules)


def with_fields(device: Template, values: Mapping[str, Any]) -> Template:
    """A copy with other values in some fields. Its constructor is not run again."""
    stand_in = copy.copy(device)
    for name, value in values.items():
        object.__setattr__(stand_in, name, value)
    return stand_in


def numeric_fields(device: Template) -> dict[str, Any]:
    """The fields that are declared as a number or a series, and hold one."""
    values = ((name, getattr(device, name)) for name in _numeric_kinds(type(device)))
    return {name: value for name, value in values if value is not None and not isinstance(value, str)}


def is_series(device: Template, name: str) -> bool:
    return _numeric_kinds(type(device)).get(name) == "series"


@cache
def _numeric_kinds(cls: type) -> dict[str, str]:
    fields = fields_of(cls) if dataclasses.is_dataclass(cls) else ()
    return {field.name: field.kind for field in fields if field.kind in ("number", "series")}


def _with_vectors(device: Template, steps: int) -> Template:
    """Arrays are copied, since a template may change them in place."""
    values = {name: _inner(value, steps) for name, value in getattr(device, "__dict__", {}).items()}
    for name, value in numeric_fields(device).items():
        if isinstance(value, cp.Expression):
            values[name] = value * np.ones(steps) if is_series(device, name) and not value.ndim else value
        elif is_series(device, name):
            values[name] = per_step(value, steps).copy()
        elif type(value) not in (int, float):
            values[name] = float(value)
    return with_fields(device, values)


def _inner(value: Any, steps: int) -> Any:
    """A device that wraps others calls their templates, which expect vectors too."""
    if isinstance(value, Template):
        return _with_vectors(value, steps)
    # Containers are copied too, since a template may change them in place.
    if type(value) is tuple and not all(isinstance(item, float | tuple) for item in value):
        return tuple(_inner(item, steps) for item in value)
    if isinstance(value, list | dict):
        own = copy.copy(value)
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            own[key] = _inner(item, steps)
        return own
    return value.copy() if isinstance(value, np.ndarray | set | pd.Series) else value


def remade(template: Any, /, **changes: Any) -> Any:
    """`dataclasses.replace`, unless the class's `__post_init__` would change its fields a second time."""
    cls: Any = type(template)
    if hasattr(cls, "__post_init__") and not is_built_in(cls):
        again = dataclasses.replace(template)
        names = (field.name for field in fields_of(cls))
        if not all(_is_same(getattr(again, name), getattr(template, name)) for name in names):
            return with_fields(template, changes)
    return dataclasses.replace(template, **changes)


def _is_same(first: Any, second: Any) -> bool:
    try:
        return first is second or bool(np.array_equal(first, second))
    except (TypeError, ValueError):
        return False
