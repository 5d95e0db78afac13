"""The one checker of every market, however it was built."""

from __future__ import annotations

from p2p_cvx.model.checks.agents import Roster, agent_problems, device_problems, link_problems
from p2p_cvx.model.checks.settings import coupling_problems, preference_problems, setting_problems
from p2p_cvx.model.checks.shapes import shape_problems
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.limits import check_limit
from p2p_cvx.model.market_fields import MarketFields


def check_market(market: MarketFields) -> None:
    """Raise a `MarketError` that lists everything wrong with the market."""
    if problems := list(shape_problems(market)):
        raise MarketError(problems)
    check_limit("agents", len(market.agents), f"the market has {len(market.agents):,} agents")
    check_limit("steps", market.time.steps, f"the market has {market.time.steps:,} steps")
    roster = Roster(market.agents)
    problems = [
        *setting_problems(market),
        *agent_problems(market),
        *device_problems(market),
        *link_problems(market, roster),
        *coupling_problems(market, roster),
        *preference_problems(market, roster),
    ]
    if problems:
        raise MarketError(problems)
