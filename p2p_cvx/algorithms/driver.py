"""The one loop that runs every method: it decides when to stop, and keeps the history."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from p2p_cvx.algorithms.method import Method
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.point import Standing
from p2p_cvx.decomposition.warm import State, starting_point, state_of
from p2p_cvx.model.errors import MarketError

POTENTIAL_TOLERANCE = 2e-5
PESSIMISM = 5.0
"""The worth of the price errors is an overestimate, since few ports are wrong by their whole size."""
STALL_CHECK = 400
"""Rounds between two looks for a stall."""
RUNAWAY = 1e5
"""A price error of so many typical prices counts as a stall at once."""


@dataclass(frozen=True)
class Stop:
    """When a run ends. It has converged once all three errors are within their tolerances.

    Attributes:
        mismatch_kw: For the primal residual.
        price: For the dual residual, per kWh.
        potential: For what the mismatch is worth, as a share of the potential.
    """

    mismatch_kw: float
    price: float
    potential: float
    max_rounds: int

    @classmethod
    def derive(cls, game: Game, tolerance: float | None, max_rounds: int) -> Stop:
        """A tolerance below the default tightens the other two in proportion, and one above loosens them."""
        default = game.scale.tolerance_kw
        standard = cls(default, game.scale.price_tolerance, POTENTIAL_TOLERANCE, max_rounds)
        return standard if tolerance is None else standard.scaled(tolerance / default, max_rounds)

    def scaled(self, factor: float, max_rounds: int) -> Stop:
        return Stop(self.mismatch_kw * factor, self.price * factor, self.potential * factor, max_rounds)

    def is_met(self, standing: Standing) -> bool:
        if not (standing.mismatch_kw <= self.mismatch_kw and standing.price_error <= self.price):
            return False
        # A potential of zero leaves no share to allow, so rounding in one player's turnover always is.
        allowed = max(self.potential * abs(standing.potential), 1e-9 * standing.game.turnover)
        is_close = abs(standing.value_of_mismatch) <= allowed
        return is_close and standing.value_of_price_error <= PESSIMISM * allowed


class Residuals(NamedTuple):
    """One line of a run's history."""

    round: int
    mismatch_kw: float
    price_error: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a run ended, and where it stood."""

    status: Literal["converged", "round_limit", "interrupted"]
    standing: Standing
    history: list[Residuals]

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @cached_property
    def state(self) -> State:
        """For a warm start."""
        return state_of(self.standing.game, self.standing.iterate)


def run(
    game: Game,
    method: Method,
    stop: Stop,
    start: State | None = None,
    *,
    watch: Callable[[Residuals, Standing], object] | None = None,
    on_stall: Callable[[], object] | None = None,
) -> Outcome:
    """Run a method. Ctrl-C ends the run after the current round.

    Args:
        watch: Called after each round.
        on_stall: Called once if the residuals stop falling. It raises if there is nothing to converge to.
    """
    history: list[Residuals] = []
    errors: list[float] = []
    status: Literal["converged", "round_limit", "interrupted"] = "round_limit"
    # Idle BLAS threads spin, and so would take the cores from the players' solver.
    with deferred_interrupt() as interrupt, _thread_pools().limit(limits=1, user_api="blas"):
        for rounds, iterate in enumerate(method.iterate(game, starting_point(game, start)), 1):
            standing = Standing(game, iterate)
            history.append(Residuals(rounds, standing.mismatch_kw, standing.price_error))
            errors.append(max(standing.mismatch_kw / stop.mismatch_kw, standing.price_error / stop.price))
            try:
                if watch:
                    watch(history[-1], standing)
            except KeyboardInterrupt:
                interrupt.set()
            if stop.is_met(standing):
                if standing.disagreement_kw > stop.mismatch_kw:
                    raise MarketError(
                        f"the method {method.name!r} agreed trades that are not opposite at a link's ends, "
                        "or break its bounds; take `agreed` from a CouplingStep"
                    )
                status = "converged"
                break
            if interrupt.is_set():
                status = "interrupted"
                break
            if rounds >= stop.max_rounds or not np.isfinite(errors[-1]):
                break
            if on_stall and (_has_stalled(errors) or standing.price_error > RUNAWAY * game.scale.price):
                on_stall()
                on_stall = None
    if not history:
        raise ValueError(f"the method {method.name!r} yielded no round")
    return Outcome(status, standing.freeze(), history)


_thread_pools = cache(ThreadpoolController)


def _has_stalled(errors: list[float]) -> bool:
    half = len(errors) // 2
    return len(errors) % STALL_CHECK == 0 and min(errors[half:]) > 0.9 * min(errors[:half])


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Note the first Ctrl-C instead of raising it in the middle of a round. A second one raises."""
    pressed = threading.Event()
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
