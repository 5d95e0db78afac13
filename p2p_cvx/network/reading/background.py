"""What the net's own loads and generators draw."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.time import Array
from p2p_cvx.network.flow.circuit import Circuit, Complex

PROFILED = {"load": 1, "storage": 1, "sgen": -1, "gen": -1}
"""The elements that may follow a profile, each with the sign of its draw."""
ASYMMETRIC = {"asymmetric_load": 1, "asymmetric_sgen": -1}
SCALED = (*PROFILED, "motor", *ASYMMETRIC)


def own_draws(circuit: Circuit, profiles: pd.DataFrame | None = None) -> tuple[Complex, Complex]:
    """The kVA drawn at each node by all but the voltage-holding generators, and by those.

    Each has a row per row of `profiles`, or one row.
    """
    if circuit.balanced is not None:  # The asymmetric ones are among its `phase_loads`.
        symmetric = _draws(circuit.balanced, profiles, [kind for kind in SCALED if kind not in ASYMMETRIC])
        draws = np.pad(symmetric.repeat(3, axis=2) / 3, [(0, 0), (0, 0), (0, len(circuit.sources))])
    else:
        draws = _draws(circuit, profiles, SCALED)
    return draws[0], draws[1]


def _draws(circuit: Circuit, profiles: pd.DataFrame | None, kinds: Iterable[str]) -> Complex:
    net = circuit.net
    node_of = circuit.buses.set_index("index").node
    draws = np.zeros((2, 1 if profiles is None else len(profiles), circuit.nodes), complex)
    for kind in kinds:
        table = net[kind]
        table = table[table.in_service.astype(bool) & table.bus.isin(node_of.index)]
        if kind == "gen":
            table = table[~table.slack.astype(bool)]
        if len(table):
            power = 1000 * table.scaling.to_numpy(float) * _power(kind, table, profiles)
            np.add.at(draws[int(kind == "gen")].T, node_of[table.bus].to_numpy(), np.atleast_2d(power).T)
    return draws


def _power(kind: str, table: pd.DataFrame, profiles: pd.DataFrame | None) -> Any:
    """MVA drawn, before `scaling`."""
    if kind == "motor":
        active = (table.pn_mech_mw / table.efficiency_percent * table.loading_percent).to_numpy(float)
        return active * (1 + 1j * np.tan(np.arccos(table.cos_phi.to_numpy(float))))
    if kind.startswith("asymmetric"):
        total = sum(table[f"p_{phase}_mw"] + 1j * table[f"q_{phase}_mvar"] for phase in "abc")
        return np.asarray(total, complex) * (-1 if kind.endswith("sgen") else 1)
    active = table.p_mw.to_numpy(float)
    reactive = 0.0 if kind == "gen" else table.q_mvar.to_numpy(float)
    if profiles is not None and "profile" in table:
        active = active * _shares(table, profiles, "_pload" if kind == "load" else "")
        reactive = reactive * (_shares(table, profiles, "_qload") if kind == "load" else 1.0)
    return PROFILED[kind] * (active + 1j * reactive)


def _shares(table: pd.DataFrame, profiles: pd.DataFrame, suffix: str) -> Array:
    """Each element's profile. An element without one keeps its power."""
    named = (table.profile.notna() & (table.profile != "")).to_numpy()
    columns = table.profile[named].astype(str) + suffix
    if missing := sorted(set(columns) - set(profiles)):
        message = f"the net's elements follow {', '.join(missing)}, which net.profiles lacks; add them"
        raise MarketError(Problem(message, "network", field="profiles"))
    shares = np.ones((len(profiles), len(table)))
    shares[:, named] = profiles[columns].to_numpy()
    return shares
