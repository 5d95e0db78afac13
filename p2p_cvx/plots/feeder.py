"""The network under the AC power flow: its map, its voltages and its most loaded branches."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize

from p2p_cvx.model.time import Array
from p2p_cvx.plots import canvas, lookup
from p2p_cvx.plots.view import ResultView

MAP_SIZE = (6.4, 4.8)
HEAT = ListedColormap(colormaps["YlOrRd"](np.linspace(0.2, 1, 256))).with_extremes(bad=canvas.GREY)
NO_FLOW = "The AC power flow has no solution."


def feeder(result: ResultView, time: Any = None, *, ax: Axes | None = None) -> Axes:
    buses = lookup.table(result, "buses", lookup.NEEDS_NETWORK).set_index("bus")
    flows, volts = lookup.table(result, "loading"), lookup.table(result, "voltages")
    when = _time_of(flows, flows.loading_percent, volts, -volts.voltage_pu) if time is None else time
    when = lookup.step_at(result, when)
    ax = canvas.start(ax, canvas.titled(result, f"The network at {canvas.moment(when)}"), MAP_SIZE)
    branches = result.branches.set_index("branch").assign(
        percent=_at(flows, when, "branch").loading_percent.groupby(level=0).max()
    )
    branches = branches[branches.from_bus.isin(buses.index) & branches.to_bus.isin(buses.index)]
    _draw_branches(ax, buses, branches)
    _draw_buses(ax, buses.assign(pu=_furthest(_at(volts, when, "bus").voltage_pu)), result.agent_buses.bus)
    ax.margins(0.06)
    ax.set_axis_off()
    canvas.legend(ax, below_points=0)
    return ax


def _time_of(rows: pd.DataFrame, stress: pd.Series, others: pd.DataFrame, otherwise: pd.Series) -> Any:
    """When the stress is highest. Where it is nowhere known, the second measure decides."""
    for table, values in (rows, stress), (others, otherwise):
        if values.notna().any():
            return table.time[values.idxmax()]
    return 0


def _at(rows: pd.DataFrame, time: pd.Timestamp, item: str) -> pd.DataFrame:
    return rows[rows.time == time].set_index(item)


def _furthest(pu: pd.Series) -> pd.Series:
    """Of each bus's phases, the one furthest from 1 pu."""
    ordered = pu.iloc[np.argsort(-(pu - 1).abs().to_numpy(), kind="stable")]
    return ordered[~ordered.index.duplicated()]


def _segments(points: pd.DataFrame, starts: Any, ends: Any) -> list[Array]:
    return list(np.stack([points.loc[starts].to_numpy(float), points.loc[ends].to_numpy(float)], axis=1))


def _draw_branches(ax: Axes, buses: pd.DataFrame, branches: pd.DataFrame) -> None:
    branches = branches.sort_values("percent", na_position="first")
    percent = branches.percent.to_numpy(float)
    segments = _segments(buses[["x", "y"]], branches.from_bus, branches.to_bus)
    widths = 1 + 5 * np.nan_to_num(percent).clip(max=120) / 100
    lines = LineCollection(segments, cmap=HEAT, norm=Normalize(0, 100), linewidths=widths, capstyle="round")
    lines.set_array(percent)
    ax.add_collection(lines)
    if np.isfinite(percent).any():
        canvas.colour_bar(ax, lines, "loading, % of rating", extend="max", shrink=0.85)
        x, y = segments[-1].mean(axis=0)
        label = f"{canvas.short(branches.index[-1])}: {percent[-1]:.0f}%"
        ax.scatter(
            x, y, s=300, facecolors="none", edgecolors=canvas.INK, linestyles="--", label=label, zorder=4
        )


def _draw_buses(ax: Axes, buses: pd.DataFrame, with_agents: pd.Series) -> None:
    known = buses.pu.dropna()
    norm = Normalize(known.min() - 1e-3, known.max() + 1e-3) if len(known) else Normalize(0.9, 1.1)
    size = float(np.clip(1800 / len(buses), 7, 50))
    is_source = buses.upstream.fillna("") == ""
    has_agent = buses.index.isin(with_agents) & ~is_source
    kinds = (
        (~has_agent & ~is_source, "o", 0.5, "bus"),
        (has_agent, "s", 1.0, "with agents"),
        (is_source, "^", max(2.5, 90 / size), "source"),
    )
    style: dict[str, Any] = {"cmap": "cividis", "norm": norm, "edgecolors": canvas.INK, "linewidths": 0.4}
    for chosen, marker, scale, label in kinds:
        if len(some := buses[chosen]):
            dots = ax.scatter(
                some.x, some.y, size * scale, some.pu, marker=marker, label=label, zorder=3, **style
            )
    canvas.colour_bar(ax, dots, "voltage, pu", location="left", shrink=0.85)


