"""Checks of single values, from what the fields' annotations say."""

from __future__ import annotations

import dataclasses
import reprlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np

from p2p_cvx.model.device import Template
from p2p_cvx.model.fields import Field, Range, fields_of
from p2p_cvx.model.invest import Sized
from p2p_cvx.model.spelling import suggest
from p2p_cvx.model.time import Horizon

_ANY_SERIES = Field("", "series", Range(), False, (), dataclasses.MISSING)


def faults(objects: Sequence[Any], time: Horizon) -> list[tuple[int, str, str]]:
    """Every bad field of these objects, as the object's position, the field and a message."""
    positions: dict[type, list[int]] = defaultdict(list)
    for position, item in enumerate(objects):
        positions[type(item)].append(position)
    found = [
        (group[member], field, message)
        for cls, group in positions.items()
        if dataclasses.is_dataclass(cls)
        for member, field, message in _class_faults(cls, [objects[position] for position in group], time)
    ]
    return sorted(found, key=lambda fault: fault[0])


def series_fault(name: str, value: Any, time: Horizon, allowed: Range = _ANY_SERIES.range) -> str | None:
    """What is wrong with a series, or None."""
    return _fault(dataclasses.replace(_ANY_SERIES, name=name, range=allowed), value, time)


def name_fault(what: str, name: object) -> str | None:
    """What is wrong with a name, or None. These rules let every name pass through a file unchanged."""
    if not isinstance(name, str) or not name.strip():
        return f"{what} is {name!r}; give some text"
    if name != name.strip() or any(letter < " " for letter in name):
        return f"{what} {name!r} has a space at an end, a tab or a line break; remove it"
    return None


def order_fault(names: tuple[str, str], low: Any, high: Any, time: Horizon) -> str | None:
    """A message if a minimum is above its maximum. Both are valid series, or None."""
    low = low.extent[0] if isinstance(low, Sized) else low
    high = high.extent[1] if isinstance(high, Sized) else high
    if low is None or high is None or (isinstance(low, float) and isinstance(high, float) and low <= high):
        return None
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    above = low > high
    if not above.any():
        return None
    least, most = (np.broadcast_to(values, above.shape)[above][0] for values in (low, high))
    return (
        f"{names[0]} is {least:.10g}, above {names[1]} ({most:.10g}){when(above, time)}; "
        "lower the one or raise the other"
    )


def _class_faults(cls: type, objects: list[Any], time: Horizon) -> Iterator[tuple[int, str, str]]:
    columns: dict[str, list[Any]] = {}
    faulty: set[tuple[int, str]] = set()
    for field in fields_of(cls):
        if field.kind == "other":
            continue
        values = [getattr(item, field.name) for item in objects]
        if field.kind in ("series", "number", "integer") and not field.choices:
            columns[field.name] = values
        for member, message in _column_faults(field, values, time, issubclass(cls, Template)):
            faulty.add((member, field.name))
            yield member, field.name, message
    for names in _ordered_pairs(columns):
        for member, (low, high) in enumerate(zip(columns[names[0]], columns[names[1]], strict=True)):
            valid = (member, names[0]) not in faulty and (member, names[1]) not in faulty
            if valid and (fault := order_fault(names, low, high, time)):
                yield member, names[0], fault


def _column_faults(
    field: Field, values: list[Any], time: Horizon, may_be_sized: bool
) -> Iterator[tuple[int, str]]:
    """Each distinct object is looked at once: most rows share their defaults and their profiles."""
    distinct = {id(value): value for value in values}
    messages = {key: message for key, value in distinct.items() if (message := _fault(field, value, time))}
    if not may_be_sized:
        refusal = f"{field.name} cannot be an Invest; only the fields of devices and terms can"
        messages |= {key: refusal for key, value in distinct.items() if isinstance(value, Sized)}
    if messages:
        yield from ((k, messages[id(value)]) for k, value in enumerate(values) if id(value) in messages)


