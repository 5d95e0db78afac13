"""LDLᵀ of one diagonal block, nodes n0 to n1, of a quasi-definite matrix whose pattern is known."""

from __future__ import annotations

from p2p_cvx.model.time import Array
from p2p_cvx.solvers.compiled import Sparse, helper


@helper
def factorise(
    matrix: Sparse, factor: Sparse, by_row: Sparse, pivots: Array, n0: int, n1: int, column: Array
) -> None:
    """A row at a time. `pivots` comes with the diagonal and leaves with 1/D; `column` stays zero."""
    for k in range(n0, n1):
        for p in range(matrix.starts[k], matrix.starts[k + 1]):
            column[matrix.indices[p] - n0] = matrix.values[p]
        pivot = pivots[k]
        for p in range(by_row.starts[k], by_row.starts[k + 1]):
            j, place = by_row.indices[p], by_row.values[p]
            entry = column[j - n0]
            column[j - n0] = 0.0
            for above in range(factor.starts[j], place):
                column[factor.indices[above] - n0] -= factor.values[above] * entry
            factor.values[place] = entry * pivots[j]
            pivot -= entry * factor.values[place]
        pivots[k] = 1 / pivot


@helper
def substitute(factor: Sparse, inverse_pivot: Array, n0: int, n1: int, vector: Array) -> None:
    """Solve in place."""
    for j in range(n0, n1):
        entry = vector[j - n0]
        for p in range(factor.starts[j], factor.starts[j + 1]):
            vector[factor.indices[p] - n0] -= factor.values[p] * entry
    for j in range(n1 - 1, n0 - 1, -1):
        entry = vector[j - n0] * inverse_pivot[j]
        for p in range(factor.starts[j], factor.starts[j + 1]):
            entry -= factor.values[p] * vector[factor.indices[p] - n0]
        vector[j - n0] = entry
