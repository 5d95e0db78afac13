"""Give each variable the unit of the ports, so that a model in grams and MW solves as one in kg and kW.

A solver's own scaling cannot do that: it does not know which rows are in the units that matter.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.program import Affine, ConicProgram
from p2p_cvx.solvers.scaling import FAR

ORDINARY = 100.0
"""A factor within this of 1 is left to the solvers."""
HUGE = 1e4
"""Times the largest flow. No store takes so many hours to fill."""
DEEPEST = 3
"""How many equations a unit is followed through."""
DAMPING, REFINEMENTS = 1e-12, 3
"""States that no equation fixes need the first. The second takes out the error that it makes."""


@dataclass(frozen=True, eq=False)
class InUnits:
    """A program in the variables (x − `origin`) / `units`."""

    program: ConicProgram
    units: Array
    origin: Array | float

    @classmethod
    def of(cls, program: ConicProgram, ports: sp.csr_array, kept: int = 0) -> InUnits:
        """The last `kept` rows keep their units."""
        program, origin = _centred(program, ports)
        return cls._by(program, _units(program, ports), origin, kept)

    def by_solution(self, x: Array, kept: int) -> InUnits | None:
        """With a larger unit for each variable that is huge in x, such as heat in joules. None if none is.

        Beside such a value, a solver's relative tolerances allow any error in the others.
        """
        ports = self.program.rows[len(self.program.lower) - kept :]
        flow = np.abs(ports.data * x[ports.indices]).max(initial=1.0)  # At rest, the flows are only rounding.
        if not (kept and (is_huge := np.abs(x) > HUGE * flow).any()):
            return None
        again = self._by(self.program, np.where(is_huge, np.abs(x) / flow, 1.0), 0.0, kept)
        return InUnits(again.program, self.units * again.units, self.origin)

    @classmethod
    def _by(cls, program: ConicProgram, units: Array, origin: Array | float, kept: int) -> InUnits:
        row_units = np.ones(len(program.lower))
        if np.all(units == 1):
            return cls(program, units, origin)
        scale = sp.diags_array(units)
        rows, own = sp.csr_array(program.rows @ scale), slice(len(row_units) - kept)
        row_units[own] = _unless_ordinary(abs(rows[own]).max(axis=1).toarray().ravel())
        scaled = program.replace(
            quadratic=sp.csr_array(scale @ program.quadratic @ scale),
            linear=program.linear * units,
            rows=sp.csr_array(sp.diags_array(1 / row_units) @ rows),
            lower=program.lower / row_units,
            upper=program.upper / row_units,
            conic=Affine(sp.csr_array(program.conic.matrix @ scale), program.conic.offset),
        )
        return cls(scaled, units, origin)

    def restore(self, x: Array) -> Array:
        return self.origin + self.units * x

    def reduce(self, values: Affine) -> Affine:
        """The same map of the new variables."""
        matrix = values.matrix
        data = matrix.data * self.units[matrix.indices]
        return Affine(sp.csr_array((data, matrix.indices, matrix.indptr), matrix.shape), values.offset)


def _centred(program: ConicProgram, ports: sp.csr_array) -> tuple[ConicProgram, Array | float]:
    """Count a state from where it starts, if that is far from zero, as in a store of 1e12 kWh."""
    is_equation = program.lower == program.upper
    far = np.where(np.abs(program.lower) >= FAR, program.lower, 0.0)[is_equation]
    if not far.any():
        return program, 0.0
    is_state = (program.quadratic.diagonal() == 0) & (program.linear == 0)
    is_state[ports.indices] = False
    equations = program.rows[is_equation][:, is_state]
    if not (equations.T @ far).any():
        return program, 0.0
    normal = sp.csc_array(equations.T @ equations + DAMPING * sp.eye_array(equations.shape[1]))
    factors, states = splu(normal), np.zeros(equations.shape[1])
    for _ in range(REFINEMENTS):
        states += factors.solve(equations.T @ (far - equations @ states))
    # Rounded, the states of all steps are the very same number, and their equations cancel exactly.
    mantissa, exponent = np.frexp(np.where(np.abs(states) >= FAR / 2, states, 0.0))
    origin = np.zeros(program.size)
    origin[is_state] = np.ldexp(mantissa.astype(np.float32).astype(float), exponent)
    shift, conic = program.rows @ origin, Affine(program.conic.matrix, program.conic(origin))
    moved = program.replace(lower=program.lower - shift, upper=program.upper - shift, conic=conic)
    if np.abs(moved.lower[is_equation]).max() > np.abs(far).max() / ORDINARY:
        return program, 0.0
    again, rest = _centred(moved, ports)
    return again, origin + rest


def _units(program: ConicProgram, ports: sp.csr_array) -> Array:
    """A port sets the unit of its variables, and an equation of two variables passes a unit on.

    A longer equation tells nothing, since a tiny factor in it may mean a negligible term. And a unit only
    grows this way: a battery's health changes by little, but is not small.
    """
    used = ports.data != 0
    units = _nearest_one(ports.indices[used], 1 / np.abs(ports.data[used]), program.size)
    equations = abs(program.rows[(program.lower == program.upper) & (np.diff(program.rows.indptr) == 2)])
    row_of = np.repeat(np.arange(equations.shape[0]), np.diff(equations.indptr))
    for _ in range(DEEPEST):
        size = np.zeros(equations.shape[0])
        np.maximum.at(size, row_of, equations.data * units[equations.indices])
        new = (size[row_of] > 0) & (units[equations.indices] == 0) & (equations.data > 0)
        if not new.any():
            break
        wanted = np.maximum(size[row_of[new]] / equations.data[new], 1.0)
        units += _nearest_one(equations.indices[new], wanted, program.size)
    return _unless_ordinary(units)


def _nearest_one(columns: Indices, wanted: Array, size: int) -> Array:
    """For each variable, the number nearest to 1 in the range of its wanted units, or 0 if it has none."""
    least, most = np.full(size, np.inf), np.zeros(size)
    np.minimum.at(least, columns, wanted)
    np.maximum.at(most, columns, wanted)
    return np.minimum(np.maximum(least, 1.0), most)


def _unless_ordinary(factors: Array) -> Array:
    is_odd = np.isfinite(factors) & (factors > 0) & ((factors > ORDINARY) | (factors < 1 / ORDINARY))
    return np.where(is_odd, factors, 1.0)
