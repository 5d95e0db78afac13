"""Parts of a net that have no path to earth, as behind a delta winding."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.time import Mask
from p2p_cvx.model.wording import some
from p2p_cvx.network.flow.circuit import Circuit, Complex, with_phase
from p2p_cvx.network.flow.phase_loads import EARTH

LEAK = 1e-6
"""In kVA: an admittance to earth at every node, which only lets the test below be solved."""
FLOATING = 300.0
"""How many times more readily than to a balanced current such a part's voltages yield to one into earth."""
UNEVEN = 1e-3
"""Of their sum: loads to earth that differ by less between the phases are balanced."""


def with_earthing(circuit: Circuit) -> Circuit:
    """Such a part's voltages to earth could be any. One of its buses is earthed, which no balanced or
    phase-to-phase load can tell. Other loads there are refused."""
    unearthed = floating = _floating(circuit)
    admittance = circuit.admittance
    # pandapower has further nodes, which are no buses, as behind an open switch.
    triples = (
        circuit.triples.to_numpy() if circuit.balanced is None else np.arange(circuit.nodes).reshape(-1, 3)
    )
    for nodes in triples:
        if floating[nodes].all():
            places, size = (nodes.repeat(3), np.tile(nodes, 3)), np.abs(admittance[nodes[0], nodes[0]])
            admittance = admittance + sp.csr_array((np.full(9, size / 3), places), admittance.shape)
            floating = _floating(replace(circuit, admittance=admittance))
    _check_loads(circuit, unearthed, floating)
    return replace(circuit, admittance=admittance, unearthed=unearthed)


def _floating(circuit: Circuit) -> Mask:
    free, floating = circuit.free, np.zeros(circuit.nodes, dtype=bool)
    factors = splu(sp.csc_array(circuit.admittance[free][:, free] + LEAK * sp.eye_array(len(free))))
    to_earth = factors.solve(np.ones(len(free), complex))
    balanced = factors.solve(circuit.start[free] / np.abs(circuit.start[free]))
    floating[free] = np.abs(to_earth) > FLOATING * _balanced_part(circuit, balanced)
    return floating


def _balanced_part(circuit: Circuit, change: Complex) -> float:
    """The largest difference between two phases of a bus, which a floating part does not inflate."""
    whole = np.zeros(circuit.nodes, complex)
    whole[circuit.free] = change
    return float(np.abs(np.diff(whole[circuit.triples.to_numpy()], axis=1)).max(initial=0.0))


def _check_loads(circuit: Circuit, unearthed: Mask, still_floating: Mask) -> None:
    loads, buses, to_earth = circuit.phase_loads, circuit.buses, np.zeros(circuit.nodes, complex)
    np.add.at(to_earth, loads.ends[0], loads.power * (loads.ends[1] == EARTH))
    is_uneven, triples = to_earth != 0, circuit.triples.to_numpy()
    spread = np.abs(np.diff(to_earth[triples], axis=1)).max(axis=1, initial=0.0)
    is_uneven[triples[spread <= UNEVEN * np.abs(to_earth[triples]).sum(axis=1)]] = False
    if len(faulty := buses[((unearthed & is_uneven) | still_floating)[buses.node]]):
        message = (
            f"bus {some(with_phase(faulty.bus, faulty), 3)} has no path to earth, yet needs one; connect its "
            "loads between phases, or feed it by a transformer with an earthed star point"
        )
        raise MarketError(Problem(message, "network", field="net"))
