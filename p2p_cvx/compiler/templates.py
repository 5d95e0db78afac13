"""Compile devices: once per class where the template can be traced, else one by one."""

from __future__ import annotations

import dataclasses
from collections import OrderedDict, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from p2p_cvx.compiler.expressions import Expressions, TemplateFault, call_template
from p2p_cvx.compiler.lifting import Lifter, Placeholder, evaluate, sign_of
from p2p_cvx.compiler.tensor import Filled, Tensor
from p2p_cvx.model.device import Device
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.fields import fields_of
from p2p_cvx.model.time import Array, Horizon, Indices
from p2p_cvx.model.wording import whose
from p2p_cvx.solvers.program import Affine, ConicProgram

KEPT_TEMPLATES = 128
"""Enough for every class of a large market at a few horizons. It bounds a long-lived process's memory."""


class Template:
    """A device's expressions, compiled so that any values of their placeholders can be filled in."""

    def __init__(self, expressions: Expressions, fields: Mapping[int, Array], steps: int) -> None:
        self.expressions, self._lifter = expressions, Lifter(fields)
        self._maps = [*expressions.draws.values(), *expressions.outputs.values()]
        lift = self._lifter.lift
        if not expressions.variables:
            self.tensor = None
            return
        cost, constraints = (
            lift(expressions.cost),
            [lift(constraint) for constraint in expressions.constraints],
        )
        varying = [lift(expression) for expression in self._maps if expression.variables()]
        self.tensor = Tensor(cost, [*constraints, *self._lifter.definitions], varying, steps)

    def fill(self, fields: Mapping[int, Array], count: int) -> Filled:
        """The program of `count` devices. Its outputs are the draws, then the named outputs."""
        if self.tensor is None:
            constants = np.broadcast_to(evaluate(self.expressions.cost, fields), count)
            filled = Filled(
                ConicProgram.free(np.zeros(0)).replace(constant=float(constants.sum())), [], constants
            )
        else:
            values = dict(fields)
            for parameter, subtree in self._lifter.sources:
                values[parameter.id] = value = evaluate(subtree, values)
                if (parameter.is_nonneg() and value.min() < 0) or (parameter.is_nonpos() and value.max() > 0):
                    raise TemplateFault("a sign differs from the one that was compiled")
            filled = self.tensor.fill(values, count)

        def constant(expression: Any) -> Affine:
            value = np.broadcast_to(evaluate(expression, fields), (count, *expression.shape))
            return Affine.constant(value.ravel(), filled.program.size)

        varying = iter(filled.outputs)
        maps = [
            next(varying) if expression.variables() else constant(expression) for expression in self._maps
        ]
        program = filled.program
        numbers = [
            program.linear,
            program.quadratic.data,
            program.rows.data,
            program.conic.offset,
            filled.constants,
        ]
        numbers += [part for m in maps for part in (m.matrix.data, m.offset)]
        if not all(np.isfinite(part).all() for part in numbers) or not np.all(program.lower < np.inf):
            raise TemplateFault("its fields give a number that is not finite; look for a division by zero")
        return Filled(program, maps, filled.constants)


@dataclass(frozen=True, eq=False)
class Batch:
    """Devices of one class that share a template. Their variables and rows follow one another.

    Attributes:
        members: Their places in the list that was compiled.
        constants: Each one's cost that no variable changes.
    """

    members: Indices
    template: Template
    program: ConicProgram
    draws: dict[str, Affine]
    outputs: dict[str, Affine]
    constants: Array


