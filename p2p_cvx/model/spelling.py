"""Suggestions for a name that is not known."""

from __future__ import annotations

from collections.abc import Collection
from difflib import get_close_matches

_MOST_LISTED = 12  # names; about a line
_MOST_COMPARISONS = 50_000  # difflib is slow, and a faulty table may hold thousands of unknown names


def alike(name: object, known: Collection[str], most: int, cutoff: float = 0.6) -> list[str]:
    """The known names that are most like this one, the nearest first."""
    by_case = {word.casefold(): word for word in known}
    return [by_case[match] for match in get_close_matches(str(name).casefold(), by_case, most, cutoff)]


def nearest(name: object, known: Collection[str], cutoff: float = 0.6) -> str | None:
    return next(iter(alike(name, known, 1, cutoff)), None)


def suggest(name: object, known: Collection[str], otherwise: str = "") -> str:
    """The cure for an unknown name: the nearest known one, else `otherwise`, else a list of them."""
    if (match := nearest(name, known)) is not None:
        return f"did you mean {match!r}?"
    listed = ", ".join(list(known)[:_MOST_LISTED]) + (", ..." if len(known) > _MOST_LISTED else "")
    return otherwise or f"use one of: {listed}"


class Suggester:
    """`suggest` for many names. Each search reads every known name, so the searches are rationed."""

    def __init__(self, known: Collection[str], otherwise: str) -> None:
        self._known = known
        self._otherwise = otherwise
        self._cures: dict[str, str] = {}

    def __call__(self, name: object) -> str:
        if str(name) not in self._cures and len(self._cures) * len(self._known) < _MOST_COMPARISONS:
            self._cures[str(name)] = suggest(name, self._known, self._otherwise)
        return self._cures.get(str(name), self._otherwise)
