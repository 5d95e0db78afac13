"""Reads a market folder."""

from __future__ import annotations

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from p2p_cvx.devices import BUILT_IN
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.device import Device
from p2p_cvx.model.fields import fields_of, table_name
from p2p_cvx.model.graphs import all_links
from p2p_cvx.model.grid import Grid
from p2p_cvx.model.links import Link
from p2p_cvx.model.market import Market
from p2p_cvx.model.network import Network
from p2p_cvx.model.time import Horizon


def read_market(folder: str | Path, *, models: Iterable[type[Device]] = ()) -> Market:
    """The market in a folder. `models` are the user's own device classes."""
    folder = Path(folder)
    settings = tomllib.loads((folder / "market.toml").read_text())
    profiles = pd.read_csv(folder / "profiles.csv", index_col="time", parse_dates=True)
    step = (profiles.index[1] - profiles.index[0]) / pd.Timedelta(hours=1)

    def rows(name: str) -> list[Any]:
        path = folder / name
        return pd.read_csv(path, dtype=str, na_filter=False).to_dict("records") if path.exists() else []

    def values(cls: type, cells: dict[str, Any]) -> dict[str, Any]:
        kinds = {field.name: field.kind for field in fields_of(cls)}
        return {name: value(kinds[name], cell) for name, cell in cells.items() if cell != ""}

    def value(kind: str, cell: Any) -> Any:
        if kind == "series" and cell in profiles:
            return profiles[cell].to_numpy(float)
        if kind == "flag":
            return str(cell).lower() == "true"
        return float(cell) if kind in ("series", "number") and cell != "net" else cell

    devices: dict[str, list[Device]] = {}
    for cls in (*BUILT_IN, *models):
        for row in rows(f"devices/{table_name(cls)}.csv"):
            devices.setdefault(row.pop("agent"), []).append(cls(**values(cls, row)))
    agents = [Agent(devices=devices.get(row["name"], ()), **values(Agent, row)) for row in rows("agents.csv")]
    trading = settings.get("trading", {})
    which = trading.pop("links", None if (folder / "links.csv").exists() else "all")
    terms = values(Link, trading)
    listed = [] if which else [Link(**terms | values(Link, row)) for row in rows("links.csv")]
    return Market(
        agents,
        Horizon(len(profiles), step, profiles.index[0]),
        grid=Grid(**values(Grid, settings["grid"])) if "grid" in settings else None,
        network=Network(**values(Network, settings["network"])) if "network" in settings else None,
        links=all_links(agents, **terms) if which == "all" else listed,
        currency=settings.get("currency", "EUR"),
    )
