"""Writes a plan as a folder: its own tables, and a result folder for each scenario."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from p2p_cvx.io.results.folder import write_folder
from p2p_cvx.io.results.layout import file_names
from p2p_cvx.io.results.tables import plain, write_frame
from p2p_cvx.io.staging import staged
from p2p_cvx.scenarios.plan import ScenarioPlan

PLAN, FIGURE = "plan.json", "costs.png"


def write_plan(plan: ScenarioPlan, folder: Path, figures: Mapping[str, float]) -> None:
    """Into a new folder, all at once. `figures` join the plan's own in its summary."""
    files = file_names(map(str, plan.names)).values()
    folders = [f"scenarios/{file.removesuffix('.csv')}" for file in files]
    tables = {
        "scenarios": pd.DataFrame(
            {"scenario": plan.names, "probability": plan.probabilities, "folder": folders}
        )
    }
    with staged(folder.expanduser(), replaces=set(), last=PLAN) as stage:
        if plan.status != "infeasible":
            tables |= {name: getattr(plan, name) for name in ("costs", "risks", "trades", "sizes")}
            _draw(plan, stage / FIGURE)
        for name, table in tables.items():
            write_frame(table, stage / f"{name}.csv")
        for result, own in zip(plan.results, folders, strict=True):
            write_folder(result, stage / own, report=False, overview=False)
        own_figures = {
            name: getattr(plan, name)
            for name in ("status", "message", "rounds", "expected_cost", "potential")
        }
        (stage / PLAN).write_text(
            json.dumps(plain(own_figures | dict(figures)), indent=2) + "\n", encoding="utf-8"
        )


def _draw(plan: ScenarioPlan, path: Path) -> None:
    from matplotlib.figure import Figure

    from p2p_cvx.plots.gallery import any_script

    figure = Figure(figsize=(7, 5), layout="constrained")
    with any_script():
        plan.plot(figure.add_subplot())
        figure.savefig(path, dpi=110)
