"""Warnings about broken bounds that only pandapower's optimal power flow would keep."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from p2p_cvx.model.time import Array
from p2p_cvx.network.flow.circuit import Circuit, Complex
from p2p_cvx.network.reading.rows import flags, in_service, numbers, said_of
from p2p_cvx.network.site import Site

ROUNDING_KVA = 0.01  # the default tolerance of a schedule
# The elements that feed whatever the flow needs: their table, the column of their bus, and what they feed.
ACTIVE = (("ext_grid", "bus", "p_mw"), ("gen", "bus", "p_mw"))
REACTIVE = (
    ("ext_grid", "bus", "q_mvar"),
    ("gen", "bus", "q_mvar"),
    ("dcline", "from_bus", "q_from_mvar"),
    ("dcline", "to_bus", "q_to_mvar"),
)


def broken_bounds(site: Site, draws: Complex, voltage: Complex) -> list[str]:
    """The warnings for these draws and their AC voltages, each with a row per step."""
    circuit = site.circuit
    drawn = np.array([site.demand(t, draws[t]).at(np.abs(voltage[t])) for t in range(len(draws))])
    fed = voltage * np.conj(voltage @ circuit.admittance.T) + drawn
    if circuit.has_phases:
        if circuit.balanced is None:
            return []
        at_sources = fed[:, circuit.sources].reshape(len(fed), -1, 3).sum(axis=2)
        circuit = circuit.balanced
        fed = np.zeros((len(fed), circuit.nodes), complex)
        fed[:, circuit.sources] = at_sources
    cure = "; to limit the exchange, give the market's Grid its bounds"
    return [
        *(warning + cure for warning in _of_feeders(circuit, ACTIVE, fed.real)),
        *_of_feeders(circuit, REACTIVE, fed.imag),
        *_of_impedances(circuit, voltage),
    ]


def _of_feeders(circuit: Circuit, feeders: tuple[tuple[str, str, str], ...], fed: Array) -> Iterator[str]:
    """Those at one node share what it feeds, so the sum of their bounds counts."""
    node_of = circuit.buses.set_index("index").node
    low, high = np.zeros((2, circuit.nodes))
    placed: list[tuple[str, str, pd.DataFrame, np.ndarray]] = []
    for kind, bus, quantity in feeders:
        table = in_service(circuit.net, kind)
        table = table[numbers(table, bus).isin(node_of.index)]
        if (kind, quantity) == ("gen", "p_mw"):
            table = table[flags(table, "slack")]  # the others keep their set points
        nodes = node_of[numbers(table, bus).astype(int)].to_numpy()
        np.add.at(low, nodes, 1000 * numbers(table, f"min_{quantity}").fillna(-np.inf).to_numpy())
        np.add.at(high, nodes, 1000 * numbers(table, f"max_{quantity}").fillna(np.inf).to_numpy())
        placed.append((kind, quantity, table, nodes))
    for side, excess in (("min", low - fed), ("max", fed - high)):
        worst = np.fmax.reduce(excess, axis=0)
        for kind, quantity, table, nodes in placed:
            remark = f"goes beyond its {side}_{quantity} in the AC flow, and that bound is not held"
            yield from said_of(kind, table[worst[nodes] > ROUNDING_KVA], remark)


def _of_impedances(circuit: Circuit, voltage: Complex) -> list[str]:
    """An impedance's `sn_mva` is often only the base of its per-unit values, so it is no rating here."""
    rows = (circuit.branches.kind == "impedance").to_numpy()
    table = circuit.net.impedance.loc[circuit.branches["index"][rows]]
    if table.empty:
        return []
    kva = np.fmax.reduce(np.abs(np.vstack(circuit.flows(voltage)))[:, rows], axis=0)
    beyond = kva > 1000 * numbers(table, "sn_mva").to_numpy() + ROUNDING_KVA
    return said_of("impedance", table[beyond], "carries more than its sn_mva, which is not held as a rating")
