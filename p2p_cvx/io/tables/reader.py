"""The one reader of every table: finds its encoding, delimiter and header, and streams its rows."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import TypeAlias

from p2p_cvx.io.findings import refusal
from p2p_cvx.io.names import trim
from p2p_cvx.io.options import FileOptions
from p2p_cvx.io.tables.charsets import encoding_of
from p2p_cvx.io.tables.lines import check_lines, check_row, text_rows
from p2p_cvx.io.tables.workbooks import open_workbook
from p2p_cvx.model.limits import check_file_size

Row: TypeAlias = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""

Score: TypeAlias = Callable[[list[str]], tuple[int, ...]]
"""How much a row's trimmed cells look like the header. The first of the best rows is taken."""

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 40  # rows; room for the titles and notes that exports put above it
CELLS_AT_ONCE = 20_000  # enough to convert quickly, and little memory
_ROWS_AT_ONCE = 300  # more would live long enough to keep the garbage collector busy
_HEAD_CHARACTERS = 1 << 22  # enough to tell the delimiter by


@dataclass(frozen=True)
class Table:
    """A table whose header has been found.

    Attributes:
        label: Its path from the market's folder.
        header: Empty if the file holds nothing.
        source: Starts a pass over all rows of the file.
        skips_header: Leave out rows that repeat the header, as in files that were joined.
    """

    label: str
    header: list[str]
    header_row: int
    delimiter: str
    source: Callable[[], Iterator[list[str]]]
    skips_header: bool = True

    def rows(self) -> Iterator[Row]:
        """The rows below the header that hold anything, padded to its width. A longer one is at fault."""
        for numbers, rows in self.batches():
            yield from zip(numbers, rows, strict=True)

    def batches(self) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
        """The same rows and their numbers, a few at a time. Tidy ones pass without a look at each."""
        source, width = self.source(), len(self.header)
        header = next(islice(source, self.header_row - 1, None), []) if self.header_row else []
        header = header if width > 1 and self.skips_header else []
        first = self.header_row + 1
        while rows := _next_rows(source, width):
            starts = set(map(len, rows)) == {width} and set(map(itemgetter(0), rows))
            if starts and header not in rows and all(cell[:1].isalnum() for cell in starts):
                yield range(first, first + len(rows)), rows
            elif kept := [(number, cells) for number, cells in _filled(rows, first) if cells != header]:
                yield [number for number, _ in kept], [_fitted(cells, width) for _, cells in kept]
            first += len(rows)

    @property
    def too_long(self) -> str:
        cure = "put quotes round a cell that holds a comma, such as a decimal one, or name the column"
        cure = cure if self.delimiter == "," else "name the column, or remove the cell"
        return f"the row has more cells than the header has names ({len(self.header)}); {cure}"


def open_table(path: Path, label: str, options: FileOptions, score: Score) -> Table:
    """Open a text file or a workbook. Title rows above the header are skipped."""
    try:
        check_file_size(path)
        if path.suffix.lower() in (".xlsx", ".xlsm"):
            delimiter, source = "", open_workbook(path, label)
        else:
            encoding = encoding_of(path, label, options.encoding)
            check_lines(path, label, encoding, _DELIMITERS)
            delimiter = _delimiter(path, encoding, score)
            source = partial(text_rows, path, label, encoding, delimiter)
        head = ((number, _trimmed(cells)) for number, cells in islice(_filled(source()), _HEADER_WITHIN))
        number, header = max(head, key=lambda row: score(row[1]), default=(0, []))
    except OSError as error:
        raise refusal(
            label, f"it cannot be read ({error.strerror}); check its path and permissions"
        ) from error
    check_row(label, sum(map(len, header)), len(header))
    return Table(label, header, number, delimiter, source)


def _next_rows(source: Iterator[list[str]], width: int) -> list[list[str]]:
    rows, cells = [], 0
    for row in islice(source, min(_ROWS_AT_ONCE, 1 + CELLS_AT_ONCE // width)):
        rows.append(row)
        if (cells := cells + len(row)) > CELLS_AT_ONCE:  # rows may be far longer than the header
            break
    return rows


def _trimmed(cells: list[str]) -> list[str]:
    cells = [trim(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(path: Path, encoding: str, score: Score) -> str:
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        lines: list[str] = []
        for line in islice((line for line in file if line.strip(_DELIMITERS + " \r\n")), _HEADER_WITHIN):
            lines.append(line)
            if sum(map(len, lines)) > _HEAD_CHARACTERS:
                break

    # If each name of the first line counts, it is the header, though a row such as x,a;b;price scores more.
    if len(first := "".join(lines[:1]).split(",")) > 1 and score(_trimmed(first)) == (len(first),):
        return ","

    def best(delimiter: str) -> tuple[int, ...]:
        try:
            rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            return max((score(_trimmed(row)) for row in rows), default=())
        except csv.Error:
            return ()

    return max((mark for mark in _DELIMITERS if any(mark in line for line in lines)), key=best, default=",")


def _filled(rows: Iterable[list[str]], first: int = 1) -> Iterator[Row]:
    for number, cells in enumerate(rows, first):
        if cells and (cells[0][:1].isalnum() or trim(cells[0].strip("`")) or trim("".join(cells[1:]))):
            yield number, cells


def _fitted(cells: list[str], width: int) -> list[str]:
    return cells if "".join(cells[width:]).strip() else cells[:width] + [""] * (width - len(cells))
