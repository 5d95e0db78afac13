"""Prices over time, and who gains."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from p2p_cvx.plots import canvas, lookup
from p2p_cvx.plots.view import ResultView

NOTABLE_SHARE = 1e-3
"""Of the busiest step's trade. The price of a smaller trade is left out of the range."""

PARTS = "price", "energy", "congestion", "voltage", "losses"


def prices(result: ResultView, *, ax: Axes | None = None) -> Axes:
    grid, trades = lookup.table(result, "grid"), lookup.table(result, "trades")
    ax = canvas.start(ax, canvas.titled(result, "Prices"))
    edges = canvas.time_axis(ax, result.time)
    if grid.price.notna().any():
        ax.plot(*canvas.stepped(edges, grid.price), label="grid", zorder=3, **canvas.LINES[1])
    pools = lookup.wide(result, result.pools, "pool", "price") if "pools" in result.tables else pd.DataFrame()
    for name, line in zip(pools, canvas.LINES[2:], strict=False):
        ax.plot(*canvas.stepped(edges, pools[name]), label=f"pool {canvas.short(name)}", **line)
    if len(trades):
        paid = trade_prices(result)
        ax.plot(*canvas.stepped(edges, paid["mean"]), label="trades, mean", **canvas.LINES[0])
        x, span = canvas.stepped(edges, paid[["min", "max"]])
        ax.fill_between(x, *span.T, color=canvas.SKY, alpha=0.35, linewidth=0, label="trades, range")
    elif pools.empty:
        own = result.prices.groupby("time").price.mean().reindex(result.time.index)
        ax.plot(*canvas.stepped(edges, own), label="players' marginal price, mean", **canvas.LINES[0])
    canvas.value_axis(ax, canvas.per_kwh(result))
    ax.update_datalim([(edges[0], 0)])
    ax.autoscale_view(scalex=False)
    canvas.legend(ax)
    return ax


def trade_prices(result: ResultView) -> pd.DataFrame:
    """At each step the mean price of a traded kWh, and the least and most that a notable trade paid."""
    trades = result.trades
    volume = lookup.per_step(result, trades, trades.kw)
    traded = volume > NOTABLE_SHARE * volume.max()
    mean = lookup.per_step(result, trades, trades.kw * trades.price) / volume.where(traded)
    notable = trades[trades.kw > NOTABLE_SHARE * trades.kw.max()]
    span = notable.groupby("time").price.agg(["min", "max"]).reindex(result.time.index)
    return span.where(traded, axis=0).assign(mean=mean)


def nodal_prices(
    result: ResultView,
    *,
    part: Literal["price", "energy", "congestion", "voltage", "losses"] = "price",
    ax: Axes | None = None,
) -> Axes:
    rows = lookup.table(result, "nodal_prices", lookup.NEEDS_NETWORK)
    lookup.check_known("part of a nodal price", [part], [name for name in PARTS if name in rows])
    by_bus = lookup.wide(result, lookup.by_phase(rows, "bus"), "bus", part).dropna(axis=1, how="all")
    title = "Nodal prices" if part == "price" else f"Nodal prices: the {part} part"
    ax = canvas.start(ax, canvas.titled(result, title))
    x, y = canvas.stepped(canvas.time_axis(ax, result.time), by_bus)
    order = np.argsort(-by_bus.mean().to_numpy(), kind="stable").tolist()
    picked = order if len(order) <= 5 else [order[0], order[len(order) // 2], order[-1]]
    canvas.bundle(
        ax,
        x,
        y,
        [bus if "bus" in bus.lower() else f"bus {bus}" for bus in by_bus.columns.astype(str)],
        picked,
        "buses",
    )
    canvas.value_axis(ax, canvas.per_kwh(result))
    canvas.legend(ax)
    return ax


def savings(result: ResultView, *, relative: bool = False, ax: Axes | None = None) -> Axes:
    rows = lookup.whole_savings(result).set_index("agent")
    gains = (100 * rows.relative_saving if relative else rows.saving).sort_values(
        ascending=False, kind="stable"
    )
    after = ", after network charges" if "network" in rows else ""
    ax = canvas.start(ax, canvas.titled(result, f"Each player's saving against no trading{after}"))
    count, values = len(gains), gains.to_numpy()
    if count <= canvas.MOST_NAMES:
        names = [canvas.literal(canvas.short(name)) for name in gains.index]
        ax.bar(range(count), values, color=np.where(values < 0, canvas.RED, canvas.BLUE).tolist())
        crowded = count * max(map(len, names)) > 60
        ax.set_xticks(range(count), names, rotation=90 * crowded, fontsize=canvas.name_size(count * 3 // 4))
        ax.margins(x=0.01)
    else:
        for part, colour in (values.clip(min=0), canvas.BLUE), (values.clip(max=0), canvas.RED):
            ax.stairs(part, np.arange(count + 1) + 0.5, fill=True, color=colour)
        ax.set_xlabel(f"the {count:,} players, by rank")
        ax.margins(x=0.01)
    ax.axhline(0, color=canvas.INK, linewidth=0.8)
    canvas.value_axis(ax, "% of own cost" if relative else canvas.literal(canvas.short(result.currency)))
    return ax
