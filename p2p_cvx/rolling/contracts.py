"""What the contracts with the grid and the supplies allow when delivery differs from the plan."""

from __future__ import annotations

import numpy as np
import pandas as pd

from p2p_cvx.formulation.features.grid import contract_prices, is_netted, own_prices
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.links import trades_table
from p2p_cvx.model.market import Market
from p2p_cvx.model.market_fields import links_of
from p2p_cvx.model.retail import retail_of
from p2p_cvx.model.time import Array
from p2p_cvx.results.result import Result
from p2p_cvx.rolling.quantities import by_agent, quantity


def may_export(agent: Agent, market: Market) -> bool:
    return (
        agent.may_sell and market.grid is not None and (retail_of(agent) or market.grid).feed_in is not None
    )


def imbalance_prices(plan: Result, market: Market, kw: Array, premium: float) -> Array:
    """The price of each agent's kW beyond its plan, by step and agent.

    A shortfall costs its cleared grid price plus the premium. A surplus earns its contract's feed-in less the
    premium, but nothing for the part that leaves the meter of an agent who may not sell.
    """
    assert market.grid is not None
    names, passive_kw = [agent.name for agent in market.agents], plan.grid.passive_kw.to_numpy()
    rise = plan.grid.price.to_numpy() - contract_prices(market.grid, passive_kw, market.time)[0]
    buying, feed_in = np.empty((2, *kw.shape))
    for place, agent in enumerate(market.agents):
        base, paid = own_prices(agent, market, passive_kw)
        buying[:, place] = price = base + rise
        # An agent who was to be paid for taking energy is not paid for what it leaves.
        otherwise = price if is_netted(agent, market.grid) else price.clip(max=0)
        feed_in[:, place] = otherwise if paid is None else paid
    surplus = (-kw).clip(min=0)
    exported = (surplus - by_agent(plan.exchange, "bought_kw", market.time, names).to_numpy()).clip(min=0)
    barred = np.array([not may_export(agent, market) for agent in market.agents])
    unpaid = np.divide(exported * barred, surplus, out=np.zeros_like(kw), where=surplus > 0)
    selling = feed_in - unpaid * feed_in.clip(min=0)
    return np.where(kw >= 0, buying + premium, selling - premium)


def supply_purchases(result: Result, market: Market, carrier: str) -> pd.DataFrame:
    """What each player's devices draw of a supplied carrier beyond what its trades bring, by step."""
    kw = quantity(result, market, carrier)
    trades = result.tables.get(trades_table(carrier))
    if trades is None or trades.empty:
        return kw
    loss = {frozenset((link.a, link.b)): link.loss for link in links_of(market) if link.carrier == carrier}
    lost = np.array([loss[frozenset(ends)] for ends in zip(trades.seller, trades.buyer, strict=True)])
    sent, received = (
        by_agent(rows, "kw", result.time, list(kw.columns))
        for rows in (
            trades.assign(agent=trades.seller),
            trades.assign(agent=trades.buyer, kw=trades.kw * (1 - lost)),
        )
    )
    return kw + sent - received
