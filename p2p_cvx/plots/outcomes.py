"""What each agent may come to pay."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from p2p_cvx.plots import canvas


def outcomes(
    costs: pd.DataFrame, risks: pd.DataFrame, currency: str, converged: bool, *, ax: Axes | None
) -> Axes:
    """A row for each of the agents with the widest spread. A dot's area is its scenario's probability."""
    shown = risks.nlargest(canvas.MOST_NAMES, "spread").iloc[::-1]
    title = "Cost in each scenario" + f", of the {len(shown)} with the widest spread" * (
        len(shown) < len(risks)
    )
    size = canvas.SIZE[0], max(canvas.SIZE[1], 1.6 + 0.17 * len(shown))
    ax = canvas.start(ax, title if converged else f"{title}\nNOT CONVERGED", size)
    rows = np.arange(len(shown))
    dots = costs.merge(shown[["agent", "expected_cost"]].assign(row=rows))
    area = 60 * dots.probability / dots.probability.max()
    ax.scatter(
        dots.cost - dots.expected_cost,
        dots.row,
        area,
        canvas.BLUE,
        alpha=0.45,
        linewidths=0,
        label="a scenario",
    )
    ax.scatter(
        shown["tail"] - shown.expected_cost,
        rows,
        110,
        canvas.RED,
        marker="|",
        label="mean of the worst (tail)",
    )
    ax.axvline(0, **canvas.LIMIT)
    names = [
        canvas.literal(f"{canvas.short(a)} ({c:,.2f})")
        for a, c in zip(shown.agent, shown.expected_cost, strict=True)
    ]
    ax.set_yticks(rows, names, fontsize=canvas.name_size(len(shown)))
    ax.set_ylim(-0.7, len(shown) - 0.3)
    ax.set_xlabel(canvas.literal(f"{canvas.short(currency)} above the expected cost, which is in brackets"))
    canvas.legend(ax, below_points=34)
    return ax
