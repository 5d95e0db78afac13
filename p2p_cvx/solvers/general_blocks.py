"""The blocks of a program that no kernel solves. A general solver takes them afresh each time."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.time import Array, Indices, Mask
from p2p_cvx.solvers.errors import Unsolved
from p2p_cvx.solvers.general import solve_presolved
from p2p_cvx.solvers.program import Affine, ConicProgram, side_by_side

VARIABLES_PER_SOLVE = 500  # small blocks share a solve, since each call sets Clarabel up anew
ACCURACY = 1e-9  # near that of the Newton kernel, since acceleration needs exact steps


class GeneralBlocks:
    """Each port's distance from its target is one more variable."""

    def __init__(self, program: ConicProgram, ports: Affine, columns: Indices) -> None:
        reach = ports.matrix[:, columns]
        self.columns, self.ports = columns, np.flatnonzero(np.diff(reach.indptr))
        self._program, self._reach = program.restricted(columns), reach[self.ports]
        self._weight: Array | None = None

    def step(self, wanted: Array, weight: Array, penalty: float) -> tuple[Array, Array]:
        if weight is not self._weight:
            self._weight, self._penalised = weight, self._with_distances(weight[self.ports], penalty)
        own, first = self._program, len(self._program.lower)
        lower, upper = (np.append(bounds, wanted[self.ports]) for bounds in (own.lower, own.upper))
        program = self._penalised.replace(lower=lower, upper=upper)
        try:
            optimum = solve_presolved(program, accuracy=ACCURACY)
        except Unsolved as failure:
            if failure.columns is not None:
                failure.columns = failure.columns[failure.columns < self._program.size]
            raise
        return optimum.x[: self._program.size], penalty * optimum.multipliers[first:]

    def _with_distances(self, weight: Array, penalty: float) -> ConicProgram:
        soft = np.isfinite(weight)
        program = side_by_side([self._program, ConicProgram.free(np.zeros(soft.sum()), weight[soft])])
        distances = sp.eye_array(len(soft), format="csr")[:, soft]
        program = program.subject_to(Affine.linear(sp.hstack([self._reach, -distances])), 0.0, 0.0)
        return program.replace(quadratic=program.quadratic / penalty, linear=program.linear / penalty)


def bundles(block_of: Indices, chosen: Mask) -> list[Indices]:
    """The chosen variables in whole blocks, several small blocks together."""
    columns = np.flatnonzero(chosen)
    columns = columns[np.argsort(block_of[columns], kind="stable")]
    starts = np.flatnonzero(np.diff(block_of[columns], prepend=-1))
    _, first = np.unique(starts // VARIABLES_PER_SOLVE, return_index=True)
    return [*np.split(columns, starts[first])[1:]]
