"""What every method is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar, Literal, TypeAlias

from p2p_cvx.game.game import Game
from p2p_cvx.game.solution import Iterate, Point

Steps: TypeAlias = Literal["derived", "paper"]
"""Where a published method takes its step sizes from."""


class Method(ABC):
    """A way to clear a game. Subclass it as a frozen dataclass of its settings, and write `iterate`.

    Attributes:
        name: How results call it.
        max_rounds: Its default limit.
    """

    name: ClassVar[str] = "custom"
    max_rounds: ClassVar[int] = 20_000

    @abstractmethod
    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        """Yield each round's outcome, for as long as the driver asks."""

    def explain(self, details: Mapping[str, int]) -> list[str]:
        """Warnings for the result, from the `details` of its iterates."""
        return []
