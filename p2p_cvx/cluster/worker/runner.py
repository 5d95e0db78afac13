"""A worker's side of a run: the usual driver and method on one shard, with reports for the client."""

from __future__ import annotations

import dataclasses
import queue
import time
import traceback
from collections.abc import Callable

from p2p_cvx.algorithms.driver import Residuals, run
from p2p_cvx.clearing.findings import fine_warnings
from p2p_cvx.cluster.messages import Inbox, Message, ShardCommunicator, Signal
from p2p_cvx.cluster.reports import Checkpoint, Failed, Finished, Job, Progress, Report, Stalled
from p2p_cvx.cluster.worker.models import CompiledModels
from p2p_cvx.game.communicator import Traffic
from p2p_cvx.game.operator import Operator
from p2p_cvx.game.solution import Point, Solution


class Runner:
    """Holds one shard. `work` needs a thread of its own; other threads call the rest meanwhile.

    Args:
        send: Starts a message on its way to a rank.
        report: Takes a report for the client. Rank 0 tells what all shards have in common.
    """

    def __init__(
        self, rank: int, send: Callable[[int, Message], None], report: Callable[[Report], None]
    ) -> None:
        self.inbox = Inbox()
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
        self.inbox.close(reason)
        self.proceed()

    def _prepare(self) -> None:
        job = self._job
        if job.game is not None:
            self._communicator = ShardCommunicator(self._rank, job.routes, self.inbox, self._send)
            self._has_models = bool(job.models)
            self._models = CompiledModels(job.models, job.game)
            self._game = dataclasses.replace(self._models.game, communicator=self._communicator)
        if job.trades is not None:
            self._game = dataclasses.replace(self._game, trades=job.trades)
        if job.parts is not None:
            operator = Operator(job.parts, self._game.time.steps, self._game.players.program.size)
            self._game = dataclasses.replace(self._game, operator=operator)
        self._communicator.traffic = Traffic()
        self._communicator.heard, self._saved = Signal.NONE, time.monotonic()

    def _run(self) -> Finished:
        game, job, communicator = self._game, self._job, self._communicator
        exchanges, bytes_sent = communicator.exchanges, communicator.bytes_sent
        outcome = run(game, job.method, job.stop, job.start, watch=self._watch, on_stall=self._stalled)
        communicator.exchange()  # A shard that stopped alone is found out here, and leaves none waiting.
        solution, iterate = outcome.solution, outcome.solution.iterate
        return Finished(
            status=outcome.status,
            ports=(iterate.offered, iterate.agreed, iterate.prices),
            plan=self._models.for_client(solution.plan),
            findings=self._models.findings(solution.plan.x, job.audit_kw if outcome.converged else None),
            warnings=[*fine_warnings(game, solution.plan.x)] if self._has_models else [],
            operator_x=solution.operator_x if self._rank == 0 else None,
            details=iterate.details,
            traffic=game.communicator.traffic,
            exchanges=communicator.exchanges - exchanges,
            bytes_sent=communicator.bytes_sent - bytes_sent,
        )

    def _watch(self, residuals: Residuals, solution: Solution) -> None:
        communicator, lockstep = self._communicator, self._job.lockstep
        potential = solution.potential if lockstep else float("nan")
        if self._rank == 0:
            self._report(Progress(residuals, potential))
            if lockstep:
                self._permits.get()
            self._ask()
        if lockstep:
            communicator.exchange()
        heard, communicator.heard = communicator.heard, Signal.NONE
        if Signal.CHECKPOINT in heard:
            iterate = solution.iterate
            self._report(Checkpoint(residuals.round, Point(iterate.agreed.copy(), iterate.prices.copy())))
        if Signal.INTERRUPT in heard:
            raise KeyboardInterrupt

    def _ask(self) -> None:
        if self._interrupted:
            self._communicator.asking |= Signal.INTERRUPT
        if time.monotonic() - self._saved >= self._job.checkpoint_seconds:
            self._communicator.asking |= Signal.CHECKPOINT
            self._saved = time.monotonic()

    def _stalled(self, thorough: bool) -> None:
        if self._rank == 0:
            self._report(Stalled(thorough))
