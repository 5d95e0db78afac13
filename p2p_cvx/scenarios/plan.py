"""Clear a market under uncertainty, and what that returns."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from math import inf, nan
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from p2p_cvx.algorithms.method import Method
from p2p_cvx.algorithms.registry import find_method
from p2p_cvx.algorithms.startup import load_kernels
from p2p_cvx.clearing.progress import progress_bar
from p2p_cvx.clearing.session import Session
from p2p_cvx.clearing.settings import Settings
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.market import Market, check_is_market
from p2p_cvx.model.risk import CVaR, tail_mean
from p2p_cvx.model.time import Array
from p2p_cvx.model.wording import counted
from p2p_cvx.results.result import Result, Status
from p2p_cvx.scenarios.ahead import SIZES, TRADES, Decision
from p2p_cvx.scenarios.checks import checked_probabilities, named, scenario
from p2p_cvx.scenarios.clearing import ScenarioClearing
from p2p_cvx.scenarios.mean import mean_market
from p2p_cvx.scenarios.risk import averse

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScenarioPlan:
    """What is decided ahead, and what follows from it in each scenario.

    Attributes:
        status: "converged" only if every scenario's result has.
        message: Why not.
        names: Of the scenarios. Those of a list are numbered from 0.
        results: One for each scenario, in order.
        seconds: From the markets to the results.
    """

    status: Status
    message: str
    names: Sequence[Any]
    probabilities: Array
    results: Sequence[Result]
    seconds: float
    _clearing: ScenarioClearing
    _decision: Decision | None

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def rounds(self) -> int:
        return self.results[0].rounds

    @property
    def expected_cost(self) -> float:
        """Of all players together."""
        return float(self.probabilities @ [result.total_cost for result in self.results])

    @property
    def potential(self) -> float:
        """What it minimises: the scenarios' expected potential, plus what averse agents add for risk."""
        return self._objective(self.results)

    @property
    def trades(self) -> pd.DataFrame:
        """As in a result. If they are not made ahead, there is a column `scenario` too."""
        return self._table("trades", TRADES)

    @property
    def sizes(self) -> pd.DataFrame:
        """As in a result, or empty. If they are not chosen ahead, there is a column `scenario` too."""
        if self._decision and SIZES not in self.results[0].tables:
            return pd.DataFrame(columns=["agent", "device", "field", "size", "cost"])
        return self._table(SIZES, SIZES)

    @cached_property
    def costs(self) -> pd.DataFrame:
        """Each player's bill in each scenario: `scenario`, `probability`, `agent` and `cost`."""
        rows = zip(self.names, self.probabilities, self.results, strict=True)
        tables = (
            pd.DataFrame(
                {
                    "scenario": name,
                    "probability": share,
                    "agent": result.bills.agent,
                    "cost": result.bills.total,
                }
            )
            for name, share, result in rows
        )
        return pd.concat(tables, ignore_index=True)

    @cached_property
    def risks(self) -> pd.DataFrame:
        """Each player's `expected_cost`, its `spread` (the standard deviation), its `best` and `worst`, and
        its `tail`: the mean of the worst 1 − `level`. That is its own CVaR's level, or else 0.9."""
        players, costs = self._clearing.markets[0].players, _bills(self.results)
        levels, mean = [(player.risk or CVaR()).level for player in players], self.probabilities @ costs
        return pd.DataFrame(
            {
                "agent": [player.name for player in players],
                "expected_cost": mean,
                "spread": np.sqrt(self.probabilities @ (costs - mean) ** 2),
                "best": costs.min(axis=0),
                "worst": costs.max(axis=0),
                "level": levels,
                "tail": [
                    tail_mean(own, self.probabilities, k) for own, k in zip(costs.T, levels, strict=True)
                ],
            }
        )

    @cached_property
    def value_of_stochastic_solution(self) -> float:
        """By how much the potential is higher if one decides ahead on the scenarios' mean instead.

        It is infinite if some scenario cannot keep to that decision, and NaN if the mean market has none.
        """
        own = self._converged("value_of_stochastic_solution")
        with suppress(MarketError):
            mean = [mean_market(own.markets, self.probabilities)]
            planned = ScenarioClearing(mean, ["the mean"], np.ones(1), own.ahead.names, own.settings).plan()
            if planned.decision is not None and planned.results[0].converged:
                results = [
                    own.settle(*each, planned.decision) for each in zip(own.markets, own.labels, strict=True)
                ]
                if any(result.status == "infeasible" for result in results):
                    return inf
                return self._objective(results) - self.potential if all(r.converged for r in results) else nan
        return nan

    @cached_property
    def value_of_perfect_information(self) -> float:
        """By how much the scenarios' expected potential would be lower if each were known ahead."""
        own = self._converged("value_of_perfect_information")
        known = [Session(market, own.settings).result() for market in own.markets]
        gains = [
            a.potential - b.potential if b.converged else nan
            for a, b in zip(self.results, known, strict=True)
        ]
        return float(self.probabilities @ gains)

    def settle(self, market: Market) -> Result:
        """The result if this market is what happens. What was decided ahead stands, and so do its prices."""
        check_is_market(market)
        own = self._converged("settle")
        assert self._decision is not None
        return own.settle(market, "the market that happened", self._decision)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each player's cost in the scenarios, around its expectation."""
        from p2p_cvx.plots.outcomes import outcomes

        return outcomes(self.costs, self.risks, self.results[0].currency, self.converged, ax=ax)

    def _converged(self, purpose: str) -> ScenarioClearing:
        if not self.converged:
            raise MarketError(f"{purpose} needs a plan that has converged ({self.message})")
        return self._clearing

    def _objective(self, results: Sequence[Result]) -> float:
        potential = float(self.probabilities @ [result.potential for result in results])
        for player, risk in averse(self._clearing.markets[0]).items() if np.isfinite(potential) else ():
            costs = np.array([result.bills.total[player] for result in results])
            potential += risk.weight * (
                tail_mean(costs, self.probabilities, risk.level) - self.probabilities @ costs
            )
        return float(potential)

    def _table(self, name: str, decided_by: str) -> pd.DataFrame:
        if decided_by in self._clearing.ahead.names:
            return getattr(self.results[0], name)
        tables = {own: getattr(result, name) for own, result in zip(self.names, self.results, strict=True)}
        return pd.concat(tables, names=["scenario"]).reset_index(0).reset_index(drop=True)

    def __repr__(self) -> str:
        outcome = self.message or f"expected cost {self.expected_cost:,.2f} {self.results[0].currency}"
        effort = f"{self.results[0].method} in {counted(self.rounds, 'round')}"
        return f"<ScenarioPlan: {counted(len(self.names), 'scenario')}, {self.status} by {effort}; {outcome}>"


