"""Names as people type them, and as a spreadsheet must see them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from p2p_cvx.model.spelling import Suggester

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def escape(text: str) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    return "'" + text if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    """The inverse of `escape`. A name such as 't Hooft keeps its apostrophe."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def trim(cell: str) -> str:
    """A cell's text, without the spaces and invisible marks at its ends."""
    return unescape(cell.strip().strip("\ufeff\u200b\x1a").strip())


def keyword(text: str) -> str:
    """A header, setting or file name in the project's spelling: "Capacity (kWh)" is capacity_kwh."""
    return "_".join(re.findall(r"[^\W_]+", text.casefold()))


def squeezed(text: str) -> str:
    """What is left of a keyword without its gaps, so that FlexibleLoad and flexible_load are one."""
    return keyword(text).replace("_", "")


def loose(name: str) -> str:
    """What two spellings of one name share: they may differ in case, spaces and Unicode form."""
    return "_".join(unicodedata.normalize("NFKC", name).casefold().split())


class Names:
    """Finds the name that a cell means: the exact one, else the only one that is loosely the same.

    Attributes:
        cure: Gives the cure for a name that was not found.
    """

    def __init__(self, names: Iterable[str], otherwise: str = "") -> None:
        self._exact = dict.fromkeys(names)
        self._loose: dict[str, str | None] = {}
        for name in self._exact:
            key = loose(name)
            self._loose[key] = None if key in self._loose else name
        self.cure = Suggester(self._exact, otherwise)

    def find(self, text: str) -> str | None:
        return text if text in self._exact else self._loose.get(loose(text))
