"""A net as arrays. Voltages are in per unit and powers in kVA, so an admittance is in kVA per pu²."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from p2p_cvx.model.time import Array, Indices, Mask
from p2p_cvx.network.flow.phase_loads import NO_LOADS, Complex, PhaseLoads

PHASES = "a", "b", "c"
TO_PHASES = np.exp(-2j * np.pi / 3) ** np.outer(np.arange(3), np.arange(3))
"""From the zero, the positive and the negative sequence."""
TO_SEQUENCES = np.conj(TO_PHASES) / 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Circuit:
    """The supplied part of a net. Buses that closed switches join are one *node*.

    With three phases, each phase of a bus is a node, and each bus, branch and switch has a row for each of
    its phases, with the column `phase`. Powers are then by phase, and voltages are to earth.

    Attributes:
        net: pandapower's net, in a copy of our own.
        buses: A row per supplied bus: its label `bus`, its `index` in the net, and its `node`.
        branches: A row per energised branch: `branch`, `kind`, `index`, `from_bus`, `to_bus`, `length_km`,
            `from_node`, `to_node`, the rated currents `from_kva` and `to_kva` (at 1 pu; NaN if unrated),
            `max_loading_percent`, the series `impedance` and the complex turns ratio `tap`.
        switches: A row per rated switch of such a branch, with the same labels and ratings. `row` is that of
            its branch, to whose two ends the ratings apply, and `at_first` says at which end it sits.
        admittance: Node currents from node voltages.
        from_admittance: The current into each branch at its first end, from node voltages.
        to_admittance: The same at its second end.
        sources: The nodes whose voltage and angle are fixed.
        regulated: The nodes whose voltage magnitude a generator holds.
        start: A solved state, which also holds those set points.
        equivalents: What wards draw at each node. `background` does not scale it.
        dc_lines: The same for DC lines, whose power never depends on the voltage.
        current_share: The share of each node's own load that is proportional to the voltage, active in the
            real part and reactive in the imaginary.
        impedance_share: The share that is proportional to its square.
        notes: What the net holds that the model leaves out.
        phase_loads: The net's own loads that hang on single phases.
        unearthed: The nodes from which no current can return through earth. None with one phase.
        balanced: The same net with one phase, if it has three and such a form.
    """

    net: Any
    buses: pd.DataFrame
    branches: pd.DataFrame
    switches: pd.DataFrame
    admittance: sp.csr_array
    from_admittance: sp.csr_array
    to_admittance: sp.csr_array
    sources: Indices
    regulated: Indices
    start: Complex
    equivalents: Complex
    dc_lines: Complex
    current_share: Complex
    impedance_share: Complex
    notes: tuple[str, ...]
    phase_loads: PhaseLoads = NO_LOADS
    unearthed: Mask | None = None
    balanced: Circuit | None = None

    @property
    def has_phases(self) -> bool:
        return "phase" in self.buses

    @cached_property
    def triples(self) -> pd.DataFrame:
        """By their labels, the nodes of the buses that have all three phases, with a column for each."""
        nodes = self.buses.pivot(index="bus", columns="phase", values="node").reindex(columns=list(PHASES))
        return nodes.dropna().astype(int)

    def unbalance_percent(self, voltage: Complex) -> Array:
        """For each row of `buses`: the negative sequence against the positive. NaN without all phases."""
        positive, negative = np.abs(
            np.einsum("sp,tbp->stb", TO_SEQUENCES[1:], voltage[:, self.triples.to_numpy()])
        )
        percent = np.pad(100 * negative / positive, [(0, 0), (0, 1)], constant_values=np.nan)
        return percent[:, self.triples.index.get_indexer(self.buses.bus)]

    @property
    def nodes(self) -> int:
        return len(self.start)

    @cached_property
    def free(self) -> Indices:
        """The nodes whose voltage the power flow finds."""
        return np.setdiff1d(np.arange(self.nodes), self.sources)

    @cached_property
    def ends(self) -> tuple[Indices, Indices]:
        """Each branch's first and second node."""
        return self.branches.from_node.to_numpy(), self.branches.to_node.to_numpy()

    @cached_property
    def rated(self) -> pd.DataFrame:
        """All that can have a rating: the branches, and then the switches. `row` is that of the branch."""
        branches = self.branches.assign(row=self.branches.index, at_first=True)[self.switches.columns]
        return pd.concat([branches, self.switches], ignore_index=True) if len(self.switches) else branches

    @cached_property
    def no_load(self) -> Complex:
        """The voltages when nothing draws: they show the taps and the phase shifts."""
        rows = self.admittance[self.free]
        voltage = self.start.copy()
        feed = rows[:, self.sources] @ voltage[self.sources]
        voltage[self.free] = splu(sp.csc_array(rows[:, self.free])).solve(-feed)
        return voltage

    @cached_property
    def loss_form(self) -> sp.csr_array:
        """The Hermitian G for which the branches lose V* G V."""
        identity, (first, second) = sp.eye_array(self.nodes, format="csr"), self.ends
        both = identity[first].T @ self.from_admittance + identity[second].T @ self.to_admittance
        return sp.csr_array(both + both.T.conj()) / 2

    def flows(self, voltage: Complex) -> tuple[Complex, Complex]:
        """The power into each branch at its two ends, for voltages with a row per step."""
        first, second = self.ends
        return (
            voltage[:, first] * np.conj(voltage @ self.from_admittance.T),
            voltage[:, second] * np.conj(voltage @ self.to_admittance.T),
        )

    def loading_percent(self, voltage: Complex) -> Array:
        """For each row of `rated`, the current at its worse end against its rating. NaN if it has none."""
        rated, rows = self.rated, self.rated.row.to_numpy()
        return 100 * np.fmax(
            np.abs(voltage @ self.from_admittance[rows].T) / rated.from_kva.to_numpy(),
            np.abs(voltage @ self.to_admittance[rows].T) / rated.to_kva.to_numpy(),
        )


def with_phase(labels: pd.Series, table: pd.DataFrame) -> pd.Series:
    """These labels of a table's rows, with their phases if it has any."""
    return labels + " on phase " + table.phase if "phase" in table else labels


def whole_ratings(branches: pd.DataFrame) -> pd.Series:
    """For each row, the kVA of all phases of its branch: at the first end, or else at the second."""
    kva = branches[["from_kva", "to_kva"]].astype(float)
    if "phase" in branches:
        kva = kva.groupby(branches.branch).transform("sum", min_count=1)
    return kva.from_kva.fillna(kva.to_kva)
