"""Turns a cell, or a setting of market.toml, into the value of a field."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite, nan
from typing import Any

from p2p_cvx.io.markets.amounts import in_own_unit, split_unit
from p2p_cvx.io.markets.sizes import read_size
from p2p_cvx.io.names import squeezed, unquote
from p2p_cvx.io.nesting import parse_json
from p2p_cvx.io.series.conversion import Use
from p2p_cvx.io.series.profiles import Profiles
from p2p_cvx.io.tables.decimals import AmbiguousNumber, parse_number
from p2p_cvx.model.fields import Field
from p2p_cvx.model.invest import Invest, Sized
from p2p_cvx.model.spelling import suggest

_YES = ("true", "t", "yes", "y", "1", "1.0", "on", "x")
_YES_ELSEWHERE = ("wahr", "ja", "vrai", "oui", "sí", "si", "vero", "waar")
_NO = ("false", "f", "no", "n", "0", "0.0", "off", "falsch", "nein", "faux", "non", "falso", "onwaar", "nee")
_METER_NUMBER = re.compile(r"0\d+|\d{5,}")
_SHORT_NUMBER = re.compile(r"[-+]?(?:0|[1-9]\d{0,3}|\d*[.,]\d*)")

STAND_IN = nan
"""Takes the place of a value that could not be read, so that the rest can still be checked."""


class BadCell(ValueError):
    """A cell cannot be read. Without a message, the cause has been reported elsewhere."""


@dataclass(frozen=True)
class Context:
    """What is around a cell.

    Attributes:
        mark: The table's decimal mark.
        unit: What a row of units says of its column.
        row: The row's other values, as far as they are read.
        is_price: Whether it is a price per kWh, whatever its field is called.
        sizes: By their names. None stands for one whose section is faulty.
    """

    profiles: Profiles | None = None
    mark: str | None = "."
    unit: str = ""
    row: Mapping[str, Any] | None = None
    is_price: bool = False
    sizes: Mapping[str, Invest | None] | None = None


def read_cell(field: Field, cell: Any, context: Context) -> Any:
    """A field's value."""
    if not isinstance(cell, str):
        return _from_setting(field, cell)
    if (text := unquote(cell)) is not None:
        return text
    if cell in field.choices:
        return cell
    for choice in field.choices:
        if "" != squeezed(cell) == squeezed(str(choice)):
            return choice
    if field.optional and cell.lower() == "none" and (field.kind != "text" or field.default is not None):
        return None
    try:
        return _size(field, cell, context) or _from_text(field, cell, context)
    except AmbiguousNumber as error:
        raise BadCell(str(error)) from None


def _size(field: Field, text: str, context: Context) -> Sized | None:
    """In a field that may hold any text, it is a size only if the folder has that size."""
    if field.kind == "text":
        return None
    try:
        return read_size(text, context.sizes or {}, context.mark)
    except KeyError as unknown:
        profiles = context.profiles and context.profiles.names
        if field.kind == "other" or (profiles and profiles.find(text)):
            return None
        name = unknown.args[0]
        cure = f"add [sizes.{name}] to market.toml, with its cost_per_year"
        raise BadCell(
            f"there is no size {name!r}; {suggest(name, list(context.sizes or ()), cure)}"
        ) from None
    except ValueError as error:
        raise BadCell(*error.args) from None


def _from_setting(field: Field, value: Any) -> Any:
    if field.kind == "other":
        return _frozen(value)
    if field.kind == "text" and not field.choices:
        if isinstance(value, dt.date):
            return value.isoformat()
        if isinstance(value, bool | list | dict):
            raise BadCell(f"{field.name} is {value!r}; give some text in quotes")
        return str(value)
    if isinstance(value, bool) and field.kind != "flag":
        raise BadCell(f"{field.name} is {str(value).lower()}; give a number or a word in quotes")
    if isinstance(value, int | float) and field.kind in ("number", "series", "integer"):
        return _typed(field, float(str(value)))  # as text, a huge integer becomes inf and does not raise
    return value