def compile_devices(devices: Sequence[Device], owners: Sequence[str], time: Horizon) -> list[Batch]:
    """Compile all the devices, or raise a `MarketError` that names each faulty class and its owner."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    numbers = []
    for place, device in enumerate(devices):
        values, fixed = _split_fields(device)
        groups[type(device), fixed, time.steps, time.step_hours].append(place)
        numbers.append(values)

    batches, problems = [], []
    for key, members in groups.items():
        first = devices[members[0]]
        columns = {
            name: _column(first, name, [numbers[m][name] for m in members], time)
            for name in numbers[members[0]]
        }
        if traced := _by_tracing(key, first, columns, time, np.array(members)):
            batches.append(traced)
            continue
        for row, member in enumerate(members):
            try:
                values = {name: column[row] for name, column in columns.items()}
                batches.append(_by_numbers(devices[member], values, time, member))
            except Exception as fault:
                reason = str(fault) if isinstance(fault, TemplateFault) else f"its template raised {fault!r}"
                problems.append(Problem(reason, whose(owners[member], first), devices[member]))
                break
    if problems:
        raise MarketError(problems)
    return batches


def _by_numbers(device: Device, values: Mapping[str, Any], time: Horizon, member: int) -> Batch:
    expressions = _call_with_numbers(device, values, time)
    expressions.check_convex()
    return _batch(Template(expressions, {}, time.steps), {}, np.array([member]))


def _call_with_numbers(device: Device, values: Mapping[str, Any], time: Horizon) -> Expressions:
    try:
        return call_template(
            device, {name: v.copy() if v.ndim else float(v) for name, v in values.items()}, time
        )
    except Exception as fault:
        # A template may be written for series that are plain numbers.
        try:
            return call_template(device, {}, time)
        except Exception:
            raise fault from None


@dataclass(frozen=True, eq=False)
class _Trace:
    template: Template
    placeholders: dict[str, Placeholder]


_traces: OrderedDict[Hashable, _Trace] = OrderedDict()


def _by_tracing(
    key: Hashable, first: Device, columns: Mapping[str, Array], time: Horizon, members: Indices
) -> Batch | None:
    """The whole group from one compilation, or None where a trace cannot stand for its devices."""

    def traces() -> Iterator[_Trace]:
        if key in _traces:
            yield _traces[key]
        leaves = {name: Placeholder(c.shape[1:], name=name, **sign_of(c)) for name, c in columns.items()}
        expressions = call_template(first, leaves, time)
        expressions.check_convex()
        fields = {leaves[name].id: column for name, column in columns.items()}
        yield _Trace(Template(expressions, fields, time.steps), leaves)

    try:
        # The template is also called with numbers. That exposes code which treats a placeholder
        # differently without failing, and a kept trace whose globals or dates have since changed.
        plain = _call_with_numbers(first, {name: column[0] for name, column in columns.items()}, time)
        for trace in traces():
            fields = {trace.placeholders[name].id: column for name, column in columns.items()}
            if not _same(plain, trace.template.expressions, {k: column[:1] for k, column in fields.items()}):
                continue
            try:
                batch = _batch(trace.template, fields, members)
            except TemplateFault:
                continue
            _traces[key] = trace
            _traces.move_to_end(key)
            if len(_traces) > KEPT_TEMPLATES:
                _traces.popitem(last=False)
            return batch
    except Exception:
        return None  # Compiling with numbers either works or says what is wrong.
    return None


def _same(plain: Expressions, traced: Expressions, fields: Mapping[int, Array]) -> bool:
    def outline(expressions: Expressions) -> tuple[Any, ...]:
        variables = [(v.shape, v.sign, v.attributes["bounds"] is None) for v in expressions.variables]
        return variables, list(expressions.draws), list(expressions.outputs), len(expressions.constraints)

    if outline(plain) != outline(traced):
        return False
    pairs = zip(plain.sample({}), traced.sample(fields), strict=True)
    return all(np.allclose(a, b, rtol=1e-10, atol=0, equal_nan=True) for a, b in pairs)


def _batch(template: Template, fields: Mapping[int, Array], members: Indices) -> Batch:
    with np.errstate(all="ignore"):
        filled = template.fill(fields, len(members))
    expressions = template.expressions
    draws = dict(zip(expressions.draws, filled.outputs, strict=False))
    outputs = dict(zip(expressions.outputs, filled.outputs[len(draws) :], strict=True))
    return Batch(members, template, filled.program, draws, outputs, filled.constants)


def _split_fields(device: Device) -> tuple[dict[str, Any], Hashable]:
    """The numbers that placeholders can stand for, and all else, which devices must share to be a group."""
    kinds = _kinds(type(device))
    attributes = {name: getattr(device, name) for name in kinds} | getattr(device, "__dict__", {})
    numbers, fixed = {}, []
    for name, value in attributes.items():
        kind = kinds.get(name)
        is_quantity = kind in ("number", "series") and value is not None and not isinstance(value, str)
        if is_quantity or isinstance(value, float):
            numbers[name] = value
            fixed.append((name, ()))
        elif isinstance(value, np.ndarray) and value.dtype.kind == "f":
            numbers[name] = value
            fixed.append((name, value.shape))
        else:
            fixed.append((name, _identity(value)))
    return numbers, tuple(fixed)


def _kinds(cls: type) -> dict[str, str]:
    return {field.name: field.kind for field in fields_of(cls)} if dataclasses.is_dataclass(cls) else {}


def _identity(value: Any) -> Any:
    """A key that only equal values share."""
    if isinstance(value, (list, tuple, np.ndarray)):
        return type(value), tuple(map(_identity, value))
    if isinstance(value, dict):
        return dict, tuple((key, _identity(item)) for key, item in value.items())
    return (type(value), value) if isinstance(value, Hashable) else id(value)


def _column(device: Device, name: str, values: list[Any], time: Horizon) -> Array:
    """One field of all the devices in a group, a device a row."""
    if _kinds(type(device)).get(name) != "series":
        return np.array(values, dtype=float)
    column = np.empty((len(values), time.steps))
    for row, value in enumerate(values):
        column[row] = value
    return column
