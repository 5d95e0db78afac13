"""Pieces of the templates that tie one step to the next."""

from typing import Any

import cvxpy as cp

from p2p_cvx.model.time import Horizon


def previous(values: Any, initial: Any) -> Any:
    """Each step's value of the step before."""
    return cp.hstack([initial, values[:-1]]) if values.size > 1 else initial


def ramp_limits(output: Any, kw_per_hour: float | None, initial_kw: float | None, time: Horizon) -> list[Any]:
    """Bounds on each change of output; on the first one only if the output before it is known."""
    if kw_per_hour is None or (initial_kw is None and time.steps == 1):
        return []
    change = cp.diff(output) if initial_kw is None else output - previous(output, initial_kw)
    return [change <= kw_per_hour * time.step_hours, change >= -kw_per_hour * time.step_hours]


def exceeds(value: float, limit: float, *, size: float) -> bool:
    """Whether a level is above a limit by more than a solver leaves in one that is carried over."""
    return value > limit + 1e-3 * size


def is_chosen(field: Any) -> bool:
    """Whether a field holds a size that is yet to be chosen, as its template sees it."""
    return isinstance(field, cp.Expression) and bool(field.variables())
