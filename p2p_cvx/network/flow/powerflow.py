"""The AC power flow of one step by Newton's method, and its derivatives.

It runs on pandapower's own admittance matrix Y and equals `runpp`. In rectangular coordinates the
equations V · conj(Y V) + draw = 0 are quadratic, so their second derivatives are exact and cheap.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from p2p_cvx.model.time import Array, Mask
from p2p_cvx.network.flow.circuit import Circuit, Complex
from p2p_cvx.network.flow.kron import Kron, KronFactors, pays

MAX_ITERATIONS = 25  # Newton's method needs a handful where there is a solution
TOLERANCE_PU = 1e-8  # far below what any limit resolves, so that finite differences stay smooth
COLLAPSED_PU = 0.3  # below this lies the low branch of the voltage curve, on which no grid runs
DIVERGED_PU = 10  # no step towards a solution is this long


@dataclass(frozen=True, eq=False)
class Demand:
    """At voltage magnitude v a node draws power + by_current · v + by_impedance · v² kVA.

    The circuit's loads on single phases come on top, times `background`.
    """

    power: Complex
    by_current: Complex
    by_impedance: Complex
    background: float = 1.0

    def at(self, magnitude: Array) -> Complex:
        return self.power + (self.by_current + self.by_impedance * magnitude) * magnitude


class PowerFlow:
    """The equations of one circuit. At a regulated node, |V|² = set point² replaces the reactive balance.

    Args:
        drawing: The nodes at which a `Demand` may be other than zero. None: all.
    """

    def __init__(self, circuit: Circuit, drawing: Mask | None = None) -> None:
        self.circuit = circuit
        free, admittance = circuit.free, circuit.admittance[circuit.free][:, circuit.free]
        self.regulated = np.isin(free, circuit.regulated)
        kept = self.regulated | np.isin(free, circuit.phase_loads.ends) | (drawing is None or drawing[free])
        self._kron = Kron(admittance, kept) if pays(admittance, kept) else None
        if self._kron:
            free, admittance = free[kept], self._kron.reduced
        self._kept, self._is_held = free, np.isin(free, circuit.regulated)
        inner = sp.coo_array(admittance)
        self._entries = inner.data
        self._rows = rows = np.concatenate([inner.row, np.arange(len(free))])
        columns = np.concatenate([inner.col, np.arange(len(free))])
        place = np.full(circuit.nodes + 1, -1)
        place[free] = np.arange(len(free))
        giving, changing = (place[nodes] for nodes in circuit.phase_loads.entries)
        self._of_loads = (giving >= 0) & (changing >= 0)
        rows, columns = np.append(rows, giving[self._of_loads]), np.append(columns, changing[self._of_loads])
        # Real and imaginary parts alternate, which keeps a radial net's factors sparse.
        row = np.concatenate([2 * rows, 2 * rows, 2 * rows + 1, 2 * rows + 1]).astype(np.int64)
        column = np.concatenate([2 * columns, 2 * columns + 1, 2 * columns, 2 * columns + 1]).astype(np.int64)
        size = 2 * len(free)
        places, self._slots = np.unique(column * size + row, return_inverse=True)
        starts = np.searchsorted(places, np.arange(size + 1) * size)
        self._pattern = (places % size).astype(np.int32), starts.astype(np.int32)

    def solve(self, demand: Demand, start: Complex) -> OperatingPoint | None:
        """The solution near `start`. None if Newton's method finds none."""
        free, voltage = self.circuit.free, start.copy()
        for _ in range(MAX_ITERATIONS):
            try:
                factors = self.factorise(demand, voltage)
            except RuntimeError:  # singular: the nose of the voltage curve
                return None
            change = factors.solve(self._residual(demand, voltage).view(float)).view(complex)
            voltage[free] -= change
            size = np.abs(change).max()
            if not size < DIVERGED_PU:
                return None
            if size < TOLERANCE_PU:
                return OperatingPoint(self, demand, voltage) if np.abs(voltage).min() > COLLAPSED_PU else None
        return None

    def _residual(self, demand: Demand, voltage: Complex) -> Complex:
        circuit, magnitude = self.circuit, np.abs(voltage)
        residual = voltage * np.conj(circuit.admittance @ voltage) + demand.at(magnitude)
        if len(circuit.phase_loads):
            residual += circuit.phase_loads.draws(voltage, demand.background)
        held = circuit.regulated
        residual.imag[held] = magnitude[held] ** 2 - np.abs(circuit.start[held]) ** 2
        return residual[circuit.free]

    def factorise(self, demand: Demand, voltage: Complex) -> SuperLU | KronFactors:
        """The factors of the Jacobian."""
        free, count = self._kept, len(self._entries)
        own = voltage[free]
        current = np.conj(self.circuit.admittance @ voltage)[free]
        slope = demand.by_current[free] / np.abs(own) + 2 * demand.by_impedance[free]
        mutual = own[self._rows[:count]] * np.conj(self._entries)
        by_real = np.concatenate([mutual, current + slope * own.real])
        by_imag = np.concatenate([-1j * mutual, 1j * current + slope * own.imag])
        for derivative, part in ((by_real, own.real), (by_imag, own.imag)):
            derivative.imag[self._is_held[self._rows]] = 0
            derivative.imag[count:][self._is_held] = 2 * part[self._is_held]
        if len(loads := self.circuit.phase_loads):
            real, imag = (each[self._of_loads] for each in loads.derivatives(voltage, demand.background))
            by_real, by_imag = np.append(by_real, real), np.append(by_imag, imag)
        values = np.concatenate([by_real.real, by_imag.real, by_real.imag, by_imag.imag])
        jacobian = sp.csc_array(
            (np.bincount(self._slots, values), *self._pattern), shape=(2 * len(free),) * 2
        )
        if self._kron:
            return KronFactors(
                self._kron, splu(jacobian, "NATURAL"), voltage[self.circuit.free], self._is_held
            )
        return splu(jacobian, relax=1, panel_size=1)  # a net is too sparse for supernodes to pay


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A solved step, and how it responds to further draws.

    A *weight* w stands for the real function Σ Re(conj(w) · dV) of a change in the node voltages.
    """

    equations: PowerFlow
    demand: Demand
    voltage: Complex

    @cached_property
    def _factors(self) -> SuperLU | KronFactors:
        return self.equations.factorise(self.demand, self.voltage)

    def response(self, draws: Complex) -> Complex:
        """The first-order change of the voltages for each row of further kVA drawn at the nodes."""
        free = self.equations.circuit.free
        right = np.ascontiguousarray(draws[:, free], dtype=complex)
        right.imag[:, self.equations.regulated] = 0
        change = np.zeros(draws.shape, complex)
        change[:, free] = -np.ascontiguousarray(self._factors.solve(right.view(float).T).T).view(complex)
        return change

    def unit_responses(self, places: sp.csr_array, kva: Complex) -> Complex:
        """The response to drawing `kva[i]`, spread over the nodes as row i of `places` is."""
        return self.response(kva[:, None] * places.toarray())

    def gradient(self, weight: Complex) -> Complex:
        """The weight's derivative in each node's kW (real part) and kvar (imaginary part)."""
        gradient = self._multipliers(weight)
        gradient.imag[self.equations.circuit.regulated] = 0
        return gradient

    def curvature(self, weight: Complex, responses: Complex) -> Array:
        """The weight's second derivatives along the given responses, with loads taken as constant power."""
        circuit = self.equations.circuit
        held = circuit.regulated
        multipliers = self._multipliers(weight)
        of_set_points = multipliers.imag[held].copy()
        multipliers.imag[held] = 0
        half = (responses * np.conj(multipliers)) @ np.conj(circuit.admittance @ responses.T)
        half += (responses[:, held] * of_set_points) @ np.conj(responses[:, held].T)
        return half.real + half.real.T

    def _multipliers(self, weight: Complex) -> Complex:
        free = self.equations.circuit.free
        multipliers = np.zeros(len(self.voltage), complex)
        multipliers[free] = -self._factors.solve(weight[free].astype(complex).view(float), "T").view(complex)
        return multipliers


def linear_magnitudes(anchor: Complex, voltage: Complex) -> Array:
    """|voltage| to first order around the anchor."""
    return (voltage * np.conj(anchor)).real / np.abs(anchor)
