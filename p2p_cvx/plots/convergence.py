"""How fast methods approach the answer."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from p2p_cvx.plots import canvas, lookup

ERRORS = {
    "gap": "relative gap to the central potential",
    "mismatch_kw": "largest mismatch, kW",
    "price_error": "price error, per kWh",
}
EFFORTS = {"round": "rounds", "seconds": "seconds"}
WIDE_RANGE = 8
"""Runs whose lengths differ by more than this factor get a logarithmic axis."""


def convergence(
    histories: Mapping[str, pd.DataFrame], *, of: str = "gap", against: str = "round", ax: Axes | None = None
) -> Axes:
    """A line per history, of one kind of error against rounds or seconds."""
    for history in histories.values():
        lookup.check_known("error", [of], [name for name in ERRORS if name in history])
        lookup.check_known("effort", [against], [name for name in EFFORTS if name in history])
    ax = canvas.start(ax, "Convergence")
    runs = {name: rows[rows[of].abs() > 0] for name, rows in histories.items() if len(rows) > 1}
    runs = {name: rows for name, rows in runs.items() if len(rows)}
    if not runs:
        return canvas.say(ax, "There were no rounds to show.")
    for (name, rows), style in zip(runs.items(), cycle(canvas.LINES)):
        ax.plot(rows[against], rows[of].abs(), label=canvas.short(name), **style)
    lengths = np.array([rows[against].max() for rows in runs.values()])
    ax.set(xlabel=EFFORTS[against], ylabel=ERRORS[of], yscale="log")
    ax.set_xscale("log" if lengths.max() > WIDE_RANGE * lengths.min() else "linear")
    ax.grid(color="#E4E4E4", linewidth=0.7)
    canvas.legend(ax, below_points=32)
    return ax
