"""Writes fields as cells, and series as the columns of profiles.csv."""

from __future__ import annotations

import csv
import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from p2p_cvx.io.markets.columns import Values
from p2p_cvx.io.names import escape, keyword
from p2p_cvx.io.series.zones import spell_times
from p2p_cvx.io.tables.decimals import spell_number
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.fields import Field
from p2p_cvx.model.time import Array, Horizon


class ProfileColumns:
    """Names each distinct series after the first field that holds it."""

    def __init__(self) -> None:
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

    def write(self, path: Path, time: Horizon) -> None:
        times = spell_times(time.index)
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write(",".join(["time", *self._columns]) + "\n")
            for first in range(0, time.steps, 1000):
                block = [values[first : first + 1000].tolist() for values in self._columns.values()]
                for start, *row in zip(times[first : first + 1000], *block, strict=True):
                    file.write(",".join([start, *map(repr, row)]) + "\n")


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
        if (
            field.required
            or not isinstance(field.default, int | float | str | None)
            or value != field.default
        ):
            values[field.name] = "none" if value is None else value
    return values


def _plain(field: Field, value: Any, name: str, profiles: ProfileColumns) -> Any:
    if value is None:
        return "null" if field.kind == "other" and field.default is not None else None
    if field.kind == "other":
        return json.dumps(value, default=lambda array: array.tolist(), ensure_ascii=False)
    if field.kind == "text" or isinstance(value, str):
        return str(value)
    if field.kind == "series":
        return profiles.cell(value, name)
    return bool(value) if field.kind == "flag" else float(value)


def write_table(path: Path, fields: Sequence[Field], rows: list[Values]) -> None:
    """Only the columns that are in use. An empty cell is the default."""
    used = {name for row in rows for name in row}
    fields = [field for field in fields if field.required or field.name in used]
    path.parent.mkdir(exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(field.name for field in fields)
        writer.writerows([_cell(field, row.get(field.name, "")) for field in fields] for row in rows)


def _cell(field: Field, value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return spell_number(value)
    return value if field.kind == "other" else escape(value)
