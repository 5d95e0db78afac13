"""Loads between one phase and another, or earth."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from p2p_cvx.model.time import Array, Indices

Complex: TypeAlias = NDArray[np.complex128]
EARTH = -1


@dataclass(frozen=True, eq=False)
class PhaseLoads:
    """With u pu across it, each draws its kW and its kvar times powers of u / nominal.

    Attributes:
        ends: Their two nodes, in two rows. The second may be `EARTH`.
        power: At the nominal voltage, in kW + j·kvar.
        exponents: For the kW and for the kvar, in two rows: 0 for constant power, and 2 for an impedance.
    """

    ends: Indices
    power: Complex
    nominal: Array
    exponents: Array

    def __len__(self) -> int:
        return len(self.power)

    def draws(self, voltage: Complex, scale: float) -> Complex:
        """What each node gives them, with every power times `scale`."""
        own, across, power, _ = self._at(voltage, scale)
        draws = np.zeros(len(voltage) + 1, complex)
        np.add.at(draws, self.ends, power * own / across * [[1], [-1]])
        return draws[:-1]

    @property
    def entries(self) -> tuple[Indices, Indices]:
        """For each of the `derivatives`, the node that gives and the node whose voltage changes."""
        return self.ends[[0, 0, 1, 1]].ravel(), self.ends[[0, 1, 0, 1]].ravel()

    def derivatives(self, voltage: Complex, scale: float) -> tuple[Complex, Complex]:
        """Of those draws, in the real and in the imaginary parts of the voltages."""
        own, across, power, slope = self._at(voltage, scale)
        signs = np.array([[1], [-1], [-1], [1]])
        turning = -signs * power * own[[1, 0, 1, 0]] / across**2
        growing = signs * slope * own[[0, 0, 1, 1]] / across / np.abs(across)
        return (turning + growing * across.real).ravel(), (1j * turning + growing * across.imag).ravel()

    def _at(self, voltage: Complex, scale: float) -> tuple[Complex, Complex, Complex, Complex]:
        """The voltages at their ends and across them, their power, and its slope in the latter's size."""
        own = np.append(voltage, 0)[self.ends]
        across = own[0] - own[1]
        parts = (
            scale
            * np.array([self.power.real, self.power.imag])
            * (np.abs(across) / self.nominal) ** self.exponents
        )
        return own, across, [1, 1j] @ parts, [1, 1j] @ (parts * self.exponents) / np.abs(across)


NO_LOADS = PhaseLoads(np.zeros((2, 0), int), np.zeros(0, complex), np.zeros(0), np.zeros((2, 0)))
