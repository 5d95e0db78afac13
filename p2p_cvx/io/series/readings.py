"""Streams a table of profiles, wide or long, into one array of numbers."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count, islice
from pathlib import Path

import numpy as np
import pandas as pd

from p2p_cvx.io.findings import refusal
from p2p_cvx.io.names import keyword, trim
from p2p_cvx.io.options import FileOptions, ProfileOptions
from p2p_cvx.io.series.pivot import Pivot
from p2p_cvx.io.series.times import is_clock, is_time
from p2p_cvx.io.tables.decimals import marks_in
from p2p_cvx.io.tables.reader import Row, Table, open_table
from p2p_cvx.io.tables.stream import Stream
from p2p_cvx.model.limits import check_limit
from p2p_cvx.model.spelling import suggest
from p2p_cvx.model.time import Array, Indices

_TIME: tuple[str, ...] = (
    "time",
    "timestamp",
    "time_stamp",
    "datetime",
    "date_time",
    "zeitstempel",
    "zeit",
    "uhrzeit",
)
_TIME += ("start", "start_time", "interval_start", "from", "von", "hour")
_DATE = ("date", "datum", "day")
_METER = ("meter", "meter_id", "profile", "series", "name", "id", "agent", "variable", "zähler")
_VALUE = ("value", "reading", "wert", "power", "energy", "kw", "w", "mw", "kwh", "wh", "mwh")
_MOST_COMPLAINTS = 1000  # per column
_HEAD_ROWS, _HEAD_CELLS = 50, 1_000_000  # that are looked at to tell the layout


@dataclass(frozen=True)
class Readings:
    """A table of profiles as it stands in its file.

    Attributes:
        names: Of the columns of `values`.
        times: Of its rows, as they are written.
        rows: Where each of its rows is in the file. In a long table, where its time is first met.
        values: NaN where a cell is empty, and infinite where it holds no finite number.
        complaints: For a column, what is wrong with such cells, by the file's row.
        units: What a row below the header says of each column, if there is such a row.
        long_column: In a long table, the header of the values.
    """

    label: str
    time_column: str
    names: list[str]
    times: list[str]
    rows: Indices
    values: Array
    complaints: dict[int, dict[int, str]] = field(default_factory=dict)
    long_column: str = ""
    units: dict[str, str] = field(default_factory=dict)


def read_readings(
    path: Path, label: str, files: FileOptions, options: ProfileOptions, *, gives_steps: bool
) -> Readings:
    """A table with a column per profile, or with the columns time, meter and value.

    `gives_steps`: each of its times will be a step of the market.
    """
    table = open_table(path, label, files, _header_score)
    head = _head(table)
    units = {}
    if head and not any(letter.isdigit() for cell in head[0][1] for letter in cell):
        number, cells = head.pop(0)
        units = dict(zip(table.header, map(trim, cells), strict=False))
        table = replace(table, header_row=number)
    if not head:
        raise refusal(label, "it has no rows; give a header with the column time, then a row for each step")
    if any(map(is_time, table.header[:1])):
        raise refusal(
            label, "it has no header; add a first row that names the columns: time, then each profile"
        )
    times = _time_columns(table, head[0][1], options)
    long = _long_columns(table, head, options)
    columns = [long[1]] if long else [k for k, name in enumerate(table.header) if name and k not in times]
    read = Stream(table, times, columns, files.decimal)
    check_times = partial(_check_times, label, gives_steps)
    return replace(_long(read, long[0], check_times) if long else _wide(read, check_times), units=units)


def _head(table: Table) -> list[Row]:
    """The first rows, without the cells beyond the header, of which there may be any number."""
    width = len(table.header)
    count = max(2, min(_HEAD_ROWS, _HEAD_CELLS // max(width, 1)))
    return [(number, cells[:width]) for number, cells in islice(table.rows(), count)]


def _check_times(label: str, gives_steps: bool, count: int) -> None:
    what = f"{label} has at least {count:,} times"
    if gives_steps:
        check_limit("steps", count, what, "set [time] start and end")
    check_limit("cells", count, what)


class _Complaints(defaultdict[int, dict[int, str]]):
    """Rationed, so that a file of text does not fill the memory. Each column has room for one."""

    def __init__(self) -> None:
        super().__init__(dict)
        self._count = 0

    def has_room(self, column: int) -> bool:
        """Whether another may be added; if so, it is counted."""
        room = len(self[column]) < (_MOST_COMPLAINTS if self._count < 100 * _MOST_COMPLAINTS else 1)
        self._count += room
        return room


def _header_score(cells: list[str]) -> tuple[int, ...]:
    """The header holds no time, as the rows below it and the notes above it do."""
    named = any(keyword(cell) in _TIME + _DATE for cell in cells[:20])
    return not any(map(is_time, cells[:20])), named and len(cells) > 1, len(cells), named


def _column(table: Table, setting: str | None, words: Sequence[str]) -> int | None:
    keys = [keyword(name) for name in table.header]
    if setting is None:
        bare = [keyword(re.sub(r"[(\[].*", "", name)) for name in table.header]
        return next((bare.index(word) for word in words if word in bare), None)
    if keyword(setting) not in keys:
        raise refusal(table.label, f"there is no column {setting!r}; {suggest(setting, table.header)}")
    return keys.index(keyword(setting))


def _time_columns(table: Table, first: list[str], options: ProfileOptions) -> list[int]:
    """The column of times, or those of the date and of the time of day."""
    time, date = _column(table, options.time_column, _TIME), _column(table, None, _DATE)
    if date is not None and not is_time(trim(first[date])):
        date = None
    if time is not None and (date is None or options.time_column or is_time(trim(first[time]))):
        return [date, time] if date is not None and is_clock(first[time]) else [time]
    date = next((k for k, cell in enumerate(first) if is_time(trim(cell))), 0) if date is None else date
    return [date, date + 1] if any(map(is_clock, first[date + 1 : date + 2])) else [date]


def _long_columns(table: Table, head: list[Row], options: ProfileOptions) -> tuple[int, int] | None:
    meter, value = _column(table, options.meter_column, _METER), _column(table, options.value_column, _VALUE)
    if meter is not None and value is not None:
        is_profile = options.meter_column is None and marks_in(cells[meter] for _, cells in head)
        return None if is_profile else (meter, value)
    if options.meter_column or options.value_column:
        raise refusal(table.label, "a long table needs both settings: meter_column and value_column")
    return None


def _wide(stream: Stream, check_times: Callable[[int], None]) -> Readings:
    times: list[str] = []
    rows: list[int] = []
    values = np.empty((0, len(stream.columns)))
    complaints = _Complaints()
    for block in stream:
        check_times(len(rows) + len(block.rows))
        # Growing in place keeps one copy of the values in memory, where joining blocks would need two.
        values.resize((len(rows) + len(block.rows), len(stream.columns)), refcheck=False)
        values[len(rows) :] = block.values
        times += map(trim, block.times)
        rows += block.rows.tolist()
        for row, column in np.argwhere(np.isinf(block.values)).tolist():
            if complaints.has_room(column):
                complaints[column][int(block.rows[row])] = stream.complaint(block, row, column)
    names = [stream.table.header[column] for column in stream.columns]
    return Readings(stream.table.label, stream.time_column, names, times, np.array(rows), values, complaints)


def _long(stream: Stream, meter: int, check_times: Callable[[int], None]) -> Readings:
    table = stream.table
    time_codes: dict[str, int] = defaultdict(count().__next__)
    meter_codes: dict[str, int] = defaultdict(count().__next__)
    complaints = _Complaints()
    blocks = []
    for block in stream:
        times = list(map(time_codes.__getitem__, block.times))
        meters = list(map(meter_codes.__getitem__, block.cells[:, meter].tolist()))
        check_times(len(time_codes))
        check_limit("columns", len(meter_codes), f"{table.label} has at least {len(meter_codes):,} meters")
        blocks.append((np.array([block.rows, times, meters], np.int32), block.values[:, 0]))
        for row in np.flatnonzero(np.isinf(block.values)).tolist():
            if complaints.has_room(meters[row]):
                complaints[meters[row]][int(block.rows[row])] = stream.complaint(block, row, 0)
    columns, names = pd.factorize(np.array([trim(name) for name in meter_codes], dtype=object))
    size = len(time_codes) * len(names)
    check_limit("values", size, f"{table.label} spans {size:,} values (times × meters)")
    wide = Pivot(len(time_codes), len(names))
    while blocks:
        (rows, codes, meter_of), values = blocks.pop(0)
        wide.add(rows, codes, columns[meter_of], values)
    texts = [trim(text) for text in time_codes]
    codes, rows, values = wide.in_file_order()
    by_column: dict[int, dict[int, str]] = defaultdict(dict)
    for code, found in complaints.items():
        by_column[columns[code]] |= found
    header = table.header[stream.columns[0]]
    return Readings(
        table.label,
        stream.time_column,
        list(names),
        [texts[k] for k in codes],
        rows,
        values,
        by_column,
        header,
    )
