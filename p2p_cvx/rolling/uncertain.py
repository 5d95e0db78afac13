"""Windows whose trades are planned on several scenarios, and settled on what happens."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import span
from p2p_cvx.pricing.sharing.payments import with_contract_prices
from p2p_cvx.results.result import Result, extend
from p2p_cvx.scenarios.ahead import TRADES
from p2p_cvx.scenarios.checks import check_alike, checked_probabilities, named, scenario
from p2p_cvx.scenarios.plan import clear_scenarios

OPTIONS = "method", "concept", "tolerance", "max_rounds", "workers", "scheduler", "audit"


@dataclass(frozen=True)
class Forecasts:
    """Scenarios by name, and their probabilities in that order."""

    markets: dict[Any, Market]
    probabilities: tuple[float, ...]

    @classmethod
    def of(
        cls,
        market: Market,
        given: Iterable[Market] | Mapping[Any, Market],
        probabilities: Any,
        options: Mapping[str, Any],
    ) -> Forecasts:
        """Checked against the market that happens, and against the run's options for `clear`."""
        names, markets = named(given)
        for name, each in zip(names, markets, strict=True):
            check_alike(each, market, f"the forecast's {scenario(name)}", "the market")
            if each.time != market.time:
                raise MarketError(
                    f"the forecast's {scenario(name)} covers {span(each.time)} and the market "
                    f"{span(market.time)}; give both the same steps"
                )
        if options.get("tariffs", "fixed") != "fixed":
            raise MarketError(
                "loss-aware tariffs cannot be set on scenarios; give one forecast, or fixed tariffs"
            )
        return cls(
            dict(zip(names, markets, strict=True)),
            tuple(checked_probabilities(probabilities, names).tolist()),
        )

    def with_markets(self, markets: Iterable[Market]) -> Forecasts:
        return Forecasts(dict(zip(self.markets, markets, strict=True)), self.probabilities)

    def settled(self, actual: Market, options: Mapping[str, Any]) -> Result:
        """The trades and their prices are the plan's, and all else adapts to what happens."""
        own = {name: options[name] for name in OPTIONS if name in options}
        plan = clear_scenarios(self.markets, self.probabilities, ahead=[TRADES], **own)
        if not plan.converged:
            return extend(plan.results[0], status=plan.status, message=plan.message, time=actual.time)
        result = plan.settle(actual)
        result = extend(result, rounds=plan.rounds + result.rounds, seconds=plan.seconds + result.seconds)
        return with_contract_prices(result, actual) if options.get("prices") == "contract" else result
