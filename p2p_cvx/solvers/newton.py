"""Many small quadratic programs, each solved exactly from where it last ended.

The method is the proximal method of multipliers with semismooth Newton steps, as in Hermans, Themelis
and Patrinos, "QPALM: A Newton-type Proximal Augmented Lagrangian Method for Quadratic Programs". From
one round to the next few constraints change sides, so a block mostly costs one solve with the factors that
it already has. A general solver cannot do that block by block.

A block minimises ½xᵀPx + qᵀx + Σ penalty/2 · dist²(row·x + multiplier/penalty, [lower, upper]).
A soft row has the caller's penalty and no multiplier. A hard row is a constraint.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.solvers.compiled import Sparse, helper, kernel
from p2p_cvx.solvers.ldl import factorise, substitute

HARD_PENALTY = 1e5
"""Of hard rows, where the soft ones have about 1. Its inverse damps the variables."""
QUICK_STEPS = 6
"""Newton steps at the full penalty. A block that needs more has moved far, and is quicker to solve with a
penalty that starts low."""
PENALTY_GROWTH = 30.0  # reaches the full penalty in four stages, each of which starts near its answer
MOST_STEPS = 400  # a block that needs more is degenerate, and goes to a general solver
INACTIVE = 1e30  # the inverse penalty of a row within its bounds; a finite one keeps the factors' pattern
LINE_STEPS, LINE_TOLERANCE = 60, 1e-9  # bisection alone would exhaust a float in so many


class Blocks(NamedTuple):
    """Independent programs. Each owns a run of variables, of rows and of nodes.

    The nodes are the variables and the rows of several variables, in the order of elimination.
    """

    first_variable: Any
    first_row: Any
    first_node: Any
    variable_node: Any
    row_port: Any  # the port that a row stands for, or -1
    row_node: Any  # -1 for a row of one variable, which only adds to that variable's diagonal
    quadratic: Sparse
    curvature: Array  # the diagonal of `quadratic`
    linear: Array
    rows: Sparse
    lower: Array
    upper: Array
    soft_penalty: Array  # a soft row's penalty, or 0 for a hard row
    coupling: Sparse  # the Newton matrix above its diagonal, by column
    factor: Sparse  # L of its LDLᵀ, by column
    factor_rows: Sparse  # L by row; the values are places in `factor`
    inverse_pivot: Array
    factored_side: Any  # the side of each row when its block was last factored
    factored_penalty: Array
    x: Array
    multiplier: Array


class Work(NamedTuple):
    """Room for one block: by variable, by node (`scratch`, kept at zero) and by row."""

    gradient: Array
    centre: Array
    step: Array
    scratch: Array
    value: Array
    change: Array
    penalty: Array
    side: Any
    crossing: Any

    @classmethod
    def of_size(cls, size: int) -> Work:
        return cls(*np.zeros((7, size)), np.zeros(size, np.int8), np.zeros(size, np.uint32))  # type: ignore[call-arg]


@kernel
def solve_blocks(
    b: Blocks, w: Work, begin: int, end: int, tolerance: float, targets: Array, duals: Array, effort: Any
) -> None:
    """Solve some blocks in place. `effort` gets each one's Newton steps, or -1 where it failed."""
    for block in range(begin, end):
        v0, v1 = b.first_variable[block], b.first_variable[block + 1]
        r0, r1 = b.first_row[block], b.first_row[block + 1]
        hard, steps, softened = HARD_PENALTY, 0, False
        effort[block] = -1
        for j in range(v0, v1):
            w.centre[j - v0] = b.x[j]
        for r in range(r0, r1):
            if b.row_port[r] >= 0:
                b.lower[r] = b.upper[r] = targets[b.row_port[r]]
        for _ in range(MOST_STEPS):
            steepest, sides_changed = _evaluate(b, w, v0, v1, r0, r1, hard)
            # One step is always taken, so that a method can converge far below `tolerance`.
            if steepest > tolerance or steps == 0:
                if sides_changed or b.factored_penalty[block] != hard:
                    _refactor(b, w, block, hard)
                steps += 1
                if not _newton_step(b, w, block):
                    if steps >= QUICK_STEPS and not softened:
                        hard, softened = PENALTY_GROWTH, True
                    continue
            if _recentre(b, w, v0, v1, r0, r1) <= tolerance * hard:
                effort[block] = steps
                break
            hard = min(hard * PENALTY_GROWTH, HARD_PENALTY)
        for r in range(r0, r1):
            if b.row_port[r] >= 0:
                duals[b.row_port[r]] = b.multiplier[r]


@helper
def _evaluate(b: Blocks, w: Work, v0: int, v1: int, r0: int, r1: int, hard: float) -> tuple[float, bool]:
    """The rows' values and the gradient. Returns its size, and whether the factors are out of date."""
    damping, sides_changed, steepest = 1 / hard, False, 0.0
    for j in range(v0, v1):
        total = b.linear[j] + damping * (b.x[j] - w.centre[j - v0])
        for p in range(b.quadratic.starts[j], b.quadratic.starts[j + 1]):
            total += b.quadratic.values[p] * b.x[b.quadratic.indices[p]]
        w.gradient[j - v0] = total
    for r in range(r0, r1):
        first, last = b.rows.starts[r], b.rows.starts[r + 1]
        value, penalty = (0.0, b.soft_penalty[r]) if b.soft_penalty[r] else (damping * b.multiplier[r], hard)
        for p in range(first, last):
            value += b.rows.values[p] * b.x[b.rows.indices[p]]
        side = _side(value, b.lower[r], b.upper[r])
        w.value[r - r0], w.penalty[r - r0], w.side[r - r0] = value, penalty, side
        sides_changed |= (side == 0) != (b.factored_side[r] == 0)
        dual = penalty * _excess(value, b.lower[r], b.upper[r])
        for p in range(first, last):
            w.gradient[b.rows.indices[p] - v0] += b.rows.values[p] * dual
    for j in range(v1 - v0):
        steepest = max(steepest, abs(w.gradient[j]))
    return steepest, sides_changed


