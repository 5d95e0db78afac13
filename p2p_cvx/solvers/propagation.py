"""Tighten the bounds on variables by the rows that hold several."""

from __future__ import annotations

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.solvers.program import ConicProgram

PASSES = 3
"""Each carries a bound through one more row. Few templates define a quantity through a longer chain."""


def propagated(program: ConicProgram, least: Array, most: Array) -> tuple[Array, Array]:
    """Bounds that follow from these, each row taken by itself."""
    rows, least, most = program.rows.tocoo(), least.copy(), most.copy()
    row, column, factor = rows.row, rows.col, rows.data

    def others(terms: Array, endless: float) -> Array:
        """For each entry, the sum of the other terms in its row."""
        is_open = np.isinf(terms)
        finite = np.where(is_open, 0.0, terms)
        sums, opens = (np.bincount(row, values, rows.shape[0])[row] for values in (finite, is_open))
        return np.where(opens > is_open, endless, sums - finite)

    for _ in range(PASSES):
        ends = factor * least[column], factor * most[column]
        low = (program.lower[row] - others(np.maximum(*ends), np.inf)) / factor
        high = (program.upper[row] - others(np.minimum(*ends), -np.inf)) / factor
        np.maximum.at(least, column, np.where(factor > 0, low, high))
        np.minimum.at(most, column, np.where(factor > 0, high, low))
    return least, most
