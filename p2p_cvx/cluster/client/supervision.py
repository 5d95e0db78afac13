"""The client's side of a run: follow the shards' reports to one outcome."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn, Protocol

from p2p_cvx.algorithms.central import check_solvable
from p2p_cvx.algorithms.driver import Outcome, Residuals
from p2p_cvx.cluster.client.shards import Shard, joined
from p2p_cvx.cluster.errors import Broken
from p2p_cvx.cluster.reports import Checkpoint, Failed, Finished, Job, Progress, Report, Stalled
from p2p_cvx.game.game import Game
from p2p_cvx.game.players import ModelsNeeded
from p2p_cvx.game.solution import Iterate, Plan, Point, Solution
from p2p_cvx.model.errors import MarketError
from p2p_cvx.solvers.errors import Unsolved


class Shards(Protocol):
    """A `Runner` for each shard, wherever they are. Any call but `close` may raise `Broken`."""

    def start(self, jobs: Iterator[Job]) -> None: ...

    def news(self) -> list[tuple[int, Report]]: ...

    def proceed(self) -> None: ...

    def interrupt(self) -> None: ...

    def close(self) -> None: ...


class Supervisor:
    """Outlives the shards, and keeps what a fresh set needs to go on.

    Args:
        watch: Gets each round, with something that tells its `potential`.
        interrupt: Set by Ctrl-C.

    Attributes:
        checkpoint: The last point that every shard has reported.
    """

    def __init__(
        self, game: Game, start: Point, watch: Callable[[Residuals, Any], None], interrupt: threading.Event
    ) -> None:
        self._game, self._watch, self._interrupt = game, watch, interrupt
        self.checkpoint, self.checkpoint_round = start, 0
        self._history: list[Residuals] = []

    @property
    def rounds(self) -> int:
        """Those that were lost count too."""
        return self._history[-1].round if self._history else 0

    def follow(
        self, hosts: Shards, shards: Sequence[Shard], lockstep: bool
    ) -> tuple[Outcome, list[Finished]]:
        """Until every shard has finished. Raises what a shard raised."""
        self._shards, self._ports = shards, [shard.rows(self._game.owner) for shard in shards]
        self._earlier, told = self.rounds, False
        self._pieces: dict[int, dict[int, Point]] = defaultdict(dict)
        finished: dict[int, Finished] = {}
        while len(finished) < len(shards):
            news = hosts.news()
            for rank, report in news:
                if isinstance(report, Finished):
                    finished[rank] = report
                else:
                    self._hear(rank, report)
            if self._interrupt.is_set() and not told:
                hosts.interrupt()
                told = True
            if lockstep and any(isinstance(report, Progress) for _, report in news):
                hosts.proceed()
        ordered = [finished[shard.rank] for shard in shards]
        return self._outcome(ordered), ordered

    def _hear(self, rank: int, report: Progress | Checkpoint | Stalled | Failed) -> None:
        if isinstance(report, Progress):
            self._history.append(report.residuals._replace(round=self._earlier + report.residuals.round))
            try:
                self._watch(self._history[-1], report)
            except KeyboardInterrupt:
                self._interrupt.set()
        elif isinstance(report, Checkpoint):
            self._save(rank, report)
        elif isinstance(report, Stalled):
            if report.thorough or self._game.players.remote is None:
                check_solvable(self._game, report.thorough)
        else:
            self._raise(self._shards[rank], report)

    def _save(self, rank: int, piece: Checkpoint) -> None:
        pieces = self._pieces[piece.round]
        pieces[rank] = piece.point
        if len(pieces) == len(self._shards):
            points = [pieces[shard.rank] for shard in self._shards]
            values, prices = [point.values for point in points], [point.prices for point in points]
            self.checkpoint = Point(joined(self._ports, values), joined(self._ports, prices))
            self.checkpoint_round = self._earlier + piece.round
            del self._pieces[piece.round]

    def _raise(self, shard: Shard, failure: Failed) -> NoReturn:
        error = failure.error
        if isinstance(error, Unsolved) and self._game.players.remote is not None:
            raise ModelsNeeded
        if isinstance(error, Unsolved) and error.columns is not None:
            columns = shard.rows(self._game.players.owner)
            error.columns = columns[error.columns[error.columns < len(columns)]]
        if not isinstance(error, (Broken, MarketError, Unsolved)):
            error.add_note(f"On the worker:\n{failure.traceback}")
        raise error

    def _outcome(self, finished: list[Finished]) -> Outcome:
        game, shards, first = self._game, self._shards, finished[0]
        sides = zip(*(shard.ports for shard in finished), strict=True)
        offered, agreed, prices = (joined(self._ports, side) for side in sides)
        plan = Plan(
            joined(
                [shard.rows(game.players.owner) for shard in shards], [shard.plan.x for shard in finished]
            ),
            joined(
                [shard.rows(game.balances.player) for shard in shards],
                [shard.plan.balance_prices for shard in finished],
            ),
            sum(shard.plan.remote_cost for shard in finished),
        )
        operator_x = first.operator_x
        iterate = Iterate(
            offered=offered,
            agreed=agreed,
            prices=prices,
            price_error=self._history[-1].price_error,
            plan=lambda: plan,
            operator_plan=None if operator_x is None else lambda: operator_x,
            details=first.details,
        )
        return Outcome(first.status, Solution(game, iterate), self._history)
