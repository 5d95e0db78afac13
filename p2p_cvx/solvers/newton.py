"""Many small quadratic programs, each solved exactly from where it last ended.

The method is the proximal method of multipliers with semismooth Newton steps, as in Hermans, Themelis
and Patrinos, "QPALM: A Newton-type Proximal Augmented Lagrangian Method for Quadratic Programs". From
one round to the next few constraints change sides, so a block mostly costs one solve with the factors that
it already has. A general solver cannot do that block by block.

A block minimises ½xᵀPx + qᵀx + Σ stiffness/2 · dist²(row·x + multiplier/stiffness, [lower, upper]).
A soft row has the caller's stiffness and no multiplier. A hard row is a constraint.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from p2p_cvx.model.time import Array

STIFFNESS = 1e5
"""Of hard rows, where the soft ones have about 1. Its inverse damps the variables."""
QUICK_STEPS = 6
"""Newton steps at full stiffness. After them, the block is solved soft first and then stiffened."""
STIFFENING = 30.0
MOST_STEPS = 400
SLACK = 1e30
"""The compliance of a row that holds no force."""

kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "arcp", "nsz"})


class Sparse(NamedTuple):
    starts: Any
    indices: Any
    values: Any


class Blocks(NamedTuple):
    """Independent programs. Each owns a run of variables, of rows and of nodes.

    The nodes are the variables and the rows of several variables, in the order of elimination.
    """

    first_variable: Any
    first_row: Any
    first_node: Any
    variable_node: Any
    row_node: Any  # -1 for a row of one variable, which only adds to that variable's diagonal
    quadratic: Sparse
    curvature: Array  # the diagonal of `quadratic`
    linear: Array
    rows: Sparse
    lower: Array
    upper: Array
    softness: Array  # a soft row's stiffness, or 0 for a hard row
    coupling: Sparse  # the Newton matrix above its diagonal, by column
    factor: Sparse  # L of its LDLᵀ, by column
    factor_rows: Sparse  # L by row; the values are places in `factor`
    inverse_pivot: Array
    factored_side: Any  # the side of each row when its block was last factored
    factored_stiffness: Array
    x: Array
    multiplier: Array


@kernel
def solve_blocks(b: Blocks, begin: int, end: int, tolerance: float, effort: Any) -> None:
    """Solve some blocks in place. `effort` gets each one's Newton steps, or -1 where it failed."""
    size = 0
    for block in range(begin, end):
        size = max(size, np.int64(b.first_node[block + 1] - b.first_node[block]))
        size = max(size, np.int64(b.first_row[block + 1] - b.first_row[block]))
    gradient, centre, step, scratch = np.empty(size), np.empty(size), np.empty(size), np.zeros(size)
    value, change, stiffness = np.empty(size), np.empty(size), np.empty(size)
    side, crossing = np.empty(size, np.int8), np.empty(size, np.int64)

    for block in range(begin, end):
        v0, v1 = b.first_variable[block], b.first_variable[block + 1]
        r0, r1 = b.first_row[block], b.first_row[block + 1]
        n0, n1 = b.first_node[block], b.first_node[block + 1]
        hard, steps, softened = STIFFNESS, 0, False
        effort[block] = -1
        for j in range(v0, v1):
            centre[j - v0] = b.x[j]

        for _ in range(MOST_STEPS):
            # The forces in the rows, and the gradient.
            for j in range(v0, v1):
                total = b.linear[j] + (b.x[j] - centre[j - v0]) / hard
                for p in range(b.quadratic.starts[j], b.quadratic.starts[j + 1]):
                    total += b.quadratic.values[p] * b.x[b.quadratic.indices[p]]
                gradient[j - v0] = total
            stale = b.factored_stiffness[block] != hard
            for r in range(r0, r1):
                total = 0.0 if b.softness[r] else b.multiplier[r] / hard
                for p in range(b.rows.starts[r], b.rows.starts[r + 1]):
                    total += b.rows.values[p] * b.x[b.rows.indices[p]]
                value[r - r0], stiffness[r - r0] = total, b.softness[r] or hard
                side[r - r0] = _side(total, b.lower[r], b.upper[r])
                stale |= (side[r - r0] == 0) != (b.factored_side[r] == 0)
                if side[r - r0]:
                    force = stiffness[r - r0] * _excess(total, b.lower[r], b.upper[r])
                    for p in range(b.rows.starts[r], b.rows.starts[r + 1]):
                        gradient[b.rows.indices[p] - v0] += b.rows.values[p] * force
            steepest = 0.0
            for j in range(v1 - v0):
                steepest = max(steepest, abs(gradient[j]))

            if steepest > tolerance:
                steps += 1
                if stale:
                    for j in range(v0, v1):
                        b.inverse_pivot[b.variable_node[j]] = b.curvature[j] + 1 / hard
                    for r in range(r0, r1):
                        b.factored_side[r] = side[r - r0]
                        if b.row_node[r] >= 0:
                            b.inverse_pivot[b.row_node[r]] = (
                                -1 / stiffness[r - r0] if side[r - r0] else -SLACK
                            )
                        elif side[r - r0]:
                            p = b.rows.starts[r]
                            node = b.variable_node[b.rows.indices[p]]
                            b.inverse_pivot[node] += stiffness[r - r0] * b.rows.values[p] ** 2
                    _factorise(b.coupling, b.factor, b.factor_rows, b.inverse_pivot, n0, n1, scratch)
                    b.factored_stiffness[block] = hard
                for j in range(v0, v1):
                    scratch[b.variable_node[j] - n0] = -gradient[j - v0]
                _substitute(b.factor, b.inverse_pivot, n0, n1, scratch)
                descent = 0.0
                for j in range(v0, v1):
                    step[j - v0] = scratch[b.variable_node[j] - n0]
                    descent -= step[j - v0] * gradient[j - v0]
                for k in range(n1 - n0):
                    scratch[k] = 0.0

                crossings = 0
                for r in range(r0, r1):
                    total = 0.0
                    for p in range(b.rows.starts[r], b.rows.starts[r + 1]):
                        total += b.rows.values[p] * step[b.rows.indices[p] - v0]
                    change[r - r0] = total
                    if _side(value[r - r0] + total, b.lower[r], b.upper[r]) != side[r - r0]:
                        crossing[crossings] = r - r0
                        crossings += 1
                length = 1.0
                if crossings:
                    moved = crossing[:crossings]
                    length = _step_length(
                        descent, moved, value, change, stiffness, b.lower[r0:], b.upper[r0:]
                    )
                for j in range(v0, v1):
                    b.x[j] += length * step[j - v0]
                if crossings:
                    if steps >= QUICK_STEPS and not softened:
                        hard, softened = STIFFENING, True
                    continue
                for r in range(r1 - r0):
                    value[r] += change[r]

            # This stiffness has its minimum: move the multipliers and the centre there.
            error = 0.0
            for r in range(r0, r1):
                force = stiffness[r - r0] * _excess(value[r - r0], b.lower[r], b.upper[r])
                if not b.softness[r]:
                    error = max(error, abs(force - b.multiplier[r]))
                b.multiplier[r] = force
            for j in range(v0, v1):
                error = max(error, abs(b.x[j] - centre[j - v0]))
                centre[j - v0] = b.x[j]
            if error <= tolerance * hard:
                effort[block] = steps
                break
            hard = min(hard * STIFFENING, STIFFNESS)


