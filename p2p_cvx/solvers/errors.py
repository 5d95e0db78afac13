"""The ways in which a program can have no solution."""

from __future__ import annotations

from p2p_cvx.model.time import Indices


class Unsolved(Exception):
    """No solver found a solution. `columns` are the variables most to blame, where they are known."""

    def __init__(self, reason: str = "", columns: Indices | None = None) -> None:
        super().__init__(reason)
        self.columns = columns


class Infeasible(Unsolved):
    """No point meets the constraints."""


class Unbounded(Unsolved):
    """The cost falls without end."""
