"""From the rows of a compiled template back to the fields that the user wrote."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np

from p2p_cvx.compiler.batch import Batch
from p2p_cvx.compiler.numbers import with_numbers_alone
from p2p_cvx.compiler.templates import written
from p2p_cvx.compiler.tracing import trace
from p2p_cvx.model.device import Template
from p2p_cvx.model.errors import TOO_HIGH, TOO_LOW, Bound
from p2p_cvx.model.term import Scope
from p2p_cvx.model.time import Horizon, Mask

_UNITS = {"_kw": "kW", "_kwh": "kWh", "_kw_per_hour": "kW", "_kva": "kVA"}


def limit_rows(batch: Batch) -> Mask:
    """Which of a device's rows set variables against numbers. Dynamics are physics, and never give way."""
    constraints = batch.expressions.constraints
    is_limit = np.array([*(_given_side(constraint) is not None for constraint in constraints), False])
    source = np.zeros(0, int) if batch.tensor is None else batch.tensor.row_constraint
    return is_limit[np.minimum(source, len(constraints))]


class LimitNames:
    """Names the rows of one device of a batch."""

    def __init__(
        self, batch: Batch, device: Template, owner: str, time: Horizon, scope: Scope | None
    ) -> None:
        self._batch, self._device, self._owner, self._steps = batch, device, owner, time.steps
        self._constraints = with_numbers_alone(written(device, time, scope)).constraints
        # Parameters in its fields show which of them a bound is made of, if the template takes parameters.
        with suppress(Exception):
            traced = trace([device], time, scope)[0].constraints
            if [c.shape for c in traced] == [c.shape for c in self._constraints]:
                self._constraints = traced

    def __call__(self, row: int, upper: bool) -> Bound:
        """`upper` says which side of the row is meant."""
        tensor, steps = self._batch.tensor, self._steps
        assert tensor is not None
        place = tensor.row_constraint[row]
        side, constraint = _given_side(self._batch.expressions.constraints[place]), self._constraints[place]
        fields = _fields(constraint.args[side], self._device)
        unit = next((unit for name in fields for end, unit in _UNITS.items() if name.endswith(end)), "")
        subject = " with ".join(fields) or f"the bound in {constraint}"
        # CVXPY writes left == right as right − left == 0.
        too_low = side == 1 if isinstance(constraint, cp.constraints.Inequality) else upper != (side == 1)
        spans = constraint.size not in (steps, steps - 1)
        step = None if spans else int(tensor.row_element[row]) + steps - constraint.size
        name = f"{subject} in the {type(self._device).__name__} of {self._owner!r}"
        return Bound(name, TOO_LOW if too_low else TOO_HIGH, step, unit)


def _given_side(constraint: Any) -> int | None:
    """Which side of a comparison holds no variable, unless it is a plain zero."""
    if not isinstance(constraint, (cp.constraints.Inequality, cp.constraints.Equality)):
        return None
    given = (k for k, side in enumerate(constraint.args) if not side.variables())
    return next(
        (k for k in given if constraint.args[k].parameters() or np.any(constraint.args[k].value)), None
    )


def _fields(side: Any, device: Template) -> list[str]:
    """The fields in an expression. A template compiled with numbers shows them only by their values."""
    if side.parameters():
        return [parameter.name() for parameter in side.parameters()]

    def matches(value: Any) -> bool:
        is_number = isinstance(value, (int, float, np.ndarray)) and not isinstance(value, bool)
        return is_number and np.shape(value) in ((), side.shape) and bool(np.all(value == side.value))

    return [name for name, value in getattr(device, "__dict__", {}).items() if matches(value)][:1]
