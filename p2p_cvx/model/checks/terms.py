"""Checks of whether an agent can have its terms."""

from __future__ import annotations

from collections.abc import Iterator

from p2p_cvx.model.errors import Problem
from p2p_cvx.model.fields import table_name
from p2p_cvx.model.invest import sized_fields
from p2p_cvx.model.market_fields import MarketFields
from p2p_cvx.model.retail import Retail
from p2p_cvx.model.wording import whose

BILL_COLUMNS = (
    *("time", "agent", "devices", "grid", "supplies", "tariffs", "trades", "preferences", "imbalance"),
    *("total", "network", "total_with_network", "saving"),
)


def term_problems(market: MarketFields) -> Iterator[Problem]:
    devices = {table_name(type(device)) for agent in market.agents for device in agent.devices}
    for agent in market.agents:
        for place, term in enumerate(agent.terms):
            name = table_name(type(term))
            if not agent.is_player:
                message = (
                    "a passive agent decides nothing and has no bill; make it a consumer, or drop the term"
                )
            elif name in BILL_COLUMNS or name in devices:
                other = "a class of device" if name in devices else "another column of the bills"
                message = f"{name!r} is also the name of {other}; rename the term's class"
            elif isinstance(term, Retail) and type(term).model is not Retail.model:
                message = (
                    "a Retail is only its two prices; write what it adds as a term of its own, beside it"
                )
            elif isinstance(term, Retail) and (sized := sized_fields(term)):
                message = f"{sized[0][0]} cannot be an Invest, since it multiplies a flow; give it a number"
            elif isinstance(term, Retail) and market.grid is None:
                message = "the market is an island, so there is no grid to buy from; give it a Grid"
            elif isinstance(term, Retail) and any(isinstance(each, Retail) for each in agent.terms[:place]):
                message = "the agent has two Retail terms; keep one, with a series if its price varies"
            else:
                continue
            yield Problem(message, whose(agent.name, term), term)
