"""A balanced circuit as one of three phases, by symmetrical components.

The positive sequence is the balanced circuit itself, so equal loads on all phases give the very same flow.
The negative one differs only in that phase shifts turn the other way. Node k becomes the nodes 3k to 3k + 2.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.network.flow.circuit import PHASES, TO_PHASES, TO_SEQUENCES, Circuit, Complex
from p2p_cvx.network.flow.phase_loads import EARTH, PhaseLoads
from p2p_cvx.network.phases.earthing import with_earthing
from p2p_cvx.network.phases.zero_sequence import branch_admittances, refusals, source_admittances
from p2p_cvx.network.reading.background import ASYMMETRIC
from p2p_cvx.network.reading.omissions import SPREAD
from p2p_cvx.network.reading.rows import cells, in_service, numbers, said_of
from p2p_cvx.solvers.program import picking

STIFF = 1e6
"""Times a source's admittance: in the positive sequence it holds its bus's voltage, as in pandapower."""


def in_three_phases(balanced: Circuit) -> Circuit:
    """A net that lacks the data for that raises `MarketError`."""
    if refused := [*refusals(balanced.net)]:
        raise MarketError(Problem(message, "network", field="net") for message in refused)
    count, size = balanced.nodes, balanced.nodes + len(balanced.sources)
    ends = [picking(nodes, size).matrix for nodes in balanced.ends]
    sequences = _branch_sequences(balanced)
    into = [
        _in_phases(
            [
                sp.diags_array(y[:, end, 0]) @ ends[0] + sp.diags_array(y[:, end, 1]) @ ends[1]
                for y in sequences
            ]
        )
        for end in range(2)
    ]
    admittance = sum(
        sp.kron(own.T, sp.eye_array(3)) @ currents for own, currents in zip(ends, into, strict=True)
    )
    admittance += _in_phases([_shunts(balanced, size) + each for each in _behind_sources(balanced, size)])

    def by_phase(values: Complex) -> Complex:
        return np.pad(values.repeat(3), (0, 3 * len(balanced.sources)))

    circuit = Circuit(
        net=balanced.net,
        buses=_by_phase(balanced.buses, "node"),
        branches=_by_phase(balanced.branches, "from_node", "to_node").assign(impedance=np.nan),
        switches=_by_phase(balanced.switches, "row"),
        admittance=sp.csr_array(admittance),
        from_admittance=into[0],
        to_admittance=into[1],
        sources=np.arange(3 * count, 3 * size),
        regulated=balanced.regulated,
        start=np.kron(np.append(balanced.start, balanced.start[balanced.sources]), TO_PHASES[:, 1]),
        equivalents=by_phase(balanced.equivalents) / 3,
        dc_lines=by_phase(balanced.dc_lines) / 3,
        current_share=by_phase(balanced.current_share),
        impedance_share=by_phase(balanced.impedance_share),
        notes=(*(note for note in balanced.notes if SPREAD not in note), *_notes(balanced.net)),
        phase_loads=_asymmetric_loads(balanced),
        balanced=balanced,
    )
    return with_earthing(circuit)


def _in_phases(sequences: Sequence[Any]) -> sp.csr_array:
    """From a matrix for each sequence, in the power of all phases, to one in each phase's own power."""
    parts = (
        sp.kron(each, np.outer(TO_PHASES[:, k], TO_SEQUENCES[k]) / 3) for k, each in enumerate(sequences)
    )
    return sp.csr_array(sum(parts))


def _branch_sequences(circuit: Circuit) -> list[Complex]:
    rows, (first, second) = np.arange(len(circuit.branches)), circuit.ends
    matrices = circuit.from_admittance, circuit.to_admittance
    positive = np.moveaxis(
        np.array([[each[rows, first], each[rows, second] * (first != second)] for each in matrices]), 2, 0
    )
    negative, turn = positive.copy(), np.exp(2j * np.angle(circuit.branches.tap.to_numpy()))
    negative[:, 0, 1] /= turn
    negative[:, 1, 0] *= turn
    return [branch_admittances(circuit, positive), positive, negative]


def _shunts(circuit: Circuit, size: int) -> sp.csr_array:
    """They count as earthed stars."""
    first, second = (picking(nodes, circuit.nodes).matrix.T for nodes in circuit.ends)
    rest = circuit.admittance - first @ circuit.from_admittance - second @ circuit.to_admittance
    own = np.where(
        np.abs(rest.diagonal()) > 1e-12 * np.abs(circuit.admittance.diagonal()), rest.diagonal(), 0
    )
    return sp.diags_array(np.pad(own, (0, size - circuit.nodes)), format="csr")


def _behind_sources(circuit: Circuit, size: int) -> list[sp.csr_array]:
    """In each sequence, the admittances between the sources' buses and their own, further nodes."""
    sources, node_of = in_service(circuit.net, "ext_grid"), circuit.buses.set_index("index").node
    sources = sources[sources.bus.isin(node_of.index)]
    nodes = node_of[sources.bus].to_numpy()
    own = circuit.nodes + pd.Index(circuit.sources).get_indexer(nodes)
    across = picking(nodes, size).matrix - picking(own, size).matrix
    zero, negative = source_admittances(sources)
    return [across.T @ sp.diags_array(each) @ across for each in (zero, STIFF * negative, negative)]


def _by_phase(table: pd.DataFrame, *places: str) -> pd.DataFrame:
    rows = table.loc[table.index.repeat(3)].reset_index(drop=True)
    phase = np.tile(np.arange(3), len(table))
    changes = {name: 3 * rows[name] + phase for name in places}
    changes |= {name: rows[name] / 3 for name in ("from_kva", "to_kva") if name in rows}
    return rows.assign(phase=np.array(PHASES, object)[phase], **changes)


def _asymmetric_loads(circuit: Circuit) -> PhaseLoads:
    """In a delta, the powers a, b and c lie between a and b, b and c, and c and a."""
    node_of, ends, powers = circuit.buses.set_index("index").node, [], []
    for kind, sign in ASYMMETRIC.items():
        table = in_service(circuit.net, kind)
        table = table[numbers(table, "bus").isin(node_of.index)]
        nodes, is_delta = (
            3 * node_of[numbers(table, "bus").astype(int)].to_numpy(),
            _is_delta(table).to_numpy(),
        )
        for k, phase in enumerate(PHASES):
            ends.append([nodes + k, np.where(is_delta, nodes + (k + 1) % 3, EARTH)])
            mva = numbers(table, f"p_{phase}_mw") + 1j * numbers(table, f"q_{phase}_mvar")
            powers.append(1000 * sign * (mva * numbers(table, "scaling")).to_numpy(complex))
    power = np.concatenate(powers)
    used = np.flatnonzero(power)
    return PhaseLoads(
        np.hstack(ends).astype(int)[:, used], power[used], np.ones(len(used)), np.zeros((2, len(used)))
    )


def _is_delta(table: pd.DataFrame) -> pd.Series:
    return cells(table, "type").astype(str).str.strip().str.lower() == "delta"


def _notes(net: Any) -> Iterator[str]:
    for kind in "load", "sgen":
        table, remark = (
            in_service(net, kind),
            f"is a delta, but is taken as a star; make it an asymmetric_{kind}",
        )
        yield from said_of(kind, table[_is_delta(table)], remark)
