"""A worker's side of a run: the usual driver and method on one shard, with reports for the client."""

from __future__ import annotations

import dataclasses
import queue
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property

from p2p_cvx.algorithms.driver import Residuals, Stop, run
from p2p_cvx.algorithms.method import Method
from p2p_cvx.cluster.blueprint import Blueprint
from p2p_cvx.cluster.mail import Letter, Mailbox, ShardPost, Signal
from p2p_cvx.cluster.reports import Checkpoint, Failed, Finished, Progress, Report, Stalled
from p2p_cvx.decomposition.ends import Ends
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.operator import Operator
from p2p_cvx.decomposition.parts import OperatorPart
from p2p_cvx.decomposition.point import Iterate, Point, Standing
from p2p_cvx.decomposition.post import Traffic


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """One run of a method on one shard.

    Attributes:
        blueprint: With the first job only.
        ends: None keeps the last job's, and with them what was factorised.
        lockstep: Wait after each round until the client has seen it.
    """

    blueprint: Blueprint | None
    ends: Ends | None
    parts: list[OperatorPart] | None
    method: Method
    stop: Stop
    start: Point
    lockstep: bool
    checkpoint_seconds: float


class Runner:
    """Holds one shard. `work` needs a thread of its own; other threads call the rest meanwhile.

    Args:
        send: Starts a letter on its way to a rank.
        report: Takes a report for the client. Rank 0 tells what all shards have in common.
    """

    def __init__(
        self, rank: int, send: Callable[[int, Letter], None], report: Callable[[Report], None]
    ) -> None:
        self.mailbox = Mailbox()
        self._rank, self._send, self._report = rank, send, report
        self._permits: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._interrupted = False

    def work(self, load: Callable[[], Job]) -> None:
        """Do a job, to a last report of `Finished` or `Failed`."""
        try:
            self._job = load()
            self._prepare()
            self._report(self._run())
        except BaseException as error:
            self._report(Failed(error, traceback.format_exc()))

    def proceed(self) -> None:
        """In lockstep, allow one more round."""
        self._permits.put(None)

    def interrupt(self) -> None:
        """End the run as Ctrl-C does. Tell rank 0 only."""
        self._interrupted = True

    def close(self, reason: str) -> None:
        """Give up at the next exchange."""
        self.mailbox.close(reason)
        self.proceed()

    def _prepare(self) -> None:
        job = self._job
        if job.blueprint is not None:
            self._post = ShardPost(self._rank, job.blueprint.routes, self.mailbox, self._send)
            self._game = job.blueprint.compile(self._post)
        game = self._game
        self._game = dataclasses.replace(
            game,
            ends=game.ends if job.ends is None else job.ends,
            operator=game.operator if job.parts is None else Operator(job.parts, game.time.steps),
            traffic=Traffic(),
        )
        self._post.heard, self._saved = Signal.NONE, time.monotonic()

    def _run(self) -> Finished:
        game, job, post = self._game, self._job, self._post
        exchanges, bytes_sent = post.exchanges, post.bytes_sent
        outcome = run(
            game, _Started(job.method, job.start), job.stop, watch=self._watch, on_stall=self._stalled
        )
        post.exchange()  # A shard that stopped alone is found out here, and leaves none waiting.
        standing, iterate = outcome.standing, outcome.standing.iterate
        return Finished(
            status=outcome.status,
            ports=(iterate.offered, iterate.agreed, iterate.prices),
            plan=standing.plan,
            operator_x=standing.operator_x if self._rank == 0 else None,
            traffic=game.traffic,
            exchanges=post.exchanges - exchanges,
            bytes_sent=post.bytes_sent - bytes_sent,
        )

    def _watch(self, residuals: Residuals, standing: Standing) -> None:
        post, lockstep = self._post, self._job.lockstep
        potential = standing.potential if lockstep else float("nan")
        if self._rank == 0:
            self._report(Progress(residuals, potential))
            if lockstep:
                self._permits.get()
            self._ask()
        if lockstep:
            post.exchange()
        heard, post.heard = post.heard, Signal.NONE
        if Signal.CHECKPOINT in heard:
            iterate = standing.iterate
            self._report(Checkpoint(residuals.round, Point(iterate.agreed.copy(), iterate.prices.copy())))
        if Signal.INTERRUPT in heard:
            raise KeyboardInterrupt

    def _ask(self) -> None:
        if self._interrupted:
            self._post.asking |= Signal.INTERRUPT
        if time.monotonic() - self._saved >= self._job.checkpoint_seconds:
            self._post.asking |= Signal.CHECKPOINT
            self._saved = time.monotonic()

    def _stalled(self) -> None:
        if self._rank == 0:
            self._report(Stalled())


@dataclass(frozen=True, eq=False)
class _Started(Method):
    """A method from the point that the client chose: only the whole game knows the ports' labels."""

    method: Method
    start: Point

    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        return self.method.iterate(game, self.start)


def _unlock(*classes: type) -> None:
    """Before Python 3.12, all instances share a cached property's lock. Ours wait for other shards in it."""
    for cls in classes:
        for attribute in vars(cls).values():
            if isinstance(attribute, cached_property) and hasattr(attribute, "lock"):
                attribute.lock = nullcontext()


_unlock(Game, Standing)
