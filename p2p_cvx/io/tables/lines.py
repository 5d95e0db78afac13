"""Splits a text file into rows, and refuses one that is too long before it is in memory."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from p2p_cvx.io.findings import refusal
from p2p_cvx.model.limits import check_limit

_BLOCK = 1 << 16  # characters; only a row longer than this is measured, which keeps the others quick
_LONGEST_CELL = 1 << 24  # characters; a cell may hold a matrix
_LAST_LINE = "\uffff"  # no text holds this character
_LINE_END = re.compile(r"[\r\n]")


def check_row(label: str, characters: int, cells: int = 0) -> None:
    """Refuse a row that has grown too long or too wide."""
    check_limit("row_mb", characters / 1e6, f"a row of {label} holds at least {characters / 1e6:,.1f} MB")
    check_limit("columns", cells, f"a row of {label} has at least {cells:,} columns")


def check_lines(path: Path, label: str, encoding: str, delimiters: str) -> None:
    """Refuse a file that has too long a line, by a pass that holds only a block at a time."""
    characters = cells = 0
    with path.open(encoding=encoding, errors="replace", newline="") as file:
        for block in iter(partial(file.read, _BLOCK), ""):
            if _LINE_END.search(block):
                characters = cells = 0
            else:
                characters, cells = characters + len(block), cells + max(map(block.count, delimiters))
                check_row(label, characters, cells)


def text_rows(path: Path, label: str, encoding: str, delimiter: str) -> Iterator[list[str]]:
    """The rows of a file that has passed `check_lines`."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    number = characters = 0

    def lines() -> Iterator[str]:
        """Quotes may join any number of lines into one row."""
        nonlocal characters
        cells = 0
        with path.open(encoding=encoding, newline="") as file:
            for line in file:
                if not characters:
                    cells = 0
                characters += len(line)
                if characters > _BLOCK:
                    cells += line.count(delimiter)
                    check_row(label, characters, cells)
                yield line
        yield _LAST_LINE  # A quote that is never closed swallows this line, and so gives itself away.

    try:
        for number, row in enumerate(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True), 1):
            characters = 0
            if not row or _LAST_LINE not in row[-1]:
                yield row
            elif row != [_LAST_LINE]:
                raise refusal(label, "a quote opens here and is never closed; close it", [number])
    except UnicodeError as error:
        raise refusal(label, f"it is not {encoding} throughout; save it again as UTF-8") from error
    except csv.Error as error:
        raise refusal(label, f"it is not a table ({error}); save it as CSV", [number + 1]) from error
