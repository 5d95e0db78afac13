"""Reads the numbers of a large table in blocks, so that its text is never in memory as a whole."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from p2p_cvx.io.findings import refusal
from p2p_cvx.io.names import trim
from p2p_cvx.io.tables.decimals import (
    BLANKS,
    AmbiguousNumber,
    decimal_mark,
    marks_in,
    parse_number,
    parse_plain,
)
from p2p_cvx.io.tables.reader import CELLS_AT_ONCE, Table
from p2p_cvx.model.limits import check_limit
from p2p_cvx.model.time import Array, Indices


@dataclass(frozen=True)
class Block:
    """Some rows: their numbers in the file, all their cells, their times as text, and their values."""

    rows: Indices
    cells: np.ndarray
    times: list[str]
    values: Array


class Stream:
    """A table's blocks. A value is NaN where its cell is empty, and infinite where it is no finite number."""

    def __init__(self, table: Table, times: list[int], columns: list[int], mark: str | None) -> None:
        """`times` and `columns` are the positions of the times and of the values."""
        self.table, self.columns = table, columns
        self.time_column = table.header[times[0]]
        self._times = times
        self._mark = mark or self._first_mark()

    def __iter__(self) -> Iterator[Block]:
        total = 0
        for rows, cells in self._texts():
            total += len(rows) * max(len(self.columns), 1)
            check_limit("values", total, f"{self.table.label} holds at least {total:,} values")
            times = cells[:, self._times[0]]
            if len(self._times) == 2:
                times = times + " " + cells[:, self._times[1]]
            values = self._numbers(cells[:, self.columns].ravel().tolist())
            yield Block(rows, cells, times.tolist(), values.reshape(len(rows), -1))

    def complaint(self, block: Block, row: int, column: int) -> str:
        """Why a value is infinite."""
        text = trim(block.cells[row, self.columns[column]])
        try:
            parse_number(text, self._mark, per_cent=True)
        except AmbiguousNumber as error:
            return str(error)
        return f"{text[:40]!r} is not a finite number; correct it, or leave the cell empty"

    def _texts(self) -> Iterator[tuple[Indices, np.ndarray]]:
        table, width = self.table, len(self.table.header)
        numbers: list[int] = []
        cells: list[str] = []
        for batch, rows in chain(table.batches(), [((), [])]):
            numbers += batch
            cells += chain.from_iterable(rows)
            if len(cells) > len(numbers) * width:
                long = [number for number, row in zip(batch, rows, strict=True) if len(row) > width]
                raise refusal(table.label, table.too_long, long)
            if len(cells) >= CELLS_AT_ONCE or (cells and not rows):
                yield np.array(numbers), np.fromiter(cells, object, len(cells)).reshape(-1, width)
                numbers, cells = [], []

    def _first_mark(self) -> str | None:
        """The decimal mark that the first telling block proves."""
        proofs = (marks_in(cells[:, self.columns].ravel().tolist()) for _, cells in self._texts())
        return decimal_mark(next(filter(None, proofs), set()), self.table.delimiter)

    def _numbers(self, cells: list[str]) -> Array:
        """All at once if they are plain, else in ever smaller parts, so that one odd cell costs little."""
        values = parse_plain(cells, self._mark) if cells else np.empty(0)
        if values is not None:
            return values
        if len(cells) > 200:
            return np.concatenate([self._numbers(cells[k : k + 200]) for k in range(0, len(cells), 200)])
        return np.array([self._number(cell) for cell in cells])

    def _number(self, cell: str) -> float:
        if self._mark in (".", "") and cell.replace(".", "", 1).isdecimal():
            return float(cell)
        text = trim(cell)
        try:
            number = np.nan if text.lower() in BLANKS else parse_number(text, self._mark, per_cent=True)
        except AmbiguousNumber:
            return np.inf
        return np.inf if number is None else number
