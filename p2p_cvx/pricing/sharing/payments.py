"""Pay trades at other prices than the clearing's. That moves money between partners, never energy."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from p2p_cvx.model.links import carriers_traded, trades_table
from p2p_cvx.model.market import Market
from p2p_cvx.model.market_fields import links_of
from p2p_cvx.model.time import Array, tabulate
from p2p_cvx.results.bills import with_costs
from p2p_cvx.results.result import Result, extend

PAYMENTS = "trades"
"""The column of `costs` and `bills` that holds what players pay each other."""


def repriced(result: Result, prices: Mapping[str, Array]) -> Result:
    """The result with a new price for each row of each table of trades, and the payments made anew."""
    tables = {}
    rows = pd.MultiIndex.from_frame(result.costs[["time", "agent"]])
    paid = np.zeros(len(rows))
    for name, price in prices.items():
        trades = result.tables[name]
        perceived = trades.filter(like="_perceived_price").add(price - trades.price, axis=0)
        tables[name] = trades = trades.assign(price=price, **perceived)
        money = (trades.kw * trades.price * result.time.step_hours).to_numpy()
        for end, sign in (("buyer", 1), ("seller", -1)):
            np.add.at(paid, rows.get_indexer(pd.MultiIndex.from_frame(trades[["time", end]])), sign * money)
    return extend(with_costs(result, result.costs.assign(**{PAYMENTS: paid})), tables=tables)


def with_contract_prices(result: Result, market: Market) -> Result:
    """Each trade at its link's `price`."""
    if result.status == "infeasible":
        return result
    links, time, prices = links_of(market), market.time, {}
    table = np.broadcast_to(tabulate([link.price for link in links], time.steps), (len(links), time.steps))
    place = {(k.carrier, *pair): row for row, k in enumerate(links) for pair in ((k.a, k.b), (k.b, k.a))}
    for carrier in carriers_traded(links):
        trades = result.tables[trades_table(carrier)]
        rows = [place[carrier, *pair] for pair in zip(trades.seller, trades.buyer, strict=True)]
        prices[trades_table(carrier)] = table[rows, time.index.get_indexer(trades.time)]
    return repriced(result, prices)
