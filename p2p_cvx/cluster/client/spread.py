"""A session that runs its method on shards, and survives the loss of some."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from p2p_cvx.algorithms.driver import Outcome, Residuals, deferred_interrupt
from p2p_cvx.clearing.session import Session
from p2p_cvx.clearing.settings import Settings
from p2p_cvx.cluster.client.outlines import Tasks, compile_on_workers, models_for, note_findings
from p2p_cvx.cluster.client.partition import partition
from p2p_cvx.cluster.client.shards import Shard, shards_of
from p2p_cvx.cluster.client.supervision import Shards, Supervisor
from p2p_cvx.cluster.errors import Broken, ClusterError
from p2p_cvx.cluster.reports import Job
from p2p_cvx.compiler.templates import DeviceCompiler, compile_devices
from p2p_cvx.game.game import Game
from p2p_cvx.game.players import ModelsNeeded
from p2p_cvx.game.solution import Point, Solution
from p2p_cvx.game.stopping import Stop
from p2p_cvx.game.warm import State
from p2p_cvx.model.market import Market
from p2p_cvx.results.result import Result, extend

FRUITLESS_RESTARTS = 3
"""So many restarts from one checkpoint, each with as many workers as before, end the run."""

log = logging.getLogger(__name__)


class SpreadSession(Session):
    """The client keeps the game, for the network and the tables. Rounds and users' models are spread.

    Args:
        workers: Gives the workers that there are now, or raises.
        launch: Puts a shard on each of some workers.
        tasks: For compiling on them.
    """

    def __init__(
        self,
        market: Market,
        settings: Settings,
        *,
        workers: Callable[[], Sequence[str]],
        launch: Callable[[Sequence[str]], Shards],
        tasks: Tasks,
        checkpoint_seconds: float,
    ) -> None:
        self._tasks, self._needs_models = tasks, settings.needs_models
        self._workers, self._launch, self._checkpoint_seconds = workers, launch, checkpoint_seconds
        self._hosts: Shards | None = None
        self._shards: list[Shard] = []
        self._held: Game | None = None
        self._losses: list[str] = []
        self._warnings: list[str] = []
        self._figures = dict.fromkeys(["rounds", "exchanges", "bytes"], 0)
        super().__init__(market, settings)

    def _formulate(self, pools_all_pairs: bool, compiler: DeviceCompiler = compile_devices) -> None:
        if not self._needs_models:
            with suppress(ModelsNeeded):
                return super()._formulate(pools_all_pairs, partial(compile_on_workers, self._tasks))
        self._needs_models = True
        return super()._formulate(pools_all_pairs, compiler)

    def result(self, start: State | None = None) -> Result:
        """A run that turns out to need a central solve begins again, with all models here."""
        with suppress(ModelsNeeded):
            return super().result(start)
        self.close()
        self._needs_models = True
        self._formulate(self.formulation.pools_all_pairs)
        return super().result(start)

    def close(self) -> None:
        hosts, self._hosts, self._held = self._hosts, None, None
        if hosts is not None:
            hosts.close()

    def _run(
        self, game: Game, stop: Stop, start: Point, watch: Callable[[Residuals, Solution | None], None]
    ) -> Outcome:
        with deferred_interrupt() as interrupt:
            supervisor = Supervisor(game, start, watch, interrupt)
            attempts: list[tuple[int, int]] = []
            while True:
                try:
                    return self._attempt(game, stop, supervisor)
                except Broken as loss:
                    self.close()
                    attempts.append((supervisor.checkpoint_round, len(self._shards)))
                    if attempts.count(attempts[-1]) > FRUITLESS_RESTARTS:
                        cure = "see the workers' logs: they may lack memory, or a route to one another"
                        raise ClusterError(f"{loss}, and restarts do not help; {cure}") from loss
                    self._note(loss, supervisor)
                except BaseException:
                    self.close()
                    raise

    def _attempt(self, game: Game, stop: Stop, supervisor: Supervisor) -> Outcome:
        if self._held is not None and self._held.players is not game.players:
            self.close()
        if self._hosts is None:
            workers = self._workers()
            self._shards = shards_of(partition(game, len(workers)))
            self._hosts = self._launch(workers[: len(self._shards)])
        stop = dataclasses.replace(stop, max_rounds=max(stop.max_rounds - supervisor.rounds, 1))
        earlier = supervisor.rounds
        self._hosts.start(self._jobs(game, stop, supervisor.checkpoint))
        self._held = game
        outcome, finished = supervisor.follow(self._hosts, self._shards, self.settings.lockstep)
        note_findings(self._shards, finished, self.formulation.programs)
        self._warnings = [warning for shard in finished for warning in shard.warnings][:1]
        self._figures["rounds"] += supervisor.rounds - earlier
        self._figures["exchanges"] += finished[0].exchanges
        self._figures["bytes"] += sum(shard.bytes_sent for shard in finished)
        for shard in finished:
            game.communicator.traffic.count(shard.traffic.messages, shard.traffic.numbers)
        return outcome

    def _jobs(self, game: Game, stop: Stop, start: Point) -> Iterator[Job]:
        """Each holds only what its worker lacks. Variants of a game differ in trades and parts alone."""
        held = self._held
        for shard in self._shards:
            ports = shard.rows(game.owner)
            yield Job(
                game=None if held else shard.game(game),
                models=[] if held else models_for(shard, self.formulation.programs, game),
                audit_kw=self.stop.mismatch_kw if self.settings.audit else None,
                routes=[] if held else shard.routes(game.trades),
                trades=shard.trades(game) if held and held.trades is not game.trades else None,
                parts=None if held and held.operator is game.operator else shard.parts(game),
                method=self.settings.method,
                stop=stop,
                start=Point(start.values[ports], start.prices[ports]),
                lockstep=self.settings.lockstep,
                checkpoint_seconds=self._checkpoint_seconds,
            )

    def _note(self, loss: Broken, supervisor: Supervisor) -> None:
        saved = self.rounds - supervisor.rounds + supervisor.checkpoint_round
        self._losses.append(f"{loss} in round {self.rounds + 1}; the run went back to round {saved}")
        log.info(self._losses[-1])

    def with_notes(self, result: Result) -> Result:
        shard_of, figures = self._shards[0].shard_of, self._figures
        ends = self.game.trades
        cut = shard_of[ends.owner] != shard_of[ends.partner]
        details: dict[str, Any] = {
            "workers": len(self._shards),
            "cut_links": int(np.sum(cut & ends.is_first & (ends.way >= 0))),
            "exchanges_per_round": figures["exchanges"] / figures["rounds"],
            "bytes_per_round": figures["bytes"] / figures["rounds"],
            "restarts": len(self._losses),
            "compiled_on_workers": sum(len(group.owners) for group, _ in self.formulation.programs.outlines),
        }
        fines = [warning for warning in self._warnings if result.converged and warning not in result.warnings]
        return extend(result, details=details, warnings=(*fines, *self._losses))