def voltages(result: ResultView, time: Any = None, *, ax: Axes | None = None) -> Axes:
    buses = lookup.table(result, "buses", lookup.NEEDS_NETWORK).set_index("bus")
    rows = lookup.table(result, "voltages")
    ax = canvas.start(ax, canvas.titled(result, "Voltage along the feeder"))
    if rows.voltage_pu.isna().all():
        return canvas.say(ax, NO_FLOW)
    fed = buses[buses.upstream.isin(buses.index)]
    if fed.empty:
        return canvas.say(ax, "Every bus is a source.")
    times = _extreme_times(rows, fed.index) if time is None else {lookup.step_at(result, time): ""}
    is_dense = 2 * len(rows) / result.time.steps > canvas.MOST_VECTOR_POINTS
    phases = dict([*rows.groupby("phase")]) if "phase" in rows else {"": rows}
    for k, ((when, note), marker) in enumerate(zip(times.items(), "vo", strict=False)):
        for phase, own in phases.items():
            colour = canvas.LINES["abc".index(phase) if phase else k]["color"]
            points = buses[["distance_km"]].assign(pu=_at(own, when, "bus").voltage_pu)
            segments = _segments(points, fed.upstream, fed.index)
            ax.add_collection(LineCollection(segments, colors=colour, linewidths=1, rasterized=is_dense))
            label = f"{f'phase {phase}, ' * bool(phase)}{canvas.moment(when)}{note}"
            style = {
                "markersize": np.clip(40 / np.sqrt(len(buses)), 2, 5),
                "color": colour,
                "rasterized": is_dense,
            }
            ax.plot(points.distance_km, points.pu, marker, label=label, **style)
    _draw_band(ax, fed.min_voltage_pu.max(), fed.max_voltage_pu.min())
    ax.set_xlabel("km from the source")
    canvas.value_axis(ax, "pu")
    canvas.legend(ax, below_points=32)
    return ax


def _draw_band(ax: Axes, low: float, high: float) -> None:
    """A limit far from every voltage stays out of view, where it cannot flatten the curves."""
    least, most = ax.dataLim.intervaly
    reach = max(most - least, 0.01)
    near = [limit for limit in (low, high) if least - reach <= limit <= most + reach]
    ax.axhline(low, label=f"limits, {low:g} to {high:g}", **canvas.LIMIT)
    ax.axhline(high, **canvas.LIMIT)
    ax.set_ylim(min([least, *near]) - reach / 10, max([most, *near]) + reach / 10)


def _extreme_times(rows: pd.DataFrame, fed: pd.Index) -> dict[pd.Timestamp, str]:
    """The step of the lowest voltage and that of the highest. Ties go to the step of the higher mean."""
    steps = rows[rows.bus.isin(fed)].groupby("time").voltage_pu.agg(["min", "max", "mean"]).dropna()
    low, high = steps["min"].idxmin(), steps.round(4).sort_values(["max", "mean"]).index[-1]
    return {low: ""} if low == high else {low: " (lowest)", high: " (highest)"}


def loading(result: ResultView, *, ax: Axes | None = None) -> Axes:
    rows = lookup.table(result, "loading", lookup.NEEDS_NETWORK)
    ax = canvas.start(ax, canvas.titled(result, "Loading of lines and transformers"))
    percent = lookup.wide(result, lookup.by_phase(rows, "branch"), "branch", "loading_percent").dropna(
        axis=1, how="all"
    )
    if percent.empty:
        return canvas.say(
            ax, NO_FLOW if result.branches.rating_kva.notna().any() else "No branch has a rating."
        )
    x, y = canvas.stepped(canvas.time_axis(ax, result.time), percent)
    worst = np.argsort(-percent.max().to_numpy(), kind="stable")[:3].tolist()
    canvas.bundle(ax, x, y, list(percent), worst, "branches")
    limit = result.branches.set_index("branch").max_loading_percent[
        rows.branch[rows.loading_percent.idxmax()]
    ]
    ax.axhline(limit, label="limit", zorder=4, **canvas.LIMIT)
    ax.set_ylim(0, 1.06 * np.nanmax([limit, np.nanmax(y)]))
    canvas.value_axis(ax, "% of rated current")
    canvas.legend(ax)
    return ax
