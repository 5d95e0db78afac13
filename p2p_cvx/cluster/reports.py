"""What a shard tells the client."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeAlias

from p2p_cvx.algorithms.driver import Residuals
from p2p_cvx.decomposition.point import Plan, Point
from p2p_cvx.decomposition.post import Traffic
from p2p_cvx.model.time import Array


@dataclass(frozen=True)
class Progress:
    """A round has ended. The potential is NaN unless the run is in lockstep."""

    residuals: Residuals
    potential: float


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The shard's ports after a round."""

    round: int
    point: Point


@dataclass(frozen=True)
class Stalled:
    """The residuals have stopped falling. Only the whole game can tell whether it has a solution."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Finished:
    """The shard's last iterate. `ports` are its offered and agreed values and its prices."""

    status: Literal["converged", "round_limit", "interrupted"]
    ports: tuple[Array, Array, Array]
    plan: Plan
    operator_x: Array | None
    traffic: Traffic
    exchanges: int
    bytes_sent: int


@dataclass(frozen=True, eq=False)
class Failed:
    """The shard's job raised an exception."""

    error: BaseException
    traceback: str


Report: TypeAlias = Progress | Checkpoint | Stalled | Finished | Failed