@helper
def _refactor(b: Blocks, w: Work, block: int, hard: float) -> None:
    r0 = b.first_row[block]
    for j in range(b.first_variable[block], b.first_variable[block + 1]):
        b.inverse_pivot[b.variable_node[j]] = b.curvature[j] + 1 / hard
    for r in range(r0, b.first_row[block + 1]):
        b.factored_side[r] = w.side[r - r0]
        if b.row_node[r] >= 0:
            b.inverse_pivot[b.row_node[r]] = -1 / w.penalty[r - r0] if w.side[r - r0] else -INACTIVE
        elif w.side[r - r0]:
            p = b.rows.starts[r]
            b.inverse_pivot[b.variable_node[b.rows.indices[p]]] += w.penalty[r - r0] * b.rows.values[p] ** 2
    n0, n1 = b.first_node[block], b.first_node[block + 1]
    factorise(b.coupling, b.factor, b.factor_rows, b.inverse_pivot, n0, n1, w.scratch)
    b.factored_penalty[block] = hard


@helper
def _newton_step(b: Blocks, w: Work, block: int) -> bool:
    """Take one. Returns whether it reached the minimum, as it does if no row changes sides."""
    v0, v1 = b.first_variable[block], b.first_variable[block + 1]
    r0, n0, n1 = b.first_row[block], b.first_node[block], b.first_node[block + 1]
    for j in range(v0, v1):
        w.scratch[b.variable_node[j] - n0] = -w.gradient[j - v0]
    substitute(b.factor, b.inverse_pivot, n0, n1, w.scratch)
    descent, crossings = 0.0, 0
    for j in range(v0, v1):
        w.step[j - v0] = w.scratch[b.variable_node[j] - n0]
        descent -= w.step[j - v0] * w.gradient[j - v0]
    for k in range(n1 - n0):
        w.scratch[k] = 0.0
    for r in range(r0, b.first_row[block + 1]):
        change = 0.0
        for p in range(b.rows.starts[r], b.rows.starts[r + 1]):
            change += b.rows.values[p] * w.step[b.rows.indices[p] - v0]
        w.change[r - r0] = change
        w.value[r - r0] += change
        if _side(w.value[r - r0], b.lower[r], b.upper[r]) != w.side[r - r0]:
            w.crossing[crossings] = r
            crossings += 1
    length = _step_length(b, w, r0, crossings, descent) if crossings else 1.0
    for j in range(v0, v1):
        b.x[j] += length * w.step[j - v0]
    return crossings == 0


@helper
def _step_length(b: Blocks, w: Work, r0: int, crossings: int, descent: float) -> float:
    """Where the slope along a Newton step is zero. It is linear but for the rows that change sides."""
    short, long, length = 0.0, 1.0, 1.0
    for _ in range(LINE_STEPS):
        slope, rise = (length - 1) * descent, descent
        for k in range(crossings):
            r = w.crossing[k]
            change, penalty = w.change[r - r0], w.penalty[r - r0]
            start, pushed = w.value[r - r0] - change, w.side[r - r0] != 0
            after = _excess(start + length * change, b.lower[r], b.upper[r])
            expected = _excess(start, b.lower[r], b.upper[r]) + length * change if pushed else 0.0
            slope += penalty * change * (after - expected)
            rise += penalty * change**2 * ((after != 0) - pushed)
        if abs(slope) <= LINE_TOLERANCE * descent or (length == 1 and slope < 0):
            break
        short, long = (length, long) if slope < 0 else (short, length)
        length -= slope / rise
        if not short < length < long:
            length = (short + long) / 2
    return length


@helper
def _recentre(b: Blocks, w: Work, v0: int, v1: int, r0: int, r1: int) -> float:
    """Move the multipliers and the centre to this minimum, and return how far that was."""
    moved = 0.0
    for r in range(r0, r1):
        dual = w.penalty[r - r0] * _excess(w.value[r - r0], b.lower[r], b.upper[r])
        moved = max(moved, 0.0 if b.soft_penalty[r] else abs(dual - b.multiplier[r]))
        b.multiplier[r] = dual
    for j in range(v0, v1):
        moved = max(moved, abs(b.x[j] - w.centre[j - v0]))
        w.centre[j - v0] = b.x[j]
    return moved


@helper
def _side(value: float, lower: float, upper: float) -> int:
    """Which bound pushes back: -1, 0 or 1. An equality always does."""
    return 1 if lower == upper else (value > upper) - (value < lower)


@helper
def _excess(value: float, lower: float, upper: float) -> float:
    return value - min(max(value, lower), upper)
