"""The blocks of a program that the Newton kernel solves, in the program's own terms."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.block_arrays import Work
from p2p_cvx.solvers.blocks import lay_out
from p2p_cvx.solvers.equilibration import equilibrated
from p2p_cvx.solvers.newton import solve_blocks
from p2p_cvx.solvers.program import ConicProgram
from p2p_cvx.solvers.small_cones import with_small_cones
from p2p_cvx.solvers.threads import cores, in_threads

VARIABLES_PER_THREAD = 5_000  # with fewer, handing out the work costs more than it saves
SPANS_PER_THREAD = 4  # blocks differ in their effort, so a thread that is done early takes another span


class NewtonBlocks:
    """`whole` ends with one row for each port, and `columns` are whole blocks of it.

    Attributes:
        effort: Each block's Newton steps in the last step, or -1 where the kernel failed.
    """

    def __init__(self, whole: ConicProgram, ports: int, columns: Indices, penalty: float) -> None:
        inside = np.zeros(whole.size)
        inside[columns] = 1
        rows, program = np.flatnonzero(abs(whole.rows) @ inside), with_small_cones(whole.restricted(columns))
        port_of_row = rows - (len(whole.lower) - ports)
        port_of_row = np.pad(port_of_row, (len(program.lower) - len(rows), 0), constant_values=-1)
        scaled, units = equilibrated(program, anchored=port_of_row >= 0)
        scaled = scaled.replace(quadratic=scaled.quadratic / penalty, linear=scaled.linear / penalty)
        self._blocks, self._cones, order = blocks, cones, _ = lay_out(scaled, port_of_row)
        self._own = np.flatnonzero(order < len(columns)).astype(np.int32)
        self._columns, self._units = columns[order[self._own]].astype(np.int32), units[order[self._own]]
        self._penalty, self._port_rows = penalty, np.flatnonzero(blocks.row_port >= 0)
        self.effort = np.zeros(len(blocks.factored_penalty), np.int32)

        threads = max(1, min(cores(), program.size // VARIABLES_PER_THREAD))
        shares = np.linspace(
            0, program.size, 1 if threads == 1 else SPANS_PER_THREAD * threads, endpoint=False
        )
        cuts = np.unique([*np.searchsorted(blocks.first_variable, shares), len(self.effort)]).tolist()
        largest = max(np.diff(blocks.first_node).max(), np.diff(blocks.first_row).max())
        most_cones = np.diff(cones.first_cone).max() if cones else 0
        self._spans = [(Work.of_size(largest, most_cones), span) for span in pairwise(cuts)]

    def weigh(self, weight: Array) -> None:
        weight = weight[self._blocks.row_port[self._port_rows]]
        self._blocks.soft_penalty[self._port_rows] = np.where(np.isinf(weight), 0.0, weight / self._penalty)
        self._blocks.factored_penalty[:] = 0

    def step(self, wanted: Array, accuracy: tuple[float, float, float], duals: Array) -> float:
        """Solve, and write the ports' duals, which must be zero. See `solve_blocks` for the rest."""

        def solve(work: Work, span: tuple[int, int]) -> float:
            return solve_blocks(self._blocks, self._cones, work, span, accuracy, wanted, duals, self.effort)

        roughness = max(in_threads(solve, self._spans))
        duals *= self._penalty
        return roughness

    def failures(self) -> list[Indices]:
        """The variables of each block on which the last step failed."""
        if self.effort.min() >= 0:
            return []
        starts = np.searchsorted(self._own, self._blocks.first_variable)
        return [self._columns[starts[block] : starts[block + 1]] for block in np.flatnonzero(self.effort < 0)]

    def adopt(self, x: Array, duals: Array) -> None:
        """Take another solver's answer for those blocks."""
        b, cones, failed = self._blocks, self._cones, self.effort < 0
        variables, rows = failed.repeat(np.diff(b.first_variable)), failed.repeat(np.diff(b.first_row))
        own = variables[self._own]
        b.x[variables] = b.bounds.multiplier[variables] = 0
        b.x[self._own[own]] = x[self._columns[own]] / self._units[own]
        b.limits.multiplier[rows] = np.append(duals / self._penalty, 0.0)[b.row_port[rows]]
        if cones:
            lost = failed.repeat(np.diff(cones.first_cone))
            cones.multiplier[lost.repeat(3)], cones.stiffening[lost] = 0, 1

    def copy_solution(self, x: Array) -> None:
        x[self._columns] = self._blocks.x[self._own] * self._units
