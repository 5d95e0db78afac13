"""Checks of the examples' arguments."""

from math import inf
from numbers import Integral

from p2p_cvx.model.errors import MarketError


def check_count(example: str, name: str, value: int, least: int = 1, most: float = inf) -> None:
    """Raise a `MarketError` unless the value is a whole number in the range."""
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"{least} or more" if most == inf else f"from {least} to {most}"
        raise MarketError(f"{example}: {name} is {value!r}; give a whole number, {span}")
