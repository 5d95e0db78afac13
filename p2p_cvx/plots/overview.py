"""One picture of a result."""

from __future__ import annotations

from os import PathLike

from matplotlib.figure import Figure

from p2p_cvx.plots import canvas
from p2p_cvx.plots.gallery import any_script, panels
from p2p_cvx.plots.view import ResultView

BY_INTEREST = ("dispatch", "feeder", "prices", "savings", "trades", "stores", "convergence")


def write_overview(result: ResultView, path: str | PathLike[str], *, dpi: int = 110) -> None:
    """Write the four most telling figures as one image, in the format that the path's suffix names."""
    offered = panels(result)
    chosen = [offered[name] for name in BY_INTEREST if name in offered][:4]
    rows, columns = (2, 2) if len(chosen) == 4 else (1, max(len(chosen), 1))
    figure = Figure(figsize=(6 * columns, 3.9 * rows), layout="constrained")
    cells = figure.subfigures(rows, columns, squeeze=False).ravel()
    with any_script():
        for cell, panel in zip(cells, chosen, strict=False):
            panel.draw(ax=cell.add_subplot())
        if not chosen:
            canvas.say(cells[0].add_subplot(), "The market did not clear.")
        figure.savefig(path, dpi=dpi)