def _from_text(field: Field, text: str, context: Context) -> Any:
    profiles = context.profiles
    if field.kind == "text":
        return text
    if field.kind == "flag":
        if text.lower() not in _YES + _YES_ELSEWHERE + _NO:
            raise BadCell(f"{text!r} is neither yes nor no; write true or false")
        return text.lower() not in _NO
    if field.kind == "other":
        return _other(field, text, context)
    if field.kind == "series" and profiles is not None:
        return _series(field, text, profiles, context)
    if (number := _number(field, text, context)) is None:
        is_profile = profiles is not None and profiles.names is not None and profiles.names.find(text)
        cure = f"{field.name} cannot follow a profile, so give one" if is_profile else "write one"
        raise BadCell(f"{text[:40]!r} is not a number; {cure}")
    return _typed(field, number)


def _number(field: Field, text: str, context: Context) -> float | None:
    """In the field's own unit."""
    number, unit = parse_number(text, context.mark, per_cent=field.range.high <= 1), context.unit
    if number is None:
        text, unit = split_unit(text)
        number = parse_number(text, context.mark) if unit else None
    if number is None or not unit or text.endswith("%") or not isfinite(number):
        return number
    converted = in_own_unit(number, unit, field, context.profiles.currency if context.profiles else "")
    if converted is None:
        raise BadCell(
            f"{field.name} cannot be in {unit}; give it in the unit that its name or the manual says"
        )
    return converted


def _typed(field: Field, number: float) -> float | int:
    return int(number) if field.kind == "integer" and number.is_integer() else number


def _series(field: Field, text: str, profiles: Profiles, context: Context) -> Any:
    name = profiles.names.find(text) if profiles.names else None
    if name is None and profiles.names and not _SHORT_NUMBER.fullmatch(text):
        name = profiles.other_name(text)
    if name is None and (number := _number(field, text, context)) is not None:
        return number
    number = parse_number(text, ".", per_cent=field.range.high <= 1)
    if profiles.names is None:
        raise BadCell
    if number is not None and not _METER_NUMBER.fullmatch(text):
        raise BadCell(
            f"{text!r} is a number and also a profile; "
            f"write [{text}] for the profile, or {number!r}{'0' * ('.' in text)} for the number"
        )
    if name is None and text.startswith("[") and text.endswith("]"):
        name = profiles.names.find(text[1:-1].strip()) or profiles.other_name(text[1:-1].strip())
    if name is None:
        words = "".join(f", {choice!r}" for choice in field.choices)
        raise BadCell(f"{text[:60]!r} is not a number{words} or a profile; {profiles.names.cure(text)}")
    if context.unit and in_own_unit(1.0, context.unit, field, profiles.currency) != 1:
        raise BadCell(
            f"the row of units says {context.unit}, but a profile has its own unit; set that under [profiles]"
        )
    owner, peak_kw = ((context.row or {}).get(key) for key in ("agent", "peak_kw"))
    peak_kw = peak_kw if isinstance(peak_kw, float) and peak_kw > 0 else None
    values = profiles.get(
        name, Use(field.name, context.is_price, owner if isinstance(owner, str) else None, peak_kw)
    )
    if values is None:
        raise BadCell
    return values


def _other(field: Field, text: str, context: Context) -> Any:
    """JSON, else a number, a profile or plain text: the annotation does not say which."""
    profiles = context.profiles
    if (number := parse_number(text, context.mark)) is not None:
        return int(text) if re.fullmatch(r"-?\d{1,18}", text) else number
    try:
        return _frozen(parse_json(text))
    except ValueError as error:
        if text.startswith(("[", "{", "(")):
            raise BadCell(f"it is not JSON ({error}); write a matrix as [[1, 0], [0, 1]]") from None
    if profiles is not None and profiles.names is not None and profiles.names.find(text):
        return _series(field, text, profiles, context)
    return text


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
