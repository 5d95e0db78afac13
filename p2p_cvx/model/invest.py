"""Sizes that the clearing chooses."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from math import inf, isfinite
from numbers import Real
from typing import Any, NoReturn, cast

from p2p_cvx.model.arguments import check_number
from p2p_cvx.model.device import Template
from p2p_cvx.model.errors import MarketError

HOURS_PER_YEAR = 8760
UNBOUNDED = 1e6
SIZE = "size of "
"""Begins the name of a template's variable that stands for an `Invest`."""


class Sized:
    """A field's value that is factor · invest + offset."""

    __array_ufunc__ = None  # An array times a size must come here, and not become an array of objects.

    @property
    def parts(self) -> tuple[Invest, float, float]:
        """The size, the factor and the offset."""
        raise NotImplementedError

    def at(self, size: Any) -> Any:
        """Given a number or a CVXPY expression for the size."""
        _, factor, offset = self.parts
        value = size if factor == 1 else factor * size
        return value + offset if offset else value

    @property
    def extent(self) -> tuple[float, float]:
        """The least and the most that it can be."""
        invest, factor, offset = self.parts
        ends = self.at(invest.at_least), self.at(inf if invest.at_most is None else invest.at_most)
        return (min(ends), max(ends)) if factor else (offset, offset)

    def __mul__(self, number: float) -> Sized:
        invest, factor, offset = self.parts
        return Multiple(invest, factor * _number(number), offset * _number(number))

    def __add__(self, number: float) -> Sized:
        invest, factor, offset = self.parts
        return Multiple(invest, factor, offset + _number(number))

    def __truediv__(self, number: float) -> Sized:
        return self * (1 / _number(number))

    def __neg__(self) -> Sized:
        return self * -1

    def __sub__(self, number: float) -> Sized:
        return self + -_number(number)

    def __rsub__(self, number: float) -> Sized:
        return -self + number

    def __rtruediv__(self, other: object) -> NoReturn:
        raise MarketError("nothing can be divided by an Invest; multiply it by a number instead")

    __rmul__, __radd__ = __mul__, __add__


@dataclass(frozen=True, eq=False)
class Invest(Sized):
    """A size to be chosen, in the place of a device's or a term's number.

    It may be multiplied by a number, and have one added. All of one agent's fields that hold the same
    `Invest` follow one size, which is paid for once. Each agent chooses its own.

    Attributes:
        cost_per_year: Per unit of size. A horizon of h hours bears h / 8760 of it.
        at_most: None: no bound.
        at_least: The least size.
    """

    cost_per_year: float
    at_most: float | None = None
    _: KW_ONLY
    at_least: float = 0.0

    def __post_init__(self) -> None:
        for name in "cost_per_year", "at_least":
            check_number(f"Invest: {name}", getattr(self, name), "0 or more", lambda number: number >= 0)
        if self.at_most is not None:
            wanted = f"at least at_least ({self.at_least:g}), or None"
            check_number("Invest: at_most", self.at_most, wanted, lambda most: most >= self.at_least)

    @property
    def parts(self) -> tuple[Invest, float, float]:
        return self, 1.0, 0.0


@dataclass(frozen=True, eq=False)
class Multiple(Sized):
    invest: Invest
    factor: float
    offset: float

    @property
    def parts(self) -> tuple[Invest, float, float]:
        return self.invest, self.factor, self.offset

    def __repr__(self) -> str:
        return f"{self.factor:g} * {self.invest!r}" + (f" + {self.offset:g}" if self.offset else "")


def _number(value: Any) -> float:
    if not (isinstance(value, Real) and isfinite(value)):
        raise MarketError(
            f"an Invest is combined with {type(value).__name__}; it takes only one finite number, so give a "
            "profile in a field of its own, as Solar has its availability"
        )
    return float(value)


def sized_fields(template: Template) -> list[tuple[str, Sized]]:
    """Its fields that hold a size. One of a template that it wraps is named as "battery.capacity_kwh"."""
    return [*_within(template, "")]


def investments(template: Template) -> dict[Invest, str]:
    """Its sizes, each with the name of the variable that stands for it."""
    names: dict[Invest, str] = {}
    for field, value in sorted(sized_fields(template), key=lambda each: not isinstance(each[1], Invest)):
        names.setdefault(value.parts[0], SIZE + field)
    return names


def with_sized(value: Any, new: Callable[[str, Sized], Any], path: str = "") -> Any:
    """A copy of a template, with something else for each of its `sized_fields`."""
    if isinstance(value, Sized):
        return new(path, value)
    if not any(_within(value, path)):
        return value
    inner = {key: with_sized(each, new, _joined(path, key)) for key, each in _items(value)}
    if isinstance(value, Template):
        twin = copy.copy(value)
        vars(twin).update(inner)
        return twin
    return inner if isinstance(value, dict) else type(value)(inner.values())


def at_sizes(template: Template, share: float) -> Template:
    """With numbers for its sizes, each at this share of its range, which is `UNBOUNDED` at most."""

    def number(_: str, value: Sized) -> float:
        invest = value.parts[0]
        span = UNBOUNDED if invest.at_most is None else invest.at_most - invest.at_least
        return float(value.at(invest.at_least + share * span))

    return cast(Template, with_sized(template, number))


def _within(value: Any, path: str) -> Iterator[tuple[str, Sized]]:
    for key, each in _items(value):
        if isinstance(each, Sized):
            yield _joined(path, key), each
        elif isinstance(each, Template | tuple | list | dict):
            yield from _within(each, _joined(path, key))


def _items(value: Any) -> Any:
    if isinstance(value, Template | dict):
        return (value if isinstance(value, dict) else getattr(value, "__dict__", {})).items()
    return enumerate(value) if type(value) in (tuple, list) else ()


def _joined(path: str, key: object) -> str:
    return f"{path}.{key}" if path else str(key)
