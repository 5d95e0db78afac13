"""From the rows of a compiled template back to the fields that the user wrote."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np

from p2p_cvx.compiler.templates import Template
from p2p_cvx.model.device import Device
from p2p_cvx.model.errors import TOO_HIGH, TOO_LOW, Bound
from p2p_cvx.model.time import Mask

_UNITS = {"_kw": "kW", "_kwh": "kWh", "_kw_per_hour": "kW", "_kva": "kVA"}


def limit_rows(template: Template) -> Mask:
    """Which of a device's rows set variables against numbers. Dynamics are physics, and never give way."""
    constraints = template.expressions.constraints
    is_limit = np.array([*(_given_side(constraint) is not None for constraint in constraints), False])
    source = np.zeros(0, int) if template.tensor is None else template.tensor.row_constraint
    return is_limit[np.minimum(source, len(constraints))]


def name_limit(template: Template, device: Device, owner: str, row: int, upper: bool, steps: int) -> Bound:
    """One of those rows. `upper` says which of its sides is meant."""
    assert template.tensor is not None
    constraint = template.expressions.constraints[template.tensor.row_constraint[row]]
    side = _given_side(constraint)
    fields = _fields(constraint.args[side], device)
    unit = next((unit for field in fields for suffix, unit in _UNITS.items() if field.endswith(suffix)), "")
    subject = " with ".join(fields) or f"the bound in {constraint}"
    # CVXPY writes left == right as right − left == 0.
    too_low = side == 1 if isinstance(constraint, cp.constraints.Inequality) else upper != (side == 1)
    spans = constraint.size not in (steps, steps - 1)
    step = None if spans else int(template.tensor.row_element[row]) + steps - constraint.size
    name = f"{subject} in the {type(device).__name__} of {owner!r}"
    return Bound(name, TOO_LOW if too_low else TOO_HIGH, step, unit)


def _given_side(constraint: Any) -> int | None:
    """Which side of a comparison holds no variable, unless it is a plain zero."""
    if not isinstance(constraint, (cp.constraints.Inequality, cp.constraints.Equality)):
        return None
    given = (k for k, side in enumerate(constraint.args) if not side.variables())
    return next(
        (k for k in given if constraint.args[k].parameters() or np.any(constraint.args[k].value)), None
    )


def _fields(side: Any, device: Device) -> list[str]:
    """The fields in an expression. A template compiled with numbers shows them only by their values."""
    if side.parameters():
        return [parameter.name() for parameter in side.parameters()]

    def matches(value: Any) -> bool:
        is_number = isinstance(value, (int, float, np.ndarray)) and not isinstance(value, bool)
        return is_number and np.shape(value) in ((), side.shape) and bool(np.all(value == side.value))

    return [name for name, value in getattr(device, "__dict__", {}).items() if matches(value)][:1]
