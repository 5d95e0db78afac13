"""From a pandapower net to a `Circuit`. Only this file reads pandapower's internal tables."""

from __future__ import annotations

import copy
import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.network.flow.circuit import Circuit
from p2p_cvx.network.reading import elements
from p2p_cvx.network.reading.background import SCALED, own_draws
from p2p_cvx.network.reading.columns import FOLLOWED_OPTIONS, STATES
from p2p_cvx.network.reading.omissions import omissions
from p2p_cvx.network.reading.refusals import refusals
from p2p_cvx.network.reading.rows import flags
from p2p_cvx.network.reading.switches import switch_table


def circuit_of(original: Any) -> Circuit:
    """Let pandapower build its matrices on a copy of the net, and take them over."""
    import pandapower as pp
    from pandapower.pypower import idx_bus

    if not isinstance(original, pp.pandapowerNet):
        raise _refusal(f"net is a {type(original).__name__}; give a pandapower net or its JSON file's path")
    if refused := refusals(original):
        raise MarketError([Problem(message, "network", field="net") for message in refused])
    net, solved = _solved_copies(original)
    case = solved._ppc["internal"]
    kva = 1000 * case["baseMVA"]
    node_of = solved._pd2ppc_lookups["bus"]
    buses = elements.bus_table(net, node_of, len(case["bus"]))
    branches = _branches(solved, case, kva)
    shares = case["bus"].real
    circuit = Circuit(
        net=net,
        buses=buses,
        branches=branches,
        switches=switch_table(net, branches),
        admittance=sp.csr_array(case["Ybus"]) * kva,
        from_admittance=sp.csr_array(case["Yf"]) * kva,
        to_admittance=sp.csr_array(case["Yt"]) * kva,
        sources=np.asarray(case["ref"]),
        regulated=np.asarray(case["pv"]),
        start=case["V"],
        equivalents=1000 * (shares[:, idx_bus.PD] + 1j * shares[:, idx_bus.QD]),
        dc_lines=-1000 * _generated_mw(case),
        current_share=shares[:, idx_bus.CID_P] + 1j * shares[:, idx_bus.CID_Q],
        impedance_share=shares[:, idx_bus.CZD_P] + 1j * shares[:, idx_bus.CZD_Q],
        notes=omissions(original, buses),
    )
    # Whatever else pandapower draws at a node stays in the model, even an element unknown to us.
    loads, generators = own_draws(dataclasses.replace(circuit, net=solved))
    return dataclasses.replace(
        circuit, equivalents=circuit.equivalents - loads[0], dc_lines=circuit.dc_lines - generators[0]
    )


def _generated_mw(case: dict[str, Any]) -> np.ndarray:
    """At each node, by all but the sources. pandapower makes a generator of each end of a DC line."""
    from pandapower.pypower import idx_gen

    generators = np.delete(case["gen"].real, np.asarray(case["ref_gens"], int), axis=0)
    nodes = generators[:, idx_gen.GEN_BUS].astype(int)
    return np.bincount(nodes, generators[:, idx_gen.PG], len(case["bus"])).astype(complex)


def _solved_copies(original: Any) -> tuple[Any, Any]:
    """A copy of the net, and one whose flow has converged: the same, or else one without load."""
    net = _copy(original)
    if _converges(net):
        return net, net
    unloaded = _copy(original)
    for table in SCALED:
        unloaded[table]["scaling"] = 0.0
    if not _converges(unloaded):
        raise _refusal("the net's AC flow fails even without load; pandapower.diagnostic may say why")
    return net, unloaded


def _copy(net: Any) -> Any:
    """A copy in which every element is plainly in or out of service."""
    profiles = net.get("profiles")  # a year of measurements, which nothing here alters
    net = copy.deepcopy(net, {id(profiles): profiles})
    for (kind, column), default in STATES.items():
        if isinstance(table := net.get(kind), pd.DataFrame):
            table[column] = flags(table, column, default=default)
    return net


def _converges(net: Any) -> bool:
    import pandapower as pp

    options = net.get("user_pf_options") or {}
    net["user_pf_options"] = {key: options[key] for key in FOLLOWED_OPTIONS if key in options}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=30, tolerance_mva=1e-6)
    except pp.LoadflowNotConverged:
        return False
    except Exception as error:  # pandapower raises many kinds for a faulty net, UserWarning among them
        raise _refusal(f"pandapower cannot run a power flow on this net: {error}") from error
    finally:
        net["user_pf_options"] = options
    if "pq" not in net._ppc["internal"]:
        raise _refusal("no line or transformer is connected to the net's external grid")
    return True


def _branches(net: Any, case: dict[str, Any], kva: float) -> pd.DataFrame:
    from pandapower.pypower import idx_brch, idx_bus

    spans = sorted(net._pd2ppc_lookups["branch"].items(), key=lambda item: item[1])
    table = elements.branch_table(net, [kind for kind, _ in spans])
    table = table[case["branch_is"]].reset_index(drop=True)
    data = case["branch"].real
    for end, column in (("from", idx_brch.F_BUS), ("to", idx_brch.T_BUS)):
        table[f"{end}_node"] = nodes = data[:, column].astype(int)
        kv = case["bus"].real[nodes, idx_bus.BASE_KV]
        mva = np.sqrt(3) * kv * table.pop(f"{end}_ka").astype(float)
        table[f"{end}_kva"] = 1000 * mva.where(mva < elements.PLACEHOLDER_MVA)
    ratio = np.where(data[:, idx_brch.TAP] == 0, 1.0, data[:, idx_brch.TAP])
    table["tap"] = ratio * np.exp(1j * np.deg2rad(data[:, idx_brch.SHIFT]))
    table["impedance"] = (data[:, idx_brch.BR_R] + 1j * data[:, idx_brch.BR_X]) / kva
    return table


def _refusal(message: str) -> MarketError:
    return MarketError(Problem(message, "network", field="net"))
