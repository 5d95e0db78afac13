"""One market being cleared, perhaps several times over, with every round counted."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from p2p_cvx.algorithms.admm import Admm
from p2p_cvx.algorithms.central import check_solvable
from p2p_cvx.algorithms.driver import Outcome, Residuals, Stop, run
from p2p_cvx.algorithms.method import Method
from p2p_cvx.clearing.diagnosis import blame, explain_infeasible
from p2p_cvx.clearing.progress import Round
from p2p_cvx.decomposition.contracts import CURVATURES
from p2p_cvx.decomposition.derive import derive
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.point import Standing
from p2p_cvx.decomposition.warm import State
from p2p_cvx.model.arguments import check_choice, check_count, check_number
from p2p_cvx.model.market import Market, check_is_market
from p2p_cvx.model.time import Array
from p2p_cvx.model.wording import counted
from p2p_cvx.results.result import Decisions, Result, extend
from p2p_cvx.results.schedules import storage_warnings
from p2p_cvx.results.tables import Ledger
from p2p_cvx.solvers.errors import Infeasible, Unsolved

if TYPE_CHECKING:
    from p2p_cvx.network.operator import NetworkOperator


class CannotClear(Infeasible):
    """No schedule meets the market's limits. The text says which of them conflict."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to clear.

    Attributes:
        watch: Gets each round and the tolerance in kW.
        lockstep: Whether a cluster's workers wait for `watch` after each round.
    """

    method: Method = field(default_factory=Admm)
    concept: str = "nash"
    tolerance: float | None = None
    max_rounds: int | None = None
    contract_prices: bool = False
    watch: Callable[[Round, float], object] | None = None
    lockstep: bool = False

    def __post_init__(self) -> None:
        check_choice("concept", self.concept, CURVATURES)
        if self.tolerance is not None:
            check_number("tolerance", self.tolerance, "a positive number of kW", lambda kw: kw > 0)
        if self.max_rounds is not None:
            check_count("max_rounds", self.max_rounds)


class Session:
    """Compiles a market once. `clear` may then run on its game, or on variants of it, as often as needed."""

    def __init__(self, market: Market, settings: Settings) -> None:
        check_is_market(market)
        self.market, self.settings = market, settings
        self.history: list[tuple[int, float, float, float]] = []
        self._began, self._last_round = time.perf_counter(), 0
        self.network: NetworkOperator | None = None
        if market.network is not None:
            from p2p_cvx.network.operator import NetworkOperator

            self.network = NetworkOperator(market)

    @cached_property
    def game(self) -> Game:
        """The market's game, without the network's part."""
        background = 0.0 if self.network is None else self.network.passive_kw
        return derive(
            self.market, self.settings.concept, background_kw=background, preferences=self.preferences
        )

    @cached_property
    def preferences(self) -> Array | None:
        if not self.market.preferences:
            return None
        from p2p_cvx.clearing.differentiation import link_preferences

        return link_preferences(self.market)

    @cached_property
    def stop(self) -> Stop:
        settings = self.settings
        return Stop.derive(self.game, settings.tolerance, settings.max_rounds or settings.method.max_rounds)

    @property
    def rounds(self) -> int:
        return self.history[-1][0] if self.history else 0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def cleared(self, start: State | None = None) -> Result:
        """The market's result, whether or not it is feasible."""
        try:
            return self.report(*self.clear(self.game, start))
        except CannotClear as conflict:
            return self.failure(str(conflict))

    def clear(self, game: Game, start: State | None = None) -> tuple[Game, Outcome]:
        """Clear a game within the network's limits, and within `max_rounds` more rounds."""
        self._last_round = self.rounds + self.stop.max_rounds
        if self.network is None:
            return game, self.solve(game, start)
        try:
            return self.network.clear(game, self.solve, start, self.stop)
        except Infeasible as conflict:
            raise CannotClear(str(conflict)) from None

    def solve(self, game: Game, start: State | None = None, looseness: float = 1.0) -> Outcome:
        """One run of the method, with all tolerances times `looseness`. Raises `CannotClear`."""
        stop = self.stop.scaled(looseness, max(self._last_round - self.rounds, 1))
        try:
            return self._run(game, stop, start, self._recorder())
        except Infeasible:
            raise CannotClear(explain_infeasible(game)) from None
        except Unsolved as failure:
            raise blame(game, failure) from None

    def _run(
        self, game: Game, stop: Stop, start: State | None, watch: Callable[[Residuals, Standing | None], None]
    ) -> Outcome:
        return run(
            game, self.settings.method, stop, start, watch=watch, on_stall=lambda: check_solvable(game)
        )

    def _recorder(self) -> Callable[[Residuals, Standing | None], None]:
        earlier, watch = self.rounds, self.settings.watch

        def record(residuals: Residuals, standing: Standing | None) -> None:
            line = (earlier + residuals.round, residuals.mismatch_kw, residuals.price_error)
            self.history.append((*line, self.seconds))
            if watch:
                watch(Round(*line, standing), self.stop.mismatch_kw)

        return record

    def report(self, game: Game, outcome: Outcome) -> Result:
        standing = outcome.standing
        tables = Ledger(self.market, standing, self.settings.contract_prices).tables()
        details = {"messages": game.traffic.messages, "numbers_sent": game.traffic.numbers}
        pools = zip(game.operator.pools, standing.pool_prices, game.operator.is_price, strict=True)
        result = self._result(
            status="converged" if outcome.converged else "round_limit",
            message="" if outcome.converged else self._why_not(outcome),
            potential=standing.potential,
            total_cost=float(tables["bills"].total.sum()),
            max_mismatch_kw=standing.mismatch_kw,
            tables=tables,
            details=details | ({"interrupted": True} if outcome.status == "interrupted" else {}),
            warnings=tuple(storage_warnings(tables, 10 * self.stop.mismatch_kw)),
            state=outcome.state,
            _decisions=Decisions(
                standing.plan.x, [(pool, price) for pool, price, is_price in pools if not is_price]
            ),
        )
        if self.network is not None:
            result = self.network.report(result, game, outcome)
        return extend(result, seconds=self.seconds)

    def failure(self, message: str) -> Result:
        unknown = dict.fromkeys(("potential", "total_cost", "max_mismatch_kw"), float("nan"))
        return self._result(status="infeasible", message=message, tables={}, **unknown)

    def _result(self, *, tables: dict[str, pd.DataFrame], **fields: Any) -> Result:
        columns = [("round", int), ("mismatch_kw", float), ("price_error", float), ("seconds", float)]
        history = pd.DataFrame(np.array(self.history, dtype=columns))
        return Result(
            method=self.settings.method.name,
            concept=self.settings.concept,
            rounds=self.rounds,
            seconds=self.seconds,
            time=self.market.time,
            currency=self.market.currency,
            market=self.market,
            tables=tables | {"history": history},
            **fields,
        )

    def _why_not(self, outcome: Outcome) -> str:
        last, interrupted = outcome.history[-1], outcome.status == "interrupted"
        ending = f"{'interrupted' if interrupted else 'not converged'} after {counted(self.rounds, 'round')}"
        return (
            f"{ending}, with a mismatch of {last.mismatch_kw:.3g} kW (tolerance {self.stop.mismatch_kw:.3g}) "
            f"and a price error of {last.price_error:.3g} ({self.stop.price:.3g}); allow more rounds, or go "
            "on from this result as a warm start"
        )
