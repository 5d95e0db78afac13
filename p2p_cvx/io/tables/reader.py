"""The one reader of every table: finds its encoding, delimiter and header, and streams its rows."""

from __future__ import annotations

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import TypeAlias

from p2p_cvx.io.findings import refusal
from p2p_cvx.io.names import trim
from p2p_cvx.io.options import FileOptions
from p2p_cvx.io.tables.charsets import encoding_of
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
_LAST_LINE = "\uffff"  # no text holds this character


@dataclass(frozen=True)
class Table:
    """A table whose header has been found.

    Attributes:
        label: Its path from the market's folder.
        header: Empty if the file holds nothing.
        source: Starts a pass over all rows of the file.
    """

    label: str
    header: list[str]
    header_row: int
    delimiter: str
    source: Callable[[], Iterator[list[str]]]

    def rows(self) -> Iterator[Row]:
        """The rows below the header that hold anything, padded to its width. A longer one is at fault."""
        for numbers, rows in self.batches():
            yield from zip(numbers, rows, strict=True)

    def batches(self) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
        """The same rows and their numbers, a few at a time. Tidy ones pass without a look at each."""
        source, width = self.source(), len(self.header)
        *_, header = [[], *islice(source, self.header_row)]
        header = header if width > 1 else []  # files that were joined repeat it
        first = self.header_row + 1
        while rows := list(islice(source, min(_ROWS_AT_ONCE, 1 + CELLS_AT_ONCE // width))):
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
            delimiter = _delimiter(path, encoding, score)
            source = partial(_text_rows, path, label, encoding, delimiter)
        head = list(islice(_filled(source()), _HEADER_WITHIN))
    except OSError as error:
        raise refusal(
            label, f"it cannot be read ({error.strerror}); check its path and permissions"
        ) from error
    number, cells = max(head, key=lambda row: score(_trimmed(row[1])), default=(0, []))
    return Table(label, _trimmed(cells), number, delimiter, source)


def _trimmed(cells: list[str]) -> list[str]:
    cells = [trim(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(path: Path, encoding: str, score: Score) -> str:
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        lines = list(islice((line for line in file if line.strip(_DELIMITERS + " \r\n")), _HEADER_WITHIN))

    def best(delimiter: str) -> tuple[int, ...]:
        try:
            rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
            return max((score(_trimmed(row)) for row in rows), default=())
        except csv.Error:
            return ()

    return max((mark for mark in _DELIMITERS if any(mark in line for line in lines)), key=best, default=",")


def _text_rows(path: Path, label: str, encoding: str, delimiter: str) -> Iterator[list[str]]:
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))  # a cell may hold a matrix
    number = 0
    with path.open(encoding=encoding, newline="") as file:
        # A quote that is never closed swallows this last line, and so gives itself away.
        rows = csv.reader(chain(file, [_LAST_LINE]), delimiter=delimiter, skipinitialspace=True)
        try:
            for number, row in enumerate(rows, 1):
                if not row or _LAST_LINE not in row[-1]:
                    yield row
                elif row != [_LAST_LINE]:
                    raise refusal(label, "a quote opens here and is never closed; close it", [number])
        except UnicodeError as error:
            raise refusal(label, f"it is not {encoding} throughout; save it again as UTF-8") from error
        except csv.Error as error:
            raise refusal(label, f"it is not a table ({error}); save it as CSV", [number + 1]) from error


def _filled(rows: Iterable[list[str]], first: int = 1) -> Iterator[Row]:
    for number, cells in enumerate(rows, first):
        if cells and (cells[0][:1].isalnum() or trim("".join(cells).strip("`"))):
            yield number, cells


def _fitted(cells: list[str], width: int) -> list[str]:
    return cells if "".join(cells[width:]).strip() else cells[:width] + [""] * (width - len(cells))
