"""The studies of Behrunani, Heer, Smith and Lygeros, "Loss aware pricing strategies for peer to peer energy
trading", on our hubs. Run as `python -m benchmarks.hubs [tariffs] [plant] [scenarios] [scale] [--days N]`.

Their buildings' data is not public, so trends compare and digits do not. Trading among the hubs lowers the
losses. So two of the studies also run with a cheap plant at the feeder's far end, whose sales raise them.
"""

from __future__ import annotations

import argparse
import dataclasses
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import p2p_cvx as p2p
from p2p_cvx.examples import hubs

Row = dict[str, Any]
CONSTANTS = (0.0, 0.005, 0.01, 0.05)
TARGET_SECONDS = {5: 10, 20: 30}
PAPER_SECONDS = {5: "210", 10: "a little more", 15: "300 to 360", 20: "300 to 360"}


def relinked(market: p2p.Market, agents: list[p2p.Agent], tariff: float = 0.01) -> p2p.Market:
    return market.replace(agents=agents, links=p2p.all_links(agents, tariff=tariff))


def with_far_plant(market: p2p.Market) -> p2p.Market:
    """It costs more than the grid pays and less than it charges, so it runs only once it may trade."""
    far = p2p.Agent("plant", [p2p.Generator(max_kw=900, cost=0.125, quadratic_cost=1e-5)], bus="18")
    return relinked(market, [*market.agents, far])


def commercial(days: int) -> p2p.Market:
    """Five offices, hotels and shops in the hubs' places."""
    many = hubs(10, days=days)
    chosen = (many.agents[k] for k in (1, 3, 4, 6, 8))
    moved = [dataclasses.replace(a, bus=b.bus) for a, b in zip(chosen, many.agents[:5], strict=True)]
    return relinked(many, moved)


def operated(market: p2p.Market, tariffs: Any = "fixed") -> p2p.Result:
    result = p2p.simulate(market, tariffs=tariffs)
    if not result.converged:
        raise SystemExit(result.message)
    return result


def figures(result: p2p.Result, alone: p2p.Result) -> Row:
    """Against no trading. Energy that a hub only passes on does not count as traded."""
    loss_cost, loss_cost_alone = (float(r.losses.ac_kw @ r.grid.price) for r in (result, alone))
    revenue, exchange = result.bills.tariffs.sum(), result.exchange
    from_peers = exchange.net_kw - exchange.bought_kw + exchange.sold_kw
    return {
        "traded MWh": from_peers.clip(lower=0).sum() / 1000,
        "revenue": revenue,
        "extra losses": loss_cost - loss_cost_alone,
        "losses %": 100 * (result.losses.ac_kw.sum() / alone.losses.ac_kw.sum() - 1),
        "hubs save %": 100 * (1 - result.total_cost / alone.total_cost),
        "tariff share %": 100 * revenue / result.total_cost,
        "system saves": alone.total_cost + loss_cost_alone - (result.total_cost - revenue + loss_cost),
    }


def tariffs(days: int) -> Iterator[Row]:
    """Figure 4: constant tariffs and computed ones."""
    return compared("hubs", hubs(days=days), starts=(0.01,))


def plant(days: int) -> Iterator[Row]:
    """The same with a cheap plant at the far end, and from two starting tariffs."""
    return compared("far plant", with_far_plant(hubs(days=days)), starts=(0.01, 0.03))


def compared(name: str, market: p2p.Market, starts: tuple[float, ...]) -> Iterator[Row]:
    alone = operated(market.replace(links="none"))
    for constant in CONSTANTS:
        result = operated(relinked(market, list(market.agents), constant))
        yield {"market": name, "tariffs": str(constant)} | figures(result, alone)
    for objective in ("system", "paper"):
        for start in starts:
            result = operated(market, p2p.LossAwareTariffs(objective=objective, start=start))
            yield {"market": name, "tariffs": f"{objective} from {start}"} | figures(result, alone)


def scenarios(days: int) -> Iterator[Row]:
    """Table I: seasons, relocations and other hubs."""
    markets = {
        "December": hubs(days=days),
        "March": hubs(days=days, season="spring"),
        "June": hubs(days=days, season="summer"),
        "September": hubs(days=days, season="autumn"),
        "hubs 2 and 3 at 33 and 18": hubs(days=days, buses={"hub-2": 33, "hub-3": 18}),
        "hub 1 at 30": hubs(days=days, buses={"hub-1": 30}),
        "commercial hubs": commercial(days),
    }
    for name, market in markets.items():
        result, alone = operated(market, "loss-aware"), operated(market.replace(links="none"))
        yield {"market": "hubs", "scenario": name} | figures(result, alone)


def scale(days: int) -> Iterator[Row]:
    """Figure 7: seconds of CPU for a day's tariffs, beside those of a day under fixed tariffs."""
    p2p.clear(hubs(2), tariffs="loss-aware")  # Imports and numba's cache are no part of a day.
    for count in (5, 10, 15, 20):
        plain = hubs(count, days=days)
        for kind, market in (("hubs", plain), ("far plant", with_far_plant(plain))):
            result, seconds = timed(market, "loss-aware")
            yield {
                "market": kind,
                "hubs": count,
                "trials a day": len(result.tariff_search) / days,
                "rounds a day": result.rounds / days,
                "seconds a day": seconds.mean(),
                "slowest day": seconds.max(),
                "fixed tariffs": timed(market, "fixed")[1].mean(),
                "target": TARGET_SECONDS.get(count, ""),
                "paper": PAPER_SECONDS[count],
            }


def timed(market: p2p.Market, tariffs: str) -> tuple[p2p.Result, np.ndarray]:
    clock = [time.process_time()]
    result = p2p.simulate(market, tariffs=tariffs, callback=lambda *_: clock.append(time.process_time()))
    if not result.converged:
        raise SystemExit(result.message)
    return result, np.diff(clock)


def main() -> None:
    studies = {study.__name__: study for study in (tariffs, plant, scenarios, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(studies)}; default: all")
    parser.add_argument("--days", type=int, default=9)
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(studies):
        parser.error(f"no such study: {', '.join(sorted(unknown))}")
    for name in arguments.studies or studies:
        table = pd.DataFrame(studies[name](arguments.days)).sort_values(
            "market", ascending=False, kind="stable"
        )
        print(f"\n{studies[name].__doc__}\n{table.round(2).to_string(index=False)}", flush=True)


if __name__ == "__main__":
    main()
