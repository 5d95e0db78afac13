"""Undo the decomposition: from ports and variables to labelled tables."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from p2p_cvx.decomposition.contracts import Supply
from p2p_cvx.decomposition.couplings import CouplingPart
from p2p_cvx.decomposition.ends import tabulate
from p2p_cvx.decomposition.parts import GRID_IMPORT
from p2p_cvx.decomposition.point import Standing
from p2p_cvx.decomposition.prices import link_prices
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.market import Market, links_of
from p2p_cvx.model.time import Array
from p2p_cvx.results.frames import over_time
from p2p_cvx.results.matching import untangled
from p2p_cvx.results.result import trades_table
from p2p_cvx.results.schedules import schedule_tables, step_costs
from p2p_cvx.solvers.form import summing

DUST = 1e-6
"""Of the typical power: a smaller trade is a solver's rounding."""


class Ledger:
    """A standing in the market's own terms. Arrays have a row per player or link end, and a column per step.

    Args:
        contract_prices: Whether trades are paid at their links' prices, and not at the clearing prices.

    Attributes:
        trades: What each link end buys.
        purchases: What each player buys from the grid, less what it sells to it.
    """

    def __init__(self, market: Market, standing: Standing, contract_prices: bool = False) -> None:
        self.market, self.standing, self.game, self.time = market, standing, standing.game, market.time
        self._names = np.array([player.name for player in market.players], dtype=object)
        self._contract_prices = contract_prices
        flows = untangled(self.game, standing.trades, self.quantity("bought_kw") - self.quantity("sold_kw"))
        self.trades, self.purchases = (
            np.where(np.abs(kw) > DUST * self.game.scale.power, kw, 0.0) for kw in flows
        )

    def tables(self) -> dict[str, pd.DataFrame]:
        costs = over_time(self.time, {"agent": self._names}, self.costs)
        bills = pd.DataFrame({"agent": self._names} | {kind: c.sum(axis=1) for kind, c in self.costs.items()})
        return {
            "exchange": self._exchange(),
            **{trades_table(name): self._trades(k) for k, name in enumerate(self.game.ends.carriers)},
            "bills": bills.assign(total=bills[list(self.costs)].sum(axis=1)),
            "costs": costs,
            "prices": self._prices(),
            "grid": self._grid(),
            "coupling_prices": self._coupling_prices(),
            "links": self._links(),
            "agents": self._agents(),
            **schedule_tables(self.game, self.standing.plan.x),
        }

    def quantity(self, name: str) -> Array:
        return self.game.players.quantity(name)(self.standing.plan.x).reshape(-1, self.time.steps)

    @cached_property
    def total_purchases(self) -> Array:
        """The sum that raises the price. Sales lower it only under net metering."""
        netted = self.market.grid is not None and self.market.grid.net_metering
        return np.asarray((self.purchases if netted else self.purchases.clip(min=0)).sum(axis=0))

    @cached_property
    def grid_price(self) -> Array:
        grid = self.game.grid
        return (
            np.full(self.time.steps, np.nan)
            if grid is None
            else grid.base + grid.slope * self.total_purchases
        )

    @cached_property
    def trade_prices(self) -> Array:
        if self._contract_prices:
            prices = tabulate([link.price for link in links_of(self.market)], self.time.steps)
            return np.broadcast_to(prices[self.game.ends.link], self.trades.shape)
        return link_prices(self.game, self.standing.iterate.prices[self.game.links])

    @cached_property
    def costs(self) -> dict[str, Array]:
        """Money by kind of cost."""
        game, time, ends = self.game, self.time, self.game.ends
        costs = {kind: np.zeros((len(self._names), time.steps)) for kind in ("devices", "grid")}
        for group, span in game.players.spans():
            if not group.is_contract or isinstance(group.devices[0], Supply):
                kind = "supplies" if group.is_contract else "devices"
                spent = summing(group.owners, len(self._names)) @ step_costs(
                    group, self.standing.plan.x[span], time
                )
                costs[kind] = costs.get(kind, 0.0) + spent
        if game.grid is not None:
            earned = self.grid_price if game.grid.feed_in is None else game.grid.feed_in
            costs["grid"] = (
                np.where(self.purchases > 0, self.grid_price, earned) * self.purchases * time.step_hours
            )
        per_player = summing(ends.owner, len(self._names), time.step_hours)
        costs["tariffs"] = per_player @ (ends.tariff * np.abs(self.trades))
        costs["trades"] = per_player @ (self.trade_prices * self.trades)
        if self.market.preferences:
            costs["preferences"] = per_player @ ends.terms.costs(self.trades) - costs["tariffs"]
        return costs

    def _exchange(self) -> pd.DataFrame:
        is_player = np.array([agent.is_player for agent in self.market.agents])
        purchases, net = np.empty((2, len(is_player), self.time.steps))
        purchases[is_player], net[is_player] = self.purchases, self.quantity(ELECTRICITY)
        passive = self.game.passive.quantity(ELECTRICITY).offset.reshape(-1, self.time.steps)
        purchases[~is_player] = net[~is_player] = passive
        values = {"bought_kw": purchases.clip(min=0), "sold_kw": (-purchases).clip(min=0), "net_kw": net}
        return over_time(self.time, {"agent": [agent.name for agent in self.market.agents]}, values)

    def _trades(self, carrier: int) -> pd.DataFrame:
        ends = self.game.ends
        step, end = np.nonzero(((self.trades > 0) & (ends.carrier == carrier)[:, None]).T)
        table = pd.DataFrame(
            {
                "time": self.time.index[step],
                "seller": self._names[ends.partner[end]],
                "buyer": self._names[ends.owner[end]],
                "kw": self.trades[end, step],
                "price": self.trade_prices[end, step],
            }
        )
        if self.market.preferences:
            buying, selling = (
                np.broadcast_to(c, self.trades.shape) for c in (ends.terms.buying, ends.terms.selling)
            )
            table["buyer_perceived_price"] = table.price + buying[end, step]
            table["seller_perceived_price"] = table.price - selling[ends.opposite[end], step]
        return table

    def _prices(self) -> pd.DataFrame:
        balances, values = self.game.balances, {}
        carriers = np.array(balances.carrier)
        for carrier in dict.fromkeys(balances.carrier):
            prices = np.full((len(self._names), self.time.steps), np.nan)
            prices[balances.player[carriers == carrier]] = self.standing.plan.balance_prices[
                carriers == carrier
            ]
            values["price" if carrier == ELECTRICITY else f"{carrier}_price"] = prices
        return over_time(self.time, {"agent": self._names}, values)

    def _grid(self) -> pd.DataFrame:
        operator, passive = self.game.operator, self.game.passive_kw
        table = pd.DataFrame(
            {
                "time": self.time.index,
                "price": self.grid_price,
                "purchases_kw": self.total_purchases,
                "passive_kw": passive,
                "import_kw": self.purchases.sum(axis=0) + passive,
            }
        )
        if any(part.name == GRID_IMPORT for part in operator.parts):
            table["limit_price"] = self.standing.pool_prices[operator.pools_of(GRID_IMPORT)][0]
        return table

    def _coupling_prices(self) -> pd.DataFrame:
        frames = [
            _coupling_frame(part, self.standing.totals[pools], self.standing.pool_prices[pools], self)
            for part, pools, _ in self.game.operator.spans()
            if isinstance(part, CouplingPart)
        ]
        empty = {"coupling": self._names[:0], "row": np.zeros(0, int), "time": self.time.index[:0]}
        return (
            pd.concat(frames, ignore_index=True)
            if frames
            else pd.DataFrame(empty).assign(price=0.0, slack=0.0)
        )

    def _links(self) -> pd.DataFrame:
        ends, links = self.game.ends, links_of(self.market)
        bought = self.trades.clip(min=0).sum(axis=1) * self.time.step_hours
        tariff = np.zeros(len(links))
        tariff[ends.link] = ends.tariff.mean(axis=1)
        names = {
            name: np.array([getattr(k, name) for k in links], dtype=object) for name in ("a", "b", "carrier")
        }
        return pd.DataFrame(names).assign(
            tariff=tariff,
            a_to_b_kwh=np.bincount(ends.link, bought * ~ends.is_a, len(links)).astype(float),
            b_to_a_kwh=np.bincount(ends.link, bought * ends.is_a, len(links)).astype(float),
        )

    def _agents(self) -> pd.DataFrame:
        rows = [(a.name, a.role, "" if a.bus is None else str(a.bus)) for a in self.market.agents]
        return pd.DataFrame(rows, columns=["agent", "role", "bus"])


def _coupling_frame(part: CouplingPart, totals: Array, prices: Array, ledger: Ledger) -> pd.DataFrame:
    """A row over the horizon is priced per unit of its bound, and a row of one step per unit and hour."""
    time, spans = ledger.time, part.row_steps < 0
    multipliers, slack = part.multipliers(totals, prices)
    return pd.DataFrame(
        {
            "coupling": part.title,
            "row": np.arange(len(slack)),
            "time": time.index[part.row_steps].where(~spans),
            "price": multipliers * np.where(spans, time.step_hours, 1.0),
            "slack": slack,
        }
    )
