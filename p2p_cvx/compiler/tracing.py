"""Built-in templates: one call, with a parameter in each numeric field, stands for all devices of a class.

That holds only for code which does nothing with a number but arithmetic. No parameter can notice a test such
as `type(self.kw) is float`, so only this package's own templates, whose tests show it, are traced.
A term is traced without partners. One that looks a partner up fails here, and is compiled by its numbers.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, NoReturn

import cvxpy as cp
import numpy as np

from p2p_cvx.compiler.expressions import Expressions, call_template
from p2p_cvx.compiler.lifting import sign_of
from p2p_cvx.compiler.recent import Recent
from p2p_cvx.compiler.signature import frozen
from p2p_cvx.model.calling import call, is_series, numeric_fields, with_fields
from p2p_cvx.model.device import Template
from p2p_cvx.model.invest import Sized
from p2p_cvx.model.term import Scope
from p2p_cvx.model.time import Array, Horizon


class Placeholder(cp.Parameter):
    """Stands for a field of every device of a class."""

    def __bool__(self) -> NoReturn:
        raise TypeError("the template branches on a field")


class _Traced(NamedTuple):
    expressions: Expressions
    leaves: dict[str, Placeholder]


class _ReadsClock(Exception):
    """The template depends on when its horizon starts."""


class _Clockless(Horizon):
    """A horizon with a length, and without a start."""

    def __init__(self, time: Horizon) -> None:
        vars(self).update(steps=time.steps, step_hours=time.step_hours)

    @property
    def start(self) -> NoReturn:
        raise _ReadsClock


_traces = Recent[_Traced]()


def trace_key(device: Template) -> Hashable:
    """What devices must share to be traced together: all but their numbers."""
    numbers = _numbers(device)
    fields = (
        (name, getattr(value, "shape", ()) if not is_series(device, name) else ())
        if name in numbers and not isinstance(value, Sized)
        else (name, "fixed", frozen(value))
        for name, value in vars(device).items()
    )
    return type(device), *fields


def trace(
    devices: Sequence[Template], time: Horizon, scope: Scope | None = None
) -> tuple[Expressions, dict[int, Array]]:
    """The template of devices with one key, and the values of its parameters by id, a device a row.

    A template that does not read the clock is called once for all windows of one length.
    """
    first, columns = devices[0], {}
    for name, value in _numbers(first).items():
        columns[name] = np.empty(
            (len(devices), *((time.steps,) if is_series(first, name) else np.shape(value)))
        )
        for row, device in enumerate(devices):
            columns[name][row] = getattr(device, name)
    signs = {name: sign_of(column) for name, column in columns.items()}

    def traced(time: Horizon) -> _Traced:
        leaves = {name: Placeholder(c.shape[1:], name=name, **signs[name]) for name, c in columns.items()}
        return _Traced(call_template(lambda: call(with_fields(first, leaves), time, scope), time), leaves)

    key = trace_key(first), repr(signs), time.steps, time.step_hours, scope and scope.partners
    try:
        expressions, leaves = _traces.get(key, lambda: traced(_Clockless(time)))
    except _ReadsClock:
        expressions, leaves = traced(time)
    return expressions, {leaves[name].id: column for name, column in columns.items()}


def _numbers(device: Template) -> dict[str, Any]:
    arrays = {name: v for name, v in getattr(device, "__dict__", {}).items() if isinstance(v, np.ndarray)}
    return arrays | numeric_fields(device)
