"""Bring a program's numbers near 1, where a solver's absolute tolerances make sense."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.solvers.backends import Optimum
from p2p_cvx.solvers.program import Affine, ConicProgram

FAR = 1e6
"""A bound of this size or more may well stand for "no limit"."""
SMALLEST, LARGEST = 1e-2, 1e3
"""Typical numbers in this range need no scaling."""
ROUNDING = 1e-12
"""Of the largest of some numbers, or of 1 if that is less: smaller ones are zeros."""


@dataclass(frozen=True, eq=False)
class Rescaled:
    """A program in variables x / `size`, with its cost divided by `size` · `price`."""

    program: ConicProgram
    size: float = 1.0
    price: float = 1.0

    @classmethod
    def of(cls, program: ConicProgram) -> Rescaled:
        size = _factor(np.concatenate([program.lower, program.upper, program.conic.offset]))
        price = _factor(program.linear if program.linear.any() else size * program.quadratic.data)
        if size == price == 1:
            return cls(program)
        scaled = program.replace(
            quadratic=program.quadratic * (size / price),
            linear=program.linear / price,
            lower=program.lower / size,
            upper=program.upper / size,
            conic=Affine(program.conic.matrix, program.conic.offset / size),
        )
        return cls(scaled, size, price)

    def restore(self, optimum: Optimum) -> Optimum:
        return Optimum(self.size * optimum.x, self.price * optimum.multipliers)


def without_far_bounds(program: ConicProgram, far: float) -> tuple[ConicProgram, int]:
    """The program without upper bounds from `far` up and lower ones from −`far` down, and their number."""
    free = program.lower < program.upper
    high, low = (free & (ends >= far) & np.isfinite(ends) for ends in (program.upper, -program.lower))
    if not (high.any() or low.any()):
        return program, 0
    lower, upper = np.where(low, -np.inf, program.lower), np.where(high, np.inf, program.upper)
    return program.replace(lower=lower, upper=upper), int(high.sum() + low.sum())


def _factor(values: Array) -> float:
    """The upper quartile of the sizes, unless that is ordinary. Small numbers matter less than large ones."""
    sizes = np.abs(values[np.isfinite(values)])
    sizes = sizes[sizes > ROUNDING * min(sizes.max(initial=0.0), 1.0)]
    if not len(sizes):
        return 1.0
    typical = float(np.partition(sizes, place := 3 * len(sizes) // 4)[place])
    return 1.0 if SMALLEST <= typical <= LARGEST else typical
