"""Clear the windows in turn, each from the state that the one before left."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from p2p_cvx.api import clear
from p2p_cvx.model.market import Market
from p2p_cvx.results.result import Result, extend
from p2p_cvx.rolling.carrying import States, in_state, starting, states_after, warm_start
from p2p_cvx.rolling.cutting import cut
from p2p_cvx.rolling.fingerprint import fingerprint, net_fingerprint
from p2p_cvx.rolling.imbalance import expected_agents, with_imbalance
from p2p_cvx.rolling.joining import ClearedWindow, first_steps, potential_of
from p2p_cvx.rolling.store import Store
from p2p_cvx.rolling.windows import Window

DECISIVE = ("method", "concept", "tolerance", "prices", "tariffs")
"""The options of `clear` that must be the same for a saved window to be used. More rounds may be allowed."""


@dataclass(frozen=True, kw_only=True)
class Run:
    """A market and how to operate it. `options` go to `clear`."""

    market: Market
    windows: Sequence[Window]
    forecast: Market | None
    premium: float
    falls_back: bool
    options: Mapping[str, Any]

    def without_trading(self) -> Run:
        """Without links the default method needs few rounds, so the run's own limit on them is lifted."""
        options = {name: self.options.get(name) for name in ("concept", "tolerance")}
        options["method"] = "central" if self.options["method"] == "central" else "admm"
        return replace(self, market=self.market.replace(links="none"), falls_back=False, options=options)

    def finished(self, store: Store) -> Iterator[ClearedWindow]:
        """Each window as it is read from the store or cleared. One that fails is the last."""
        market, forecast = self.market, self.forecast
        agents = starting(market.agents, self.windows)
        foreseen = None if forecast is None else starting(expected_agents(market, forecast), self.windows)
        decisive = [self.options.get(name) for name in DECISIVE]
        key = fingerprint(decisive, self.premium, net_fingerprint(market.network))
        states: States = {}
        earlier: Result | None = None
        shift = 0
        for window in self.windows:
            actual = cut(market, window, in_state(agents, states))
            expected = None if foreseen is None else cut(market, window, in_state(foreseen, states))
            key, steps = fingerprint(key, window, actual, expected), window.kept - window.first
            result = store.load(window.number, key, actual)
            if result is None or not self._stands(result):
                start = earlier and warm_start(earlier, shift, actual.time.steps)
                result = self._operate(actual, expected, steps, start)
                if result.converged:
                    store.save(window.number, key, result)
            yield ClearedWindow(window, first_steps(result, steps), result.details.get("fallback", ""))
            if not result.converged:
                return
            states, earlier, shift = states_after(result, steps - 1, agents), result, steps
            key = fingerprint(key, result.total_cost)

    def _stands(self, saved: Result) -> bool:
        """A window that fell back is tried again if that is no longer wanted, or `max_rounds` changed."""
        if "fallback" not in saved.details:
            return True
        return self.falls_back and saved.details["max_rounds"] == self.options.get("max_rounds")

    def _operate(self, actual: Market, expected: Market | None, steps: int, start: Result | None) -> Result:
        result = self._attempt(actual, expected, steps, start)
        if result.converged or not self.falls_back or result.details.get("interrupted"):
            return result
        alone, foreseen = actual.replace(links="none"), expected and expected.replace(links="none")
        second = self.without_trading()._attempt(alone, foreseen, steps, None)
        failure = f"{result.status}: {result.message}"
        return extend(
            second,
            rounds=result.rounds + second.rounds,
            seconds=result.seconds + second.seconds,
            message="" if second.converged else f"{result.message}; and without trading: {second.message}",
            details={"fallback": failure, "max_rounds": self.options.get("max_rounds")},
        )

    def _attempt(self, actual: Market, expected: Market | None, steps: int, start: Result | None) -> Result:
        plan = clear(expected or actual, warm_start=start, **self.options)
        if not plan.converged:
            return plan
        plan = extend(plan, potential=potential_of(plan, steps))
        if expected is None:
            return plan
        real = with_imbalance(plan, expected, actual, self.premium)
        if actual.network is None or not real.converged:
            return real
        from p2p_cvx.rolling.flows import with_delivered_flows

        return with_delivered_flows(real, actual, steps)
