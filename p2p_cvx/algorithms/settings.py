"""Checks of the methods' settings."""

from __future__ import annotations

from typing import Literal, TypeAlias, get_args

from p2p_cvx.model.errors import MarketError

Steps: TypeAlias = Literal["derived", "paper"]


def check_steps(steps: object) -> None:
    if steps not in get_args(Steps):
        raise MarketError(f"steps is {steps!r}; choose 'derived' or 'paper'")
