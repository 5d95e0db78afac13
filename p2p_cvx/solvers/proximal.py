"""The proximal step of any program: pull its ports towards a target, again and again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from p2p_cvx.model.time import Array, Indices, Mask
from p2p_cvx.solvers.blocks import independent_blocks
from p2p_cvx.solvers.errors import Infeasible, Unsolved
from p2p_cvx.solvers.fines import cheapest_bounds
from p2p_cvx.solvers.general_blocks import GeneralBlocks, bundles
from p2p_cvx.solvers.newton_blocks import NewtonBlocks
from p2p_cvx.solvers.pieces import pieces
from p2p_cvx.solvers.presolve import Presolved, exceeds, presolve
from p2p_cvx.solvers.program import NOTHING, Affine, ConicProgram
from p2p_cvx.solvers.separable import Separable
from p2p_cvx.solvers.small_cones import in_other_cones
from p2p_cvx.solvers.stores import LinearStores
from p2p_cvx.solvers.units import InUnits

EXACT = 0.0, 1.0


class Proximal:
    """Minimises cost(x) + Σ weight/2 · (ports(x) − target)² over a program, for one target after another.

    An infinite weight holds a port at its target. The program falls into independent blocks. The plainest
    have a closed form, and most others go to the Newton kernel. Those with rare cones, and any on which the
    kernel fails, go to a general solver.

    Args:
        penalty: A typical weight.
        tolerance: The error allowed in a port's or a constraint's value.
        is_soft: The ports whose weight is never infinite. None: any may be.
        group_of: See `pieces`. It only saves the search for them.

    Attributes:
        roughness: The largest error that the last step left, if that is above the tolerance. Else 0.
    """

    def __init__(
        self,
        program: ConicProgram,
        ports: Affine,
        *,
        penalty: float,
        tolerance: float,
        is_soft: Mask | None = None,
        group_of: Indices | None = None,
    ) -> None:
        self._size, self._weight, self.roughness = program.size, np.zeros(0), 0.0
        self._pieces = [
            (
                piece,
                _Solver(piece.build, penalty, tolerance, None if is_soft is None else is_soft[piece.ports]),
            )
            for piece in pieces(program, ports, group_of)
        ]

    def step(self, target: Array, weight: Array, leeway: tuple[float, float] = EXACT) -> Array:
        """The dual weight · (value − target) on each port: the fall in cost per unit that it rises.

        Passing the same `weight` object again keeps the factorisations.

        Args:
            leeway: A share and a size. A block whose targets have moved by d since the last step may be off
                by share · d · min(1, d / size).
        """
        duals, is_new = np.empty(len(target)), weight is not self._weight
        self._weight, self.roughness = weight, 0.0
        for piece, solver in self._pieces:
            if is_new:
                solver.weigh(weight[piece.ports])
            try:
                duals[piece.ports], roughness = solver.step(target[piece.ports], leeway)
            except Unsolved as failure:
                if failure.columns is not None:
                    failure.columns = np.arange(self._size)[piece.columns][failure.columns]
                raise
            self.roughness = max(self.roughness, roughness)
        return duals

    def solution(self) -> Array:
        """The program's variables after the last step."""
        x = np.empty(self._size)
        for piece, solver in self._pieces:
            x[piece.columns] = solver.solution()
        return x


class _Solver:
    """The step of one piece. It keeps no copy of the program, unless a general solver needs one."""

    def __init__(
        self,
        build: Callable[[], tuple[ConicProgram, Affine]],
        penalty: float,
        tolerance: float,
        is_soft: Mask | None,
    ) -> None:
        self._build, self._penalty, self._tolerance = build, penalty, tolerance
        scaled, presolved, ports = self._reduced()
        program = presolved.program
        self._scaled, self._presolved = replace(scaled, program=NOTHING), replace(presolved, program=NOTHING)
        self._offset, self._constant, self._size = ports.offset, np.flatnonzero(~ports.varies), program.size
        cheapest = cheapest_bounds(program)
        self._fined = np.flatnonzero(~np.isnan(cheapest)), cheapest[~np.isnan(cheapest)]

        whole = program.subject_to(ports, 0.0, 0.0)
        block_of = independent_blocks(whole)
        is_left = ~np.isin(block_of, block_of[in_other_cones(whole)])
        self._general = [GeneralBlocks(program, ports, columns) for columns in bundles(block_of, ~is_left)]
        self._answers: list[tuple[Indices, Array]] = []
        self._closed: list[Separable | LinearStores] = []
        for kind in Separable, LinearStores:
            if is_soft is None or not is_left.any():
                break
            if (closed := kind(program, ports, block_of, is_soft)).is_solved.any():
                self._closed.append(closed)
                is_left &= ~closed.is_solved
        self._newton = (
            NewtonBlocks(whole, len(ports), np.flatnonzero(is_left), penalty) if is_left.any() else None
        )

    def _reduced(self) -> tuple[InUnits, Presolved, Affine]:
        program, ports = self._build()
        scaled = InUnits.of(program, ports.matrix)
        presolved = presolve(scaled.program)
        return scaled, presolved, presolved.reduce(scaled.reduce(ports))

    @cached_property
    def _for_failures(self) -> tuple[ConicProgram, Affine]:
        _, presolved, ports = self._reduced()
        return presolved.program, ports

    def weigh(self, weight: Array) -> None:
        self._weight, own = weight, weight[self._constant]
        self._held, self._constant_weight = self._constant[np.isinf(own)], np.where(np.isinf(own), 0.0, own)
        if self._newton:
            self._newton.weigh(weight)

    def step(self, target: Array, leeway: tuple[float, float]) -> tuple[Array, float]:
        duals, wanted, newton = np.zeros(len(target)), target - self._offset, self._newton
        if len(self._held) and exceeds(np.abs(wanted[self._held]), np.array(self._tolerance)).any():
            raise Infeasible
        roughness = newton.step(wanted, (self._tolerance, *leeway), duals) if newton else 0.0
        for closed in self._closed:
            closed.step(wanted, self._weight, self._tolerance, duals)
        duals[self._constant] = -self._constant_weight * wanted[self._constant]
        failed = (
            [GeneralBlocks(*self._for_failures, columns) for columns in newton.failures()] if newton else []
        )
        self._answers = [(part.columns, self._by(part, wanted, duals)) for part in [*self._general, *failed]]
        if newton and failed:
            newton.adopt(self._x(), duals)
        return duals, roughness

    def _by(self, part: GeneralBlocks, wanted: Array, duals: Array) -> Array:
        try:
            x, duals[part.ports] = part.step(wanted, self._weight, self._penalty)
        except Unsolved as failure:
            blamed = part.columns if failure.columns is None else part.columns[failure.columns]
            failure.columns = self._presolved.columns[blamed]
            raise
        return x

    def _x(self) -> Array:
        x = np.zeros(self._size)
        for solver in filter(None, [self._newton, *self._closed]):
            solver.copy_solution(x)
        for columns, values in self._answers:
            x[columns] = values
        return x

    def solution(self) -> Array:
        # A fine would turn the solver's last error into money.
        x, (fined, cheapest) = self._x(), self._fined
        x[fined] = np.where(np.abs(x[fined] - cheapest) <= self._tolerance, cheapest, x[fined])
        return self._scaled.restore(self._presolved.expand(x))
