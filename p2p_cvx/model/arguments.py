"""Checks of the arguments of functions and of settings. Each raises a `MarketError` with the cure."""

import reprlib
from collections.abc import Callable, Collection, Iterable
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any

from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.spelling import suggest


def check_count(name: str, value: object, least: int = 1, most: float = inf) -> None:
    span = f"of at least {least}" if most == inf else f"from {least} to {most}"
    is_whole = isinstance(value, Integral)
    check_number(name, value, f"a whole number {span}", lambda count: is_whole and least <= count <= most)


def check_number(name: str, value: object, wanted: str, holds: Callable[[Any], bool] = isfinite) -> None:
    """The value must be a finite number for which `holds` is true. `wanted` says so in words."""
    if isinstance(value, bool) or not (isinstance(value, Real) and isfinite(value) and holds(value)):
        raise MarketError(f"{name} is {_shown(value)}; give {wanted}")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        listed = f"choose one of {', '.join(choices)}"
        cure = suggest(value, choices, listed) if isinstance(value, str) else listed
        raise MarketError(f"{name} is {_shown(value)}; {cure}")


def check_instance(name: str, value: object, cls: type, cure: str) -> None:
    if isinstance(value, type) and issubclass(value, cls):
        raise MarketError(f"{name} is the class {value.__name__}; call it: {value.__name__}(...)")
    if not isinstance(value, cls):
        raise MarketError(f"{name} is {_shown(value)}; {cure}")


def as_tuple(items: Any) -> tuple[Any, ...]:
    """The items, or a single one on its own. Whoever checks them can then name what does not belong."""
    if isinstance(items, tuple):
        return items
    return tuple(items) if isinstance(items, Iterable) and not isinstance(items, str) else (items,)


def _shown(value: object) -> str:
    is_plain = isinstance(value, str | Real | list | tuple | dict | None)
    return reprlib.repr(value) if is_plain else f"a {type(value).__name__}"
