"""The studies of Belgioioso, Ananduta, Grammatico and Ocampo-Martinez, "Operationally-Safe Peer-to-Peer
Energy Trading in Distribution Grids", on our communities.

    python -m benchmarks.safe_markets [line_limits] [trading] [storage] [selection]

The feeder, the numbers of prosumers and the costs are the paper's. Profiles, sizes and places are ours.
"""

from __future__ import annotations

import sys
from dataclasses import replace
from typing import Any

import pandas as pd

import p2p_cvx as p2p

FEEDER = "ieee37"
GENERATOR_COST, PRICE_AT_PASSIVE_LOAD = 0.045, 0.1624
TERMS = {"limit_kw": 30.0, "tariff": 0.01, "price": 0.08}
WEAK_BUS, HEAVY_KW = "724", 1500.0
NOTICEABLE_LOSS = 0.01
SELECTIONS = ("hsdm", "exact", "modified")


def paper_market(
    count: int, *, linear: bool = True, battery_kwh: float = 0.0, feeder: str = FEEDER, **terms: float
) -> p2p.Market:
    """A community under the paper's costs. Nobody may sell to the grid, and all batteries are alike."""
    market = p2p.examples.community(count, connectivity=0.6, feeder=feeder)
    loads = p2p.feeders.load(feeder).load
    passive_kw = 1000 * market.network.background * (loads.p_mw * loads.scaling).sum()
    power = battery_kwh / 4
    battery = p2p.Battery(capacity_kwh=battery_kwh, initial_kwh=0, charge_kw=power, discharge_kw=power)

    def equipped(agent: p2p.Agent) -> p2p.Agent:
        devices = [battery] if battery_kwh else []
        for device in agent.devices:
            if isinstance(device, p2p.Generator):
                rise = 0.0 if linear else device.quadratic_cost
                devices.append(replace(device, cost=GENERATOR_COST, quadratic_cost=rise))
            elif not isinstance(device, p2p.Battery):
                devices.append(device)
        return replace(agent, devices=devices)

    return market.replace(
        agents=[equipped(agent) for agent in market.agents],
        grid=p2p.Grid(price_slope=PRICE_AT_PASSIVE_LOAD / passive_kw),
        links=[replace(link, **TERMS | terms) for link in market.links],
    )


def cleared(market: p2p.Market, **options: Any) -> p2p.Result:
    result = p2p.clear(market, **options)
    if not result.converged:
        raise SystemExit(result.message)
    return result


def line_limits() -> pd.DataFrame:
    """One of 25 prosumers has a very high load on a thin line, and a dear generator of its own."""
    market = paper_market(25)
    devices = [p2p.Load(HEAVY_KW), p2p.Generator(max_kw=HEAVY_KW, cost=1.0)]
    heavy = replace(market.agents[9], devices=devices, bus=WEAK_BUS)
    market = market.replace(agents=[*market.agents[:9], heavy, *market.agents[10:]])
    rows = {}
    for limits in ("off", "hold"):
        result = cleared(market.replace(network=replace(market.network, limits=limits)))
        worst = result.loading.groupby("branch").loading_percent.max()
        rows[limits] = {
            "highest loading, %": worst.max(),
            "lines over 100.1%": (worst > 100.1).sum(),
            "total cost": result.total_cost,
        }
    return pd.DataFrame(rows).T


def trading() -> pd.DataFrame:
    """50 prosumers, at several contract prices and tariffs."""
    alone = cleared(paper_market(50).replace(links="none")).bills.set_index("agent").total
    cases = [("clearing", {"tariff": tariff}) for tariff in (0.01, 0.03, 0.05, 0.08, 0.12)]
    cases += [("contract", {"price": price}) for price in (0.02, 0.08, 0.2, 0.3)]
    rows = {}
    for prices, terms in cases:
        result = cleared(paper_market(50, **terms), prices=prices)
        saving = alone - result.bills.set_index("agent").total
        rows[prices, *next(iter(terms.items()))] = {
            "traded kWh": result.trades.kw.sum(),
            "saving, %": 100 * saving.sum() / alone.sum(),
            "least saving": saving.min(),
            "worse off": (saving < -NOTICEABLE_LOSS).sum(),
        }
    return pd.DataFrame(rows).T


def storage() -> pd.DataFrame:
    """50 prosumers with quadratic generation costs: without batteries, and with one each."""
    rows = {}
    for kwh in (0.0, 25.0):
        result = cleared(paper_market(50, linear=False, battery_kwh=kwh))
        grid, trades = result.grid.set_index("time"), result.trades
        supply = grid.purchases_kw + result.schedules["generator"].groupby("time").output_kw.sum()
        traded = trades.groupby("time").kw.sum()
        paid = (trades.kw * (trades.price + TERMS["tariff"])).groupby(trades.time).sum() / traded
        rows[f"{kwh:g} kWh each"] = {
            "peak bought and generated, kW": supply.max(),
            "traded 18:00 to 22:00, kWh": traded.between_time("18:00", "21:00").sum(),
            "mean trade price with tariff": (paid * traded).sum() / traded.sum(),
            "mean grid price": grid.price.mean(),
            "hours with trades cheaper": (paid.reindex(grid.index) < grid.price).sum(),
        }
    return pd.DataFrame(rows)


def selection() -> pd.DataFrame:
    """The sequel by Ananduta and Grammatico: congestion with 40 prosumers, in % of that without selection."""
    rows = {}
    for feeder in (FEEDER, "ieee123"):
        market = paper_market(40, battery_kwh=25, feeder=feeder)
        plain = cleared(market)
        results = {"none": plain} | {way: p2p.select(market, p2p.Congestion(), way) for way in SELECTIONS}
        for way, result in results.items():
            rows[feeder, way] = {
                "congestion, %": 100 * congestion(result) / congestion(plain),
                "rise of the potential, %": 100 * (result.potential / plain.potential - 1),
                "rounds": result.rounds,
                "converged": float(result.converged),
            }
    return pd.DataFrame(rows).T


def congestion(result: p2p.Result) -> float:
    """In the AC flow, over all lines."""
    return float((result.loading.kw**2 + result.loading.kvar**2).sum())


if __name__ == "__main__":
    studies = {study.__name__: study for study in (line_limits, trading, storage, selection)}
    for study in map(studies.__getitem__, sys.argv[1:] or studies):
        print(f"{study.__doc__}\n{study().round(3).to_string()}\n", flush=True)
