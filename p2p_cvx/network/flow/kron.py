"""Kron reduction: nodes that draw nothing are eliminated once, so each Newton step factorises only the rest.

The European low-voltage feeder has 2,718 nodes in three phases, and its homes hang on 55 of them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from p2p_cvx.model.time import Array, Mask
from p2p_cvx.network.flow.circuit import Complex

FEWEST_NODES = 200
"""A smaller net is factorised faster than it is reduced."""
FILL = 4
"""The reduced matrix is dense. It pays up to so many times the entries of the sparse one."""


def pays(admittance: sp.csr_array, kept: Mask) -> bool:
    count = int(kept.sum())
    return len(kept) - count >= FEWEST_NODES and 0 < count**2 <= FILL * admittance.nnz


class Kron:
    """An admittance matrix, split into the kept nodes and the others.

    Attributes:
        reduced: The admittances between the kept nodes.
        following: How the other nodes' voltages follow theirs.
    """

    def __init__(self, admittance: sp.csr_array, kept: Mask) -> None:
        self.kept, self.others = np.flatnonzero(kept), np.flatnonzero(~kept)
        own, rest = admittance[self.kept], admittance[self.others]
        self.across, self.inner = own[:, self.others], splu(sp.csc_array(rest[:, self.others]))
        self.following = -self.inner.solve(rest[:, self.kept].toarray())
        self.reduced = own[:, self.kept].toarray() + self.across @ self.following


@dataclass(frozen=True, eq=False)
class KronFactors:
    """Solves with the Jacobian of all nodes, as `SuperLU` would, from the factors of the kept ones'.

    It takes the other nodes' currents as zero, which they are after Newton's first step.

    Attributes:
        regulated: For each kept node, whether its reactive balance is replaced.
    """

    kron: Kron
    factors: SuperLU
    voltage: Complex
    regulated: Mask

    def solve(self, right: Array, trans: str = "N") -> Array:
        """Real and imaginary parts alternate down each column."""
        rows = np.ascontiguousarray(np.atleast_2d(right.T)).view(complex)
        solution = np.empty_like(rows)
        solve = self._forward if trans == "N" else self._transposed
        solution[:, self.kron.kept], solution[:, self.kron.others] = solve(
            rows[:, self.kron.kept], rows[:, self.kron.others]
        )
        return solution.view(float).T.reshape(right.shape)

    def _forward(self, own: Complex, rest: Complex) -> tuple[Complex, Complex]:
        kron = self.kron
        if rest.any():
            rest = kron.inner.solve(np.conj(rest / self.voltage[kron.others]).T).T
            own = own - self._balanced(self.voltage[kron.kept] * np.conj(kron.across @ rest.T).T)
        own = self._reduced(own, "N")
        return own, rest + own @ kron.following.T

    def _transposed(self, own: Complex, rest: Complex) -> tuple[Complex, Complex]:
        kron = self.kron
        own = self._reduced(own + np.conj(np.conj(rest) @ kron.following), "T")
        rest = rest - np.conj(self._balanced(own) * np.conj(self.voltage[kron.kept]) @ kron.across)
        return own, np.conj(kron.inner.solve(rest.T, "H").T / self.voltage[kron.others])

    def _reduced(self, rows: Complex, trans: str) -> Complex:
        solved = self.factors.solve(np.ascontiguousarray(rows).view(float).T, trans)
        return np.ascontiguousarray(solved.T).view(complex)

    def _balanced(self, rows: Complex) -> Complex:
        return np.where(self.regulated, rows.real, rows)
