"""Sizes to be chosen, in a folder: a section [sizes.NAME] for each, and cells such as 0.5 * invest(NAME)."""

from __future__ import annotations

import re
from collections.abc import Mapping

from p2p_cvx.io.tables.decimals import parse_number
from p2p_cvx.model.invest import Invest, Sized

_NUMBER = r"[\d.,]+(?:e[-+]?\d+)?"
_CELL = re.compile(
    rf"(?:(?P<factor>-?{_NUMBER}) *[*×] *)?invest *\((?P<name>[^()]*)\)"
    rf"(?: *(?P<by>[*×/]) *(?P<other>-?{_NUMBER}))?(?: *(?P<sign>[-+]) *(?P<offset>{_NUMBER}))?",
    re.IGNORECASE,
)


def read_size(text: str, sizes: Mapping[str, Invest | None], mark: str | None) -> Sized | None:
    """None if the cell names no size. Raises `KeyError` for an unknown one, or `ValueError`."""
    if not (found := _CELL.fullmatch(text)):
        return None
    if (size := sizes[found["name"].strip().casefold()]) is None:
        raise ValueError

    def number(part: str, default: float) -> float:
        if (value := parse_number(found[part], mark) if found[part] else default) is None:
            raise ValueError(f"{found[part]!r} is not a number; write one, as in 0.5 * invest(battery)")
        return value

    if not (other := number("other", 1.0)) and found["by"] == "/":
        raise ValueError("it divides by zero; correct it")
    factor = number("factor", 1.0) * (1 / other if found["by"] == "/" else other)
    offset = number("offset", 0.0) * (-1 if found["sign"] == "-" else 1)
    return size if (factor, offset) == (1, 0) else factor * size + offset


class SizeNames:
    """Names each `Invest` after the first field that holds it, with a number."""

    def __init__(self) -> None:
        self._names: dict[Invest, str] = {}

    def cell(self, value: Sized, name: str) -> str:
        invest, factor, offset = value.parts
        name = self._names.setdefault(invest, f"{name}_{len(self._names) + 1}")
        lead, tail = f"{factor!r} * " * (factor != 1), f" {'+-'[offset < 0]} {abs(offset)!r}" * (offset != 0)
        return f"{lead}invest({name}){tail}"

    def sections(self) -> dict[str, dict[str, float]]:
        return {
            name: {key: float(value) for key, value in vars(invest).items() if value is not None}
            for invest, name in self._names.items()
        }
