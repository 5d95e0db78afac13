"""Collects the problems of a market folder, each with its file, row and column."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.wording import some

_MOST_PROBLEMS = 10_000  # that are told apart, so that a file of nonsense does not fill the memory


@dataclass(frozen=True)
class Place:
    """A row of a table, numbered as a spreadsheet shows it, or a section of market.toml."""

    file: str
    row: int | None = None
    section: str | None = None


class Findings:
    """The problems found so far. Rows that have the same problem share one message."""

    def __init__(self) -> None:
        self._rows: dict[tuple[Place, str, str], list[int]] = {}

    def __bool__(self) -> bool:
        return bool(self._rows)

    def add(self, place: Place, column: str, message: str) -> None:
        key = (Place(place.file, None, place.section), column, message)
        if len(self._rows) >= _MOST_PROBLEMS and key not in self._rows:
            key = (Place(place.file), "", "there are more problems; mend those above, and check again")
        rows = self._rows.setdefault(key, [])
        rows += [] if place.row is None else [place.row]

    def include(self, error: MarketError) -> None:
        for problem in error.problems:
            self.add(Place(problem.where), "", problem.message)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note a `MarketError` of the block, and go on after it."""
        try:
            yield
        except MarketError as error:
            self.include(error)

    def error(self) -> MarketError:
        """All problems, file by file and row by row."""
        files = list(dict.fromkeys(place.file for place, _, _ in self._rows))
        order = {file: position for position, file in enumerate(files)}
        entries = sorted(self._rows.items(), key=lambda entry: (order[entry[0][0].file], entry[1][:1]))
        return MarketError(
            Problem(message, _where(place, rows, column), field=column)
            for (place, column, message), rows in entries
        )


def note(message: str) -> None:
    """Tell the user what was assumed about a file."""
    logging.getLogger("p2p_cvx").warning(message)


def refusal(file: str, message: str, rows: Sequence[int] = (), column: str = "") -> MarketError:
    """An error about a table, or about some of its rows."""
    return MarketError(Problem(message, _where(Place(file), rows, column), field=column))


def _where(place: Place, rows: Sequence[int], column: str) -> str:
    if place.section is not None:
        return ", ".join(filter(None, (place.file, f"{place.section} {column}".strip())))
    rows = list(dict.fromkeys(rows))
    listed = f"row{'s' * (len(rows) > 1)} {some(map(str, rows))}" if rows else ""
    parts = place.file, listed, column and f"column {column}"
    return ", ".join(filter(None, parts))
