"""A market with the sizes that were chosen for it."""

from __future__ import annotations

from collections import defaultdict, deque
from dataclasses import replace
from typing import Any

import pandas as pd

from p2p_cvx.model.arguments import check_instance
from p2p_cvx.model.device import Template
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.fields import table_name
from p2p_cvx.model.invest import Sized, sized_fields, with_sized
from p2p_cvx.model.market import Market, check_is_market
from p2p_cvx.model.wording import whose


def with_sizes(market: Market, sizes: pd.DataFrame) -> Market:
    """The market with a number in place of each `Invest`. Its bills then leave out the cost of investing.

    Args:
        sizes: The table of that name, from a result or a plan. Its market may have had another horizon.
    """
    check_is_market(market)
    check_instance("sizes", sizes, pd.DataFrame, "give a result's or a plan's sizes")
    if missing := {"agent", "device", "field", "size"} - set(sizes.columns):
        raise MarketError(f"sizes has no column {min(missing)!r}; give a result's or a plan's sizes")
    if "scenario" in sizes and sizes.scenario.nunique() > 1:
        raise MarketError("sizes has rows for several scenarios; take those of one, or put 'sizes' in ahead")
    waiting: dict[tuple[Any, ...], deque[float]] = defaultdict(deque)
    for *key, size in sizes[["agent", "device", "field", "size"]].itertuples(index=False):
        waiting[tuple(key)].append(float(size))

    def fixed(owner: str, template: Template) -> Any:
        def number(field: str, _: Sized) -> float:
            if not (numbers := waiting[owner, table_name(type(template)), field]):
                raise MarketError(Problem(f"sizes has no row for {field}; add one", whose(owner, template)))
            return numbers.popleft()

        return with_sized(template, number)

    agents = [
        replace(a, devices=[fixed(a.name, d) for d in a.devices], terms=[fixed(a.name, t) for t in a.terms])
        for a in market.agents
    ]
    return market.replace(agents=agents)


def check_has_no_sizes(market: Market, purpose: str) -> None:
    for agent in market.agents:
        for template in agent.templates:
            for field, _ in sized_fields(template):
                cure = "choose the sizes first, by clear or on typical days, and put them in by with_sizes"
                message = f"{field} is an Invest, which {purpose} cannot choose; {cure}"
                raise MarketError(Problem(message, whose(agent.name, template), template, field))
