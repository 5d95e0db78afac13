"""Clear the windows in turn, each from the state that the one before left."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from p2p_cvx.api import clear
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.coalitions import without_trading
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.market import Market
from p2p_cvx.model.wording import some
from p2p_cvx.results.result import Result, extend
from p2p_cvx.rolling.breaches import breaches
from p2p_cvx.rolling.budgets import Allowance, Bounds, Budgets, within
from p2p_cvx.rolling.carrying import States, WarmStarts, in_state, starting, states_after
from p2p_cvx.rolling.cutting import cut
from p2p_cvx.rolling.failures import UnfitWindow, failure
from p2p_cvx.rolling.imbalance import expected_agents, with_imbalance
from p2p_cvx.rolling.joining import ClearedWindow, first_steps, potential_of
from p2p_cvx.rolling.store import CannotSave, Store
from p2p_cvx.rolling.terms import KeptTerms
from p2p_cvx.rolling.uncertain import Forecasts
from p2p_cvx.rolling.windows import Window, horizon_of

INDECISIVE = ("max_rounds", "workers", "scheduler")
"""The options of `clear` that may differ from those of a saved window."""


@dataclass(frozen=True)
class _Task:
    """All that goes into one window. `expected` is its market on the forecast, if there is one."""

    window: Window
    actual: Market
    expected: Market | None
    allowance: Allowance
    scenarios: Forecasts | None = None

    def without_trading(self) -> _Task:
        expected = self.expected and without_trading(self.expected)
        return replace(self, actual=without_trading(self.actual), expected=expected, scenarios=None)


@dataclass(frozen=True, kw_only=True)
class Run:
    """A market and how to operate it.

    Attributes:
        scenarios: In place of one forecast. Without trading, nothing is planned on them.
        options: Go to `clear`.
        checks_input: Whether an error in the first window is raised, as `clear` raises it for bad input.
    """

    market: Market
    windows: Sequence[Window]
    forecast: Market | None
    premium: float
    falls_back: bool
    options: Mapping[str, Any]
    checks_input: bool = True
    scenarios: Forecasts | None = None

    def without_trading(self) -> Run:
        """Without links the default method needs few rounds, so the run's own limit on them is lifted."""
        options = {name: self.options.get(name) for name in ("concept", "tolerance")}
        options["method"] = "central" if self.options["method"] == "central" else "admm"
        market = without_trading(self.market)
        return replace(
            self, market=market, falls_back=False, options=options, checks_input=False, scenarios=None
        )

    def finished(self, store: Store) -> Iterator[ClearedWindow]:
        """Each window as it is read from the store or cleared. One that fails is the last."""
        market, forecast = self.market, self.forecast
        agents = starting(market.agents, self.windows)
        foreseen = None if forecast is None else starting(expected_agents(market, forecast), self.windows)
        possible = [
            (each, starting(each.agents, self.windows))
            for each in (self.scenarios.markets.values() if self.scenarios else ())
        ]
        budgets = Budgets(market, self.windows, on_forecast=forecast is not None)
        decisive = [(k, v) for k, v in sorted(self.options.items()) if k not in INDECISIVE and v is not None]
        store.begin(market.network, decisive, self.premium)
        states: States = {}
        warm = WarmStarts()
        for window in self.windows:
            steps = window.kept - window.first
            try:
                actual = _cut(market, window, agents, states)
                expected = None if foreseen is None else _cut(market, window, foreseen, states)
                scenarios = self.scenarios and self.scenarios.with_markets(
                    _cut(each, window, own, states) for each, own in possible
                )
                task = _Task(window, actual, expected, budgets.allowance(window), scenarios)
                result = self._result(task, store, warm)
                part = first_steps(result, steps)
                if result.converged:
                    states = states_after(result, steps - 1, agents)
                    warm.note(result, steps)
                    budgets.spend(window, part)
                    store.go_on(result)
            except (Exception, KeyboardInterrupt) as error:
                result = self._failure(error, window)
                part = first_steps(result, steps)
            broken = tuple(budgets.broken()) if result.converged and window is self.windows[-1] else ()
            yield ClearedWindow(window, part, result.details.get("fallback", ""), broken)
            if not result.converged:
                return

    def _failure(self, error: BaseException, window: Window) -> Result:
        """An error as the window's result, so that the windows before it are not lost."""
        may_be_input = not isinstance(error, UnfitWindow | KeyboardInterrupt)
        if isinstance(error, CannotSave) or (may_be_input and self.checks_input and window.number == 1):
            raise error
        return failure(error, horizon_of(window, self.market.time), self.market.currency, self.options)

    def _result(self, task: _Task, store: Store, warm: WarmStarts) -> Result:
        result = store.load(task.window.number, task, task.actual)
        if result is None or not self._stands(result):
            result = self._operate(task, warm.start(task.actual.time.steps))
            if result.converged:
                limit = {"max_rounds": self.options.get("max_rounds")}
                store.save(task.window.number, extend(result, details=limit))
        return result

    def _stands(self, saved: Result) -> bool:
        """A window is tried again if it fell back and need not, or took more rounds than are now allowed."""
        limit = self.options.get("max_rounds")
        is_same_limit = saved.details["max_rounds"] == limit
        if "fallback" in saved.details:
            return self.falls_back and is_same_limit
        return is_same_limit or limit is None or saved.rounds <= limit

    def _operate(self, task: _Task, start: Result | None) -> Result:
        result = self._attempt(task, start)
        if result.converged or not self.falls_back or result.details.get("interrupted"):
            return result
        second = self.without_trading()._attempt(task.without_trading(), None)
        return _after(
            result,
            second,
            message="" if second.converged else f"{result.message}; and without trading: {second.message}",
            details={"fallback": f"{result.status}: {result.message}"},
        )

    def _attempt(self, task: _Task, start: Result | None) -> Result:
        try:
            plan = self._plan(task, start)
            return self._carried_out(plan, task) if plan.converged else plan
        except Exception as error:
            return self._failure(error, task.window)

    def _plan(self, task: _Task, start: Result | None) -> Result:
        allowance = task.allowance
        plan = self._clear(task, allowance.share, start)
        if plan.status != "infeasible" or not allowance.share:
            return plan
        budgets = some(map(repr, allowance.share))
        if allowance.utmost != allowance.share:
            plan = _after(plan, self._clear(task, allowance.utmost, start))
        if plan.converged:
            return extend(
                plan, warnings=(f"infeasible within its share of {budgets}, so it drew on all that was left",)
            )
        if task.window.number == 1:
            return plan
        cure = "look further ahead, or clear the market in one piece"
        return extend(
            plan, message=f"{plan.message}. It had only what earlier windows left of {budgets}; {cure}"
        )

    def _clear(self, task: _Task, budgets: dict[str, Bounds], start: Result | None) -> Result:
        if task.scenarios is None:
            return clear(within(task.expected or task.actual, budgets), warm_start=start, **self.options)
        scenarios = task.scenarios.with_markets(
            within(each, budgets) for each in task.scenarios.markets.values()
        )
        return scenarios.settled(within(task.actual, budgets), self.options)

    def _carried_out(self, plan: Result, task: _Task) -> Result:
        steps = task.window.kept - task.window.first
        if task.expected is None and steps == plan.time.steps:
            return plan
        terms = KeptTerms(task.actual, steps)
        plan = plan if steps == plan.time.steps else terms.billed(plan)
        plan = extend(plan, potential=potential_of(plan, steps))
        if task.expected is None:
            return plan
        real = with_imbalance(plan, task.expected, task.actual, self.premium)
        if not real.converged:
            return real
        broken = *breaches(plan, real, task.actual, steps), *terms.breaches(plan, real)
        real = extend(terms.billed(real), warnings=broken)
        if task.actual.network is None:
            return real
        from p2p_cvx.rolling.flows import with_delivered_flows

        return with_delivered_flows(real, task.actual, steps)


def _cut(market: Market, window: Window, agents: Sequence[Agent], states: States) -> Market:
    try:
        return cut(market, window, in_state(agents, states))
    except MarketError as error:
        raise UnfitWindow(error.problems) from None


def _after(first: Result, second: Result, **changes: Any) -> Result:
    """A second attempt's result, with the effort of both."""
    return extend(
        second, rounds=first.rounds + second.rounds, seconds=first.seconds + second.seconds, **changes
    )
