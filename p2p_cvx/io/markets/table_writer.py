"""Writes fields as cells, and series as the columns of profiles.csv."""

from __future__ import annotations

import csv
import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.io.markets.cells import BadCell, Context, read_cell
from p2p_cvx.io.markets.columns import Values
from p2p_cvx.io.markets.sizes import SizeNames
from p2p_cvx.io.names import escape, keyword, quote, squeezed, survives, to_json
from p2p_cvx.io.nesting import checked_json
from p2p_cvx.io.tables.decimals import spell_number
from p2p_cvx.io.times.zones import spell_times
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.fields import Field
from p2p_cvx.model.invest import Sized
from p2p_cvx.model.time import Array, Horizon

_VALUES_AT_ONCE = 500_000


class ProfileColumns:
    """Names each distinct series after the first field that holds it. `sizes` does so for each `Invest`."""

    def __init__(self) -> None:
        self.sizes = SizeNames()
        self._columns: dict[str, Array] = {}
        self._names: dict[bytes, str] = {}

    def cell(self, series: Any, name: str) -> float | str:
        """The series as one number, or as the name of its column."""
        if isinstance(series, float):
            return float(series)
        values = np.asarray(series, dtype=float)
        if values.min() == values.max():
            return float(values.min())
        digest = hashlib.blake2b(values.tobytes()).digest()
        if digest not in self._names:
            name = keyword(name)
            while name in self._columns:
                name = f"{name}_{len(self._columns) + 1}"
            self._names[digest], self._columns[name] = name, values
        return self._names[digest]

    def by_name(self, series: Mapping[str, Any], owner: str) -> Values:
        return {name: self.cell(values, f"{owner}_{name}") for name, values in series.items()}

    def write(self, path: Path, time: Horizon) -> None:
        times = spell_times(time.index)
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write(",".join(["time", *self._columns]) + "\n")
            rows = max(_VALUES_AT_ONCE // max(len(self._columns), 1), 200)
            for first in range(0, time.steps, rows):
                starts = times[first : first + rows]
                block = np.array([values[first : first + rows] for values in self._columns.values()])
                cells = _spelt(block.reshape(-1, len(starts)).T)
                file.writelines(
                    ",".join([start, *row]) + "\n" for start, row in zip(starts, cells, strict=True)
                )


def _spelt(values: Array) -> list[list[str]]:
    """Meters read few distinct values, so each is spelt once."""
    places, distinct = pd.factorize(values.ravel().view(np.int64))
    texts = np.array(list(map(repr, distinct.view(float).tolist())), dtype=object)
    return list(texts[places].reshape(values.shape).tolist())


def plain_values(item: object, fields: Sequence[Field], owner: str, profiles: ProfileColumns) -> Values:
    """The fields that differ from their defaults, as numbers, flags and text."""
    values = {}
    for field in fields:
        try:
            value = _plain(field, getattr(item, field.name), f"{owner}_{field.name}", profiles)
        except (AttributeError, TypeError, ValueError) as error:
            cure = "a folder holds numbers, series, text and lists of them, each in a field of its own"
            raise MarketError(
                f"{type(item).__name__}.{field.name} cannot be written ({error}); {cure}"
            ) from None
        is_json = field.kind == "other" and value is not None  # which may spell a default that is text
        is_default = isinstance(field.default, int | float | str | None) and value == field.default
        if is_json or not is_default:
            values[field.name] = "none" if value is None else value
    return values


def _plain(field: Field, value: Any, name: str, profiles: ProfileColumns) -> Any:
    if value is None:
        if field.default is not None and "none" in map(squeezed, map(str, field.choices)):
            raise ValueError("None would read as its choice 'none'")
        return "null" if field.kind == "other" and field.default is not None else None
    if isinstance(value, Sized):
        return profiles.sizes.cell(value, keyword(field.name))
    if field.kind == "other":
        _check_keys(value)
        return checked_json(to_json(value, default=lambda array: array.tolist()))
    if isinstance(value, str):
        return text_cell(field, str.__str__(value))
    if field.kind == "text":
        return str(value)
    if field.kind == "series":
        return profiles.cell(value, name)
    return bool(value) if field.kind == "flag" else float(value)


def _check_keys(value: Any) -> None:
    """JSON would turn any key into text."""
    if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
        raise TypeError("a key is not text")
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            _check_keys(item)


def text_cell(field: Field, text: str) -> str:
    """The text as it is, if it reads back so. Else it is quoted, as " x " and an optional "none" are."""
    with suppress(BadCell):
        if survives(text) and read_cell(field, text, Context()) == text:
            return text
    return quote(text)


def write_table(path: Path, fields: Sequence[Field], rows: list[Values]) -> None:
    """Only the columns that are in use. An empty cell is the default."""
    used = {name for row in rows for name in row}
    fields = [field for field in fields if field.required or field.name in used]
    path.parent.mkdir(exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        # With no comma in the file, a semicolon in a name would pass for the delimiter.
        quoting: Any = csv.QUOTE_ALL if len(fields) == 1 else csv.QUOTE_MINIMAL
        writer = csv.writer(file, lineterminator="\n", quoting=quoting)
        writer.writerow(field.name for field in fields)
        writer.writerows([_cell(field, row.get(field.name, "")) for field in fields] for row in rows)


def _cell(field: Field, value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return spell_number(value)
    return value if field.kind == "other" else escape(value)