def clear_scenarios(
    markets: Iterable[Market] | Mapping[Any, Market],
    probabilities: Sequence[float] | Mapping[Any, float] | Array | None = None,
    method: str | Method = "admm",
    *,
    ahead: Iterable[str] = (TRADES, SIZES),
    concept: str = "nash",
    tolerance: float | None = None,
    max_rounds: int | None = None,
    progress: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    audit: bool = True,
) -> ScenarioPlan:
    """Decide some things before it is known which of several markets will happen. All else adapts.

    Each agent minimises its expected cost, or what its `risk` says. Other options are those of `clear`.

    Args:
        markets: The scenarios, in a list or by name: the same agents, devices and links, with other numbers.
        probabilities: None: all are equally likely.
        ahead: Any of "trades", "sizes" and variables such as "generator.output_kw".

    Raises:
        MarketError: The input cannot be used, or the agents' risks leave the game without a potential.
    """
    load_kernels()
    began, (names, scenarios) = time.perf_counter(), named(markets)
    shares, labels = checked_probabilities(probabilities, names), [*map(scenario, names)]
    settings = Settings(
        method=find_method(method), concept=concept, tolerance=tolerance, max_rounds=max_rounds, audit=audit
    )
    clearing = ScenarioClearing(scenarios, labels, shares, ahead, settings)
    with progress_bar(settings.method.name) if progress else nullcontext() as show:
        results, decision = clearing.plan(workers, scheduler, show)
    failed = [(label, result) for label, result in zip(labels, results, strict=True) if not result.converged]
    message = "; ".join(f"{label}: {result.message}" for label, result in failed[:3])
    if len(failed) == len(results) and len({result.message for result in results}) == 1:
        message = results[0].message
    return ScenarioPlan(
        status=failed[0][1].status if failed else "converged",
        message=message,
        names=names,
        probabilities=shares,
        results=results,
        seconds=time.perf_counter() - began,
        _clearing=clearing,
        _decision=decision,
    )


def _bills(results: Sequence[Result]) -> Array:
    """A row for each scenario, and a column for each player."""
    return np.array([result.bills.total for result in results])
