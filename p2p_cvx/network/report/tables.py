"""The network's state as labelled tables and headline figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.time import Array, Horizon
from p2p_cvx.model.wording import some
from p2p_cvx.network.flow.circuit import Complex, whole_ratings
from p2p_cvx.network.flow.limits import loading_limits, voltage_bands
from p2p_cvx.network.flow.losses import branch_losses, linear_losses
from p2p_cvx.network.report.layout import layout
from p2p_cvx.network.report.prices import agent_places
from p2p_cvx.network.site import Site
from p2p_cvx.results.over_time import OverTime

RATED_KINDS = ("line", "trafo", "trafo3w")


def net_tables(site: Site) -> dict[str, pd.DataFrame]:
    """What does not change with time: enough to draw the net."""
    circuit = site.circuit
    low, high = voltage_bands(circuit, site.network)
    buses = circuit.buses[["bus", "index"]].assign(
        vn_kv=circuit.net.bus.vn_kv.loc[circuit.buses["index"]].to_numpy(float)
    )
    buses = buses.assign(x=0.0, y=0.0, distance_km=0.0, upstream="", min_voltage_pu=low, max_voltage_pu=high)
    buses = buses.drop_duplicates("bus", ignore_index=True).assign(**layout(circuit))
    branches = circuit.rated[["branch", "kind", "index", "from_bus", "to_bus", "length_km"]].assign(
        rating_kva=whole_ratings(circuit.rated),
        max_loading_percent=loading_limits(circuit, site.network),
    )
    if circuit.has_phases:
        branches = branches.drop_duplicates("branch", ignore_index=True)
    return {"buses": buses, "branches": branches, "agent_buses": agent_places(site)}


def loading_table(site: Site, ac: Complex, linear: Complex) -> pd.DataFrame:
    circuit = site.circuit
    first, second = (flows[:, circuit.rated.row.to_numpy()] for flows in circuit.flows(ac))
    flow = np.where(circuit.rated.at_first, first, second)
    columns = {
        "loading_percent": circuit.loading_percent(ac),
        "linear_loading_percent": circuit.loading_percent(linear),
        "kw": flow.real,
        "kvar": flow.imag,
        "loss_kw": np.pad(branch_losses(circuit, ac), ((0, 0), (0, len(circuit.switches)))),
    }
    labels = dict(circuit.rated.filter(["branch", "phase"]).items())
    return OverTime.of(site.time, labels, {name: values.T for name, values in columns.items()}).frame()


def voltage_table(site: Site, ac: Complex, linear: Array, prices: Mapping[str, Complex]) -> pd.DataFrame:
    buses = site.circuit.buses
    columns = {
        "voltage_pu": np.abs(ac),
        "linear_voltage_pu": linear,
        "angle_degree": np.angle(ac, deg=True),
    }
    columns |= {
        "loss_price" if name == "losses" else f"{name}_price": part.real for name, part in prices.items()
    }
    by_row = {name: values.T[buses.node] for name, values in columns.items()}
    if site.circuit.has_phases:
        by_row["unbalance_percent"] = site.circuit.unbalance_percent(ac).T
    return OverTime.of(site.time, dict(buses.filter(["bus", "phase"]).items()), by_row).frame()


def loss_table(site: Site, ac: Complex, before: Complex, predicted: Complex) -> pd.DataFrame:
    circuit = site.circuit
    columns = {
        "ac_kw": branch_losses(circuit, ac),
        "linear_kw": linear_losses(circuit, before, predicted),
        "quadratic_kw": branch_losses(circuit, predicted),
    }
    return pd.DataFrame({"time": site.time.index} | {name: kw.sum(axis=1) for name, kw in columns.items()})


def headlines(tables: Mapping[str, pd.DataFrame], time: Horizon) -> dict[str, Any]:
    """The worst loading and voltages, where and when they occur, and the energy lost."""
    details: dict[str, Any] = {}
    for name, unit, table, column, element, pick in (
        ("max_loading", "percent", "loading", "loading_percent", "branch", pd.Series.idxmax),
        ("min_voltage", "pu", "voltages", "voltage_pu", "bus", pd.Series.idxmin),
        ("max_voltage", "pu", "voltages", "voltage_pu", "bus", pd.Series.idxmax),
        ("max_unbalance", "percent", "voltages", "unbalance_percent", "bus", pd.Series.idxmax),
    ):
        if column in tables[table] and len(values := tables[table][column].dropna()):
            row = tables[table].loc[pick(values)]
            details[f"{name}_{unit}"] = float(row[column])
            details[f"{name}_{element}"] = row[element]
            if "phase" in row and name != "max_unbalance":
                details[f"{name}_phase"] = row["phase"]
            details[f"{name}_time"] = row["time"].isoformat()
    if tables["losses"].ac_kw.notna().all():
        details["losses_kwh"] = float(tables["losses"].ac_kw.sum() * time.step_hours)
    return details


def omissions(site: Site) -> tuple[str, ...]:
    """Warnings about what the net holds but the market does not."""
    branches = site.circuit.branches
    unrated = branches.branch[
        branches.kind.isin(RATED_KINDS) & branches.from_kva.isna() & branches.to_kva.isna()
    ]
    if unrated.empty:
        return site.notes
    return (*site.notes, f"unrated, so not limited: {some(unrated.unique())}; give each a rating in the net")
