"""What the client asks of a shard, and what the shard reports."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from p2p_cvx.algorithms.driver import Residuals
from p2p_cvx.algorithms.method import Method
from p2p_cvx.game.communicator import Traffic
from p2p_cvx.game.game import Game
from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.game.solution import Plan, Point
from p2p_cvx.game.stopping import Stop
from p2p_cvx.game.trades import Trades
from p2p_cvx.model.device import Template
from p2p_cvx.model.time import Array, Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class Models:
    """A shard's devices of one `Outline`, which it is to compile.

    Attributes:
        owners: Each one's player in the shard's game.
        columns: The places there of the outline's variables, a device a row.
    """

    devices: list[Template]
    owners: Indices
    columns: Indices
    elements: Indices
    digests: list[bytes]


@dataclass(frozen=True, eq=False)
class ModelFindings:
    """What the client cannot tell of some `Models` at a solution. See `Outline`."""

    step_costs: Array
    faults: list[tuple[int, str]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """One run of a method on one shard.

    Attributes:
        game: With the first job only.
        models: Likewise.
        audit_kw: The tolerance of their audit. None: they get none.
        routes: See `ShardCommunicator`.
        trades: None keeps the last job's, and with them what was factorised.
        lockstep: Wait after each round until the client has seen it.
    """

    game: Game | None
    models: list[Models]
    audit_kw: float | None
    routes: list[tuple[Indices, Indices]]
    trades: Trades | None
    parts: list[OperatorPart] | None
    method: Method
    stop: Stop
    start: Point
    lockstep: bool
    checkpoint_seconds: float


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

    thorough: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Finished:
    """The shard's last iterate. `ports` are its offered and agreed values and its prices."""

    status: Literal["converged", "round_limit", "interrupted"]
    ports: tuple[Array, Array, Array]
    plan: Plan
    findings: list[ModelFindings]
    warnings: list[str]
    operator_x: Array | None
    details: Mapping[str, int]
    traffic: Traffic
    exchanges: int
    bytes_sent: int


@dataclass(frozen=True, eq=False)
class Failed:
    """The shard's job raised an exception."""

    error: BaseException
    traceback: str


Report: TypeAlias = Progress | Checkpoint | Stalled | Finished | Failed
