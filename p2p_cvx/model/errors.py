"""The error that bad input raises."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

SHOWN = 50
"""The most problems in one message. More would scroll the first ones away."""


@dataclass(frozen=True)
class Problem:
    """One thing wrong with a market.

    Attributes:
        message: What is wrong, and the cure.
        where: The place in the user's words, such as "agent 'Ann', Battery" or "links.csv, row 3".
        subject: The object at fault, from which a reader finds the file and the row.
        field: The field or column at fault.
    """

    message: str
    where: str = ""
    subject: object = None
    field: str = ""

    def __str__(self) -> str:
        return f"{self.where}: {self.message}" if self.where else self.message


@dataclass(frozen=True)
class Bound:
    """One side of a constraint in the user's words, for the message that says why a market is infeasible.

    Attributes:
        name: Such as "the grid's max_kw".
        complaint: What to say if it must give way. {} stands for the amount.
        step: None if it spans the horizon.
        units_per_kw: How many of `unit` the constraint's own unit makes.
    """

    name: str
    complaint: str
    step: int | None = None
    unit: str = "kW"
    units_per_kw: float = 1.0


TOO_LOW, TOO_HIGH = "is {} too low", "is {} too high"


class MarketError(ValueError):
    """The input cannot be used. `problems` lists everything found wrong with it."""

    def __init__(self, problems: str | Problem | Iterable[Problem]) -> None:
        if isinstance(problems, str):
            problems = Problem(problems)
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        more = [f"... and {len(self.problems) - SHOWN} more"] if len(self.problems) > SHOWN else []
        return "\n".join([*map(str, self.problems[:SHOWN]), *more])