@kernel
def _side(value: float, lower: float, upper: float) -> int:
    """Which bound pushes back: -1, 0 or 1. An equality always does."""
    return 1 if value > upper or lower == upper else -1 if value < lower else 0


@kernel
def _excess(value: float, lower: float, upper: float) -> float:
    return value - min(max(value, lower), upper)


@kernel
def _factorise(
    matrix: Sparse, factor: Sparse, by_row: Sparse, pivots: Array, n0: int, n1: int, column: Array
) -> None:
    """LDLᵀ, a row at a time. `pivots` comes with the diagonal and leaves with 1/D; `column` stays zero."""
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


@kernel
def _substitute(factor: Sparse, inverse_pivot: Array, n0: int, n1: int, vector: Array) -> None:
    for j in range(n0, n1):
        entry = vector[j - n0]
        for p in range(factor.starts[j], factor.starts[j + 1]):
            vector[factor.indices[p] - n0] -= factor.values[p] * entry
    for j in range(n1 - 1, n0 - 1, -1):
        entry = vector[j - n0] * inverse_pivot[j]
        for p in range(factor.starts[j], factor.starts[j + 1]):
            entry -= factor.values[p] * vector[factor.indices[p] - n0]
        vector[j - n0] = entry


@kernel
def _step_length(
    descent: float, crossing: Any, value: Array, change: Array, stiffness: Array, lower: Array, upper: Array
) -> float:
    """Where the slope along a Newton step is zero. It is linear but for the rows that change sides."""
    short, long, length = 0.0, 1.0, 1.0
    for _ in range(60):
        slope, rise = (length - 1) * descent, descent
        for r in crossing:
            before = _excess(value[r], lower[r], upper[r])
            after = _excess(value[r] + length * change[r], lower[r], upper[r])
            expected = before + length * change[r] if before else 0.0
            slope += stiffness[r] * change[r] * (after - expected)
            rise += stiffness[r] * change[r] ** 2 * ((after != 0) - (before != 0))
        if abs(slope) <= 1e-9 * descent or (length == 1 and slope < 0):
            break
        short, long = (length, long) if slope < 0 else (short, length)
        length -= slope / rise
        if not short < length < long:
            length = (short + long) / 2
    return length
