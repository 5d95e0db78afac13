"""The one loop that runs every method: it decides when to stop, and keeps the history."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from p2p_cvx.algorithms.method import Method
from p2p_cvx.game.game import Game
from p2p_cvx.game.solution import Point, Solution
from p2p_cvx.game.stopping import Stop
from p2p_cvx.game.warm import State, state_of
from p2p_cvx.model.errors import MarketError
from p2p_cvx.solvers.threads import one_blas_thread

STALL_CHECK = 400
"""Rounds between two looks for a stall. A stall costs a central solve, so most runs end before the first."""
STALL_SHARE = 0.9
"""A run has stalled if the best residual of its second half is above this share of that of its first."""
NEARLY, PATIENCE = 10.0, 2000
"""Within so many tolerances, a few ports may creep for long. That is a stall only after so many rounds, since
a central solve of a large market takes far longer than they do."""
SUSPICIOUS, RUNAWAY = 30.0, 1e5
"""Price errors, in typical prices. The first is worth a quick look for a conflict, though a high fine can
cause it too. The second is a stall at once: duals grow so only without a solution."""


class Residuals(NamedTuple):
    """One line of a run's history."""

    round: int
    mismatch_kw: float
    price_error: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a run ended, and its last solution."""

    status: Literal["converged", "round_limit", "interrupted"]
    solution: Solution
    history: list[Residuals]

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def state(self) -> State:
        """For a warm start."""
        return state_of(self.solution.game, self.solution.iterate)


def run(
    game: Game,
    method: Method,
    stop: Stop,
    start: Point,
    *,
    watch: Callable[[Residuals, Solution], object] | None = None,
    on_stall: Callable[[bool], object] | None = None,
) -> Outcome:
    """Run a method. Ctrl-C ends the run after the current round.

    Args:
        watch: Called after each round.
        on_stall: Raises if there is nothing to converge to. It is called at most once with False, for a quick
            look when prices jump, and once with True, when the residuals stop falling.
    """
    history: list[Residuals] = []
    errors: list[float] = []
    has_looked = False
    status: Literal["converged", "round_limit", "interrupted"] = "round_limit"
    with deferred_interrupt() as interrupt, one_blas_thread():
        for rounds, iterate in enumerate(method.iterate(game, start), 1):
            solution = Solution(game, iterate)
            history.append(Residuals(rounds, solution.mismatch_kw, solution.price_error))
            errors.append(max(solution.mismatch_kw / stop.mismatch_kw, solution.price_error / stop.price))
            try:
                if watch:
                    watch(history[-1], solution)
            except KeyboardInterrupt:
                interrupt.set()
            if (is_met := stop.is_met(solution)) and solution.is_rough and iterate.refine:
                iterate.refine()
            elif is_met:
                if solution.disagreement_kw > stop.mismatch_kw:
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
            if on_stall and (_has_stalled(errors) or solution.price_error > RUNAWAY * game.scale.price):
                on_stall(True)
                on_stall = None
            elif on_stall and not has_looked and solution.price_error > SUSPICIOUS * game.scale.price:
                on_stall(False)
                has_looked = True
    if not history:
        raise ValueError(f"the method {method.name!r} yielded no round")
    return Outcome(status, solution.freeze(), history)


def _has_stalled(errors: list[float]) -> bool:
    if len(errors) % STALL_CHECK:
        return False
    half = len(errors) // 2
    is_creeping = min(errors[half:]) < NEARLY and len(errors) < PATIENCE
    return not is_creeping and min(errors[half:]) > STALL_SHARE * min(errors[:half])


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
