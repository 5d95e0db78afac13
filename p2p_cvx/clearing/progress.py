"""What a user sees of a run while it lasts."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import log

from p2p_cvx.game.solution import Solution


@dataclass(frozen=True)
class Round:
    """What a callback gets after each round.

    Attributes:
        number: Rounds so far.
        mismatch_kw: The primal residual.
        price_error: The dual residual, per kWh.
    """

    number: int
    mismatch_kw: float
    price_error: float
    _solution: Solution | None = field(default=None, repr=False)

    @property
    def potential(self) -> float:
        """Of this round's schedule. It is computed when read, so read it within the callback."""
        return float("nan") if self._solution is None else self._solution.potential


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[Round, float], None]]:
    """A bar for terminals and Jupyter. Call it with each round and the tolerance: it fills by decades."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task, worst = bar.add_task(f"{label}: compiling", total=None), 0.0

        def show(latest: Round, tolerance: float) -> None:
            nonlocal worst
            left = log(max(latest.mismatch_kw / tolerance, 1.0))
            worst = max(worst, left)
            text = f"{label}: round {latest.number}, mismatch {latest.mismatch_kw:8.3g} kW"
            bar.update(task, description=text, total=worst + 0.1, completed=worst - left)

        yield show
