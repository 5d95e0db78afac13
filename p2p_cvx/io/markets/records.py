"""Reads rows and sections as the fields of a class, and remembers where each came from."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from p2p_cvx.io.findings import Findings, Place, refusal
from p2p_cvx.io.labels.vocabulary import REMARK
from p2p_cvx.io.markets.amounts import split_unit
from p2p_cvx.io.markets.cells import STAND_IN, BadCell, Context, read_cell
from p2p_cvx.io.markets.columns import Values, column
from p2p_cvx.io.markets.extra_rows import row_of_units, without_totals
from p2p_cvx.io.markets.headers import FieldNames
from p2p_cvx.io.names import Names, trim
from p2p_cvx.io.options import FileOptions
from p2p_cvx.io.series.profiles import Profiles
from p2p_cvx.io.tables.decimals import decimal_mark, marks_in
from p2p_cvx.io.tables.reader import Row, Table, open_table
from p2p_cvx.model.fields import Field
from p2p_cvx.model.invest import Invest
from p2p_cvx.model.limits import check_limit
from p2p_cvx.model.spelling import nearest, suggest

_UNREAD = object()
_CELLS_UNCOUNTED = 200_000  # some tens of megabytes


@dataclass(frozen=True)
class Records:
    """Reads values, and notes those that it cannot read. Each of these becomes a `STAND_IN`."""

    findings: Findings
    files: FileOptions
    profiles: Profiles | None = None
    sizes: Mapping[str, Invest | None] | None = None

    def section(
        self, place: Place, settings: Any, fields: Sequence[Field], are_prices: bool = False
    ) -> Values:
        """The settings of one section of market.toml."""
        if not isinstance(settings, Mapping):
            self.findings.add(place, "", f"it is not a section; begin one with the line {place.section}")
            settings = {}
        known = FieldNames(fields)
        values = {}
        for key, setting in settings.items():
            if (field := known.find(key)) is None:
                cure = suggest(key, [field.name for field in fields])
                self.findings.add(place, key, f"there is no such setting; {cure}")
            elif field.name in values:
                self.findings.add(place, key, "it is set twice; keep one")
            else:
                cell = setting.strip() if isinstance(setting, str) else setting
                values[field.name] = self._read(
                    place, field, cell, Context(self.profiles, is_price=are_prices)
                )
        for field in fields:
            if field.required and field.name not in values:
                self.findings.add(place, field.name, "it is missing; add it")
                values[field.name] = STAND_IN
        return values

    def series_by_name(self, place: Place, settings: Any, *, are_prices: bool = False) -> Values:
        """Settings whose names are the user's own, each a number or a profile."""
        if not isinstance(settings, Mapping):
            return self.section(place, settings, [])
        return {
            name: self.section(place, {name: setting}, [column(name, "series")], are_prices)[name]
            for name, setting in settings.items()
        }

    def table(
        self, path: Path, label: str, fields: Sequence[Field], agents: Names, limit: str | None
    ) -> Iterator[tuple[Place, Values]]:
        """The rows of a table. An empty cell or a missing column leaves its field out.

        `limit` names the limit on its number of rows.
        """
        known = FieldNames(fields)
        table = open_table(path, label, self.files, known.header_score)
        if not table.header:
            raise refusal(label, "it is empty; export it again, give it a header, or remove it")
        table = replace(table, skips_header=not known.could_be_row(table.header, agents))
        rows = _all_rows(table, limit)
        units = row_of_units(rows, table.header, known)
        rows = without_totals(table, rows[bool(units) :], known, agents)
        columns = self._columns(table, rows, known)
        absent = [field for field in fields if field.required and field not in columns.values()]
        numeric = [position for position, field in columns.items() if field.kind not in ("text", "flag")]
        marks = marks_in(split_unit(cells[position])[0] for _, cells in rows for position in numeric)
        mark = self.files.decimal or decimal_mark(marks, table.delimiter)
        # A profile may depend on the row's agent and rating, so series come last.
        ordered = sorted(columns.items(), key=lambda column: column[1].kind == "series")
        readers: list[tuple[int, Field, Values]] = [(k, field, {}) for k, field in ordered]
        for number, cells in rows:
            place = Place(label, number)
            if len(cells) > len(table.header):
                self.findings.add(place, "", table.too_long)
            values = {field.name: STAND_IN for field in absent}
            for position, field, seen in readers:
                if (value := seen.get(cells[position], _UNREAD)) is _UNREAD:
                    context = Context(self.profiles, mark, units.get(position, ""), values, sizes=self.sizes)
                    value = self._read(place, field, trim(cells[position]) or MISSING, context)
                    if value is not STAND_IN and not isinstance(value, np.ndarray):
                        seen[cells[position]] = value
                if value is not MISSING:
                    values[field.name] = value
            yield place, values

    def _read(self, place: Place, field: Field, cell: Any, context: Context) -> Any:
        try:
            if cell is MISSING and field.required:
                raise BadCell("the cell is empty; fill it in")
            return cell if cell is MISSING else read_cell(field, cell, context)
        except BadCell as error:
            if error.args:
                self.findings.add(place, field.name, str(error))
            return STAND_IN

    def _columns(self, table: Table, rows: list[Row], known: FieldNames) -> dict[int, Field]:
        names = list(known.exact)
        if not any(nearest(name, names, 0.75) or known.find(name) for name in table.header):
            cure = f"begin it with a row that names the columns: {', '.join(names)}"
            raise refusal(table.label, f"no header was found; {cure}")
        place = Place(table.label, table.header_row)
        columns: dict[int, Field] = {}
        meant = set()
        for position, name in enumerate(table.header):
            field = None if name.startswith("#") else known.find(name)
            if field in columns.values():
                self.findings.add(place, name, "two columns have this name; keep one")
            elif field is not None:
                columns[position] = field
            elif fault := _stranger_fault(name, [trim(cells[position]) for _, cells in rows], names):
                self.findings.add(place, name or str(position + 1), fault)
                meant.add(nearest(name, names))
        for field in known.exact.values():
            if field.required and field not in columns.values() and field.name not in meant:
                self.findings.add(place, "", f"the column {field.name} is missing; add it")
        return columns


def _all_rows(table: Table, limit: str | None) -> list[Row]:
    """A large table is only counted at first, and read again once it is known to be within the limits."""
    rows: list[Row] = []
    count = cells = 0
    for numbers, batch in table.batches():
        count, cells = count + len(batch), cells + sum(map(len, batch))
        if limit is not None:
            check_limit(limit, count, f"{table.label} has at least {count:,} {limit}")
        check_limit("cells", cells, f"{table.label} has at least {cells:,} cells, counting empty ones")
        if cells <= _CELLS_UNCOUNTED:
            rows += zip(numbers, batch, strict=True)
    return rows if cells <= _CELLS_UNCOUNTED else list(table.rows())


def _stranger_fault(name: str, cells: list[str], names: list[str]) -> str | None:
    """What is wrong with a column that is no field. Notes, empty columns and row numbers are harmless."""
    if name.startswith("#") or REMARK.name(name):
        return None
    if name and not re.fullmatch(r"Unnamed: \d+", name):
        listed = f"use one of {', '.join(names)}, or begin its name with # to have it ignored"
        return f"there is no such column; {suggest(name, names, listed)}"
    numbers_rows = any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))
    return "the column has values but no name; name it" if any(cells) and not numbers_rows else None
