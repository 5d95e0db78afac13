"""Put an agent's quantities in the place of the variables that stand for them in its terms.

A term thus adds only its own variables and rows to the player's program, and a price on a flow adds none.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.program import Affine, ConicProgram, stacked, summing


class Substitution:
    """The variables that are replaced keep their places, and are held at zero.

    Args:
        pairs: Some variables' places, and their values as a map of the others.
    """

    def __init__(self, pairs: Iterable[tuple[Indices, Affine]], size: int) -> None:
        self._pairs, self._size = list(pairs), size

    @cached_property
    def _columns(self) -> Indices:
        return np.concatenate([places for places, _ in self._pairs])

    @cached_property
    def _whole(self) -> Affine:
        values = stacked([values for _, values in self._pairs]).combined(summing(self._columns, self._size))
        kept = np.ones(self._size)
        kept[self._columns] = 0
        return Affine(sp.csr_array(values.matrix + sp.diags_array(kept)), values.offset)

    def filled(self, x: Array) -> Array:
        """All variables, given those that the program decides."""
        return self._whole(x) if self._pairs else x

    def substituted(self, program: ConicProgram) -> ConicProgram:
        """Its rows keep their order, and those that hold the replaced variables at zero follow."""
        if not self._pairs:
            return program
        matrix, offset = self._whole.matrix, self._whole.offset
        shift = program.rows @ offset
        reduced = program.replace(
            quadratic=sp.csr_array(matrix.T @ program.quadratic @ matrix),
            linear=matrix.T @ (program.linear + program.quadratic @ offset),
            constant=program.cost(offset),
            rows=program.rows @ matrix,
            lower=program.lower - shift,
            upper=program.upper - shift,
            conic=Affine(program.conic.matrix @ matrix, program.conic(offset)),
        )
        replaced = sp.eye_array(program.size, format="csr")[self._columns]
        return reduced.subject_to(Affine.linear(replaced), 0.0, 0.0)