def _ordered_pairs(names: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The fields that pair up by name, such as min_kw and max_kw, or speed_min and speed_max."""
    names = list(names)
    for name in names:
        partner = "_".join("max" if word == "min" else word for word in name.split("_"))
        if partner != name and partner in names:
            yield name, partner


def _fault(field: Field, value: Any, time: Horizon) -> str | None:
    if value is None:
        return None if field.optional else f"{field.name} is missing; give it a value"
    if isinstance(value, Sized):
        return _size_fault(field, value)
    if field.kind == "text" or (field.choices and isinstance(value, str)):
        return _text_fault(field, value)
    if field.kind == "flag":
        valid = isinstance(value, Integral | np.bool_) and value in (0, 1)
        return None if valid else f"{field.name} is {reprlib.repr(value)}; give true or false"
    if type(value) is np.ndarray:
        return _array_fault(field, value, time)
    if type(value) is float or isinstance(value, Real):
        if field.kind == "integer" and isfinite(value) and value != round(float(value)):
            return f"{field.name} is {value}; give a whole number"
        return _number_fault(field, float(value))
    return _array_fault(field, value, time)


def _size_fault(field: Field, value: Sized) -> str | None:
    least, most = value.extent
    if field.kind not in ("number", "series"):
        return f"{field.name} is no amount, so it cannot be an Invest; give it a value"
    if least < field.range.low or most > field.range.high:
        cure = f"it must be {_describe(field.range)}, so change the bounds of its Invest"
        return f"{field.name} could be chosen from {least:g} to {most:g}; {cure}"
    return None


def _text_fault(field: Field, value: Any) -> str | None:
    if not field.choices or (isinstance(value, str) and value in field.choices):
        return None
    listed = ", ".join(map(repr, field.choices))
    cure = f"use one of {listed}" if field.kind == "text" else f"give a number, a series or {listed}"
    return f"{field.name} is {reprlib.repr(value)}; {suggest(value, field.choices, cure)}"


def _array_fault(field: Field, value: Any, time: Horizon) -> str | None:
    try:
        given = np.asarray(value)
        values = given.astype(float, copy=False) if given.dtype.kind in "biufO" else None
    except (TypeError, ValueError):
        values = None
    if values is None:
        wanted = "a number, or one per step" if field.kind == "series" else "a number"
        return f"{field.name} is {reprlib.repr(value)}; give {wanted}"
    if values.ndim == 0:
        return _number_fault(field, float(values))
    if field.kind != "series":
        return f"{field.name} has {values.size} values; give one number (only a Series varies with time)"
    if values.shape != (time.steps,):
        size = f"{len(values)} values" if values.ndim == 1 else f"the shape {values.shape}"
        return f"{field.name} has {size}; give one number, or one for each of the {time.steps} steps"
    if _within(field.range, float(values.min())) and _within(field.range, float(values.max())):
        return None
    outside = np.array([not _within(field.range, number) for number in values.tolist()])
    return _number_fault(field, float(values[outside][0]), when(outside, time))


def _within(allowed: Range, number: float) -> bool:
    above_low = number > allowed.low if allowed.excludes_low else number >= allowed.low
    return above_low and number <= allowed.high and isfinite(number)


def _number_fault(field: Field, number: float, at: str = "") -> str | None:
    allowed = field.range
    if _within(allowed, number):
        return None
    if not isfinite(number):
        cure = "give a finite number" + (", or leave it out" if field.optional and not at else "")
    elif allowed.high <= 1 < number and _within(allowed, number / 100):
        cure = f"it must be {_describe(allowed)}: for {number:.10g} per cent, write {number / 100:.10g}"
    else:
        cure = f"it must be {_describe(allowed)}"
    return f"{field.name} is {number:.10g}{at}; {cure}"


def _describe(allowed: Range) -> str:
    low = f"{'above' if allowed.excludes_low else 'at least'} {allowed.low:g}" if allowed.low > -inf else ""
    high = f"at most {allowed.high:g}" if allowed.high < inf else ""
    return " and ".join(filter(None, (low, high)))


def when(marked: np.ndarray, time: Horizon) -> str:
    """The first of these steps, for a message. Nothing for a single number."""
    if marked.ndim == 0:
        return ""
    others = int(marked.sum()) - 1
    more = f" (and at {others} more step{'s' * (others > 1)})" if others else ""
    return f" at {time.index[int(marked.argmax())]:%Y-%m-%d %H:%M}{more}"
