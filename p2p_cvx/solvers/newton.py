"""Many small convex programs, each solved from where it last ended.

The method is the proximal method of multipliers with semismooth Newton steps, as in Hermans, Themelis
and Patrinos, "QPALM: A Newton-type Proximal Augmented Lagrangian Method for Quadratic Programs". From
one round to the next few constraints change sides, so a block mostly costs one solve with the factors that
it already has. A general solver cannot do that block by block.

A block minimises ½xᵀPx + qᵀx + Σ penalty/2 · dist²(value + multiplier/penalty, set). The values are its
variables and its rows, each with an interval, and its cones' points. A soft row has the caller's penalty and
no multiplier. All others are constraints.
"""

from __future__ import annotations

from typing import Any

from p2p_cvx.model.time import Array
from p2p_cvx.solvers import cone_terms
from p2p_cvx.solvers.block_arrays import Blocks, Cones, Work
from p2p_cvx.solvers.compiled import add_row, helper, kernel, row_times
from p2p_cvx.solvers.ldl import factorise, substitute

HARD_PENALTY = 1e5
"""Of constraints, where the soft rows have about 1. Its inverse damps the variables."""
QUICK_STEPS = 6
"""Newton steps at the first penalty. A block that needs more has moved far, and is quicker to solve with a
penalty that starts low."""
PENALTY_GROWTH = 30.0  # reaches the full penalty in four stages, each of which starts near its answer
MOST_STEPS = 400  # a block that needs more is degenerate, and goes to a general solver
INACTIVE = 1e30  # the inverse penalty of a row within its bounds; a finite one keeps the factors' pattern
LINE_STEPS, LINE_TOLERANCE = 60, 1e-9  # bisection alone would exhaust a float in so many
CURVED_LINE_TOLERANCE = 0.1  # among cones each trial costs a projection, and no length is exact
NEGLIGIBLE_STEP = 0.1  # of the tolerance; rounding can keep a cone's gradient from ever being small
SMALL_BLOCK, NEARLY_EXACT = 10, 10.0
"""With so few variables, or a tolerance within this factor of the finest, a rough answer saves nothing."""


@kernel
def solve_blocks(
    b: Blocks,
    cones: Cones | None,
    w: Work,
    span: tuple[int, int],
    accuracy: tuple[float, float, float],
    targets: Array,
    duals: Array,
    effort: Any,
) -> float:
    """Solve a span of blocks in place. `effort` gets each one's Newton steps, or -1 where it failed.

    `accuracy` is a tolerance, a share and a size. A block whose targets have moved by d is solved only to
    share · d · min(1, d / size), if that is more than the tolerance. Returns the largest error left so.
    """
    (finest, share, size), roughness = accuracy, 0.0
    for block in range(span[0], span[1]):
        r0, r1 = b.first_row[block], b.first_row[block + 1]
        may_be_rough = share > 0 and b.first_variable[block + 1] - b.first_variable[block] > SMALL_BLOCK
        moved = 0.0
        for r in range(r0, r1):
            if b.row_port[r] >= 0:
                b.limits.lower[r] = b.limits.upper[r] = target = targets[b.row_port[r]]
                weight = b.soft_penalty[r]
                if may_be_rough and weight > 0:
                    pull = weight * (row_times(b.rows, r, b.x, 0) - target) - b.limits.multiplier[r]
                    moved = max(moved, abs(pull) / max(weight, 1.0))
        tolerance, hard = share * moved * min(1.0, moved / size), PENALTY_GROWTH
        if tolerance < NEARLY_EXACT * finest:
            tolerance, hard = finest, HARD_PENALTY
        # The multipliers move about as far as the targets, which leaves an error of that over the penalty.
        while hard * tolerance < moved and hard < HARD_PENALTY:
            hard = min(hard * PENALTY_GROWTH, HARD_PENALTY)
        effort[block], error = _solve(b, cones, w, block, hard, tolerance)
        roughness = max(roughness, error if error > finest else 0.0)
        for r in range(r0, r1):
            if b.row_port[r] >= 0:
                duals[b.row_port[r]] = b.limits.multiplier[r]
    return roughness


@helper
def _solve(
    b: Blocks, cones: Cones | None, w: Work, block: int, hard: float, tolerance: float
) -> tuple[int, float]:
    """Returns the Newton steps that one block took, and the error that is left."""
    v0, v1 = b.first_variable[block], b.first_variable[block + 1]
    steps, softened, is_projected, is_conic = 0, False, False, False
    if cones is not None:
        is_conic = cones.first_cone[block] < cones.first_cone[block + 1]
    for j in range(v0, v1):
        w.centre[j - v0] = b.x[j]
    for _ in range(MOST_STEPS):
        is_stale = _evaluate(b, w, block, hard)
        if cones is not None:
            cone_terms.add_gradient(b, cones, w, block, hard, is_projected)
        steepest, is_projected = 0.0, False
        for j in range(v1 - v0):
            steepest = max(steepest, abs(w.gradient[j]))
        # One step is always taken, so that a method can converge far below `tolerance`.
        if steepest > tolerance or steps == 0:
            if is_stale or is_conic or b.factored_penalty[block] != hard:
                _refactor(b, cones, w, block, hard)
            steps += 1
            crossings, longest = _newton_step(b, cones, w, block, hard, is_conic)
            if crossings or (is_conic and longest > NEGLIGIBLE_STEP * tolerance):
                is_projected = softened or steps < QUICK_STEPS
                if not is_projected:
                    hard, softened = PENALTY_GROWTH, True
                continue
            steepest = 0.0
        error = max(steepest, _recentre(b, w, block, hard))
        if cones is not None:
            error = max(error, cone_terms.update_multipliers(cones, w, block))
        if error <= tolerance:
            return steps, error
        hard = min(hard * PENALTY_GROWTH, HARD_PENALTY)
    return -1, 0.0


@helper
def _evaluate(b: Blocks, w: Work, block: int, hard: float) -> bool:
    """The values and the gradient, without the cones. Returns whether the factors are out of date."""
    v0, v1, r0 = b.first_variable[block], b.first_variable[block + 1], b.first_row[block]
    damping, is_stale, bounds, limits = 1 / hard, False, b.bounds, b.limits
    for j in range(v0, v1):
        x = b.x[j]
        w.shifted[j - v0] = value = x + damping * bounds.multiplier[j]
        excess = _excess(value, bounds.lower[j], bounds.upper[j])
        w.gradient[j - v0] = (
            b.linear[j] + b.curvature[j] * x + damping * (x - w.centre[j - v0]) + hard * excess
        )
        is_stale |= (excess != 0) != bounds.was_active[j]
    if b.quadratic.starts[v0] < b.quadratic.starts[v1]:
        for j in range(v0, v1):
            w.gradient[j - v0] += row_times(b.quadratic, j, b.x, 0)
    for r in range(r0, b.first_row[block + 1]):
        shift, penalty = (
            (0.0, b.soft_penalty[r]) if b.soft_penalty[r] else (damping * limits.multiplier[r], hard)
        )
        w.value[r - r0] = value = shift + row_times(b.rows, r, b.x, 0)
        w.penalty[r - r0], side = penalty, _side(value, limits.lower[r], limits.upper[r])
        is_stale |= (side != 0) != limits.was_active[r]
        if side:
            add_row(b.rows, r, penalty * _excess(value, limits.lower[r], limits.upper[r]), w.gradient, v0)
    return is_stale


@helper
def _refactor(b: Blocks, cones: Cones | None, w: Work, block: int, hard: float) -> None:
    v0, r0, bounds, limits = b.first_variable[block], b.first_row[block], b.bounds, b.limits
    for j in range(v0, b.first_variable[block + 1]):
        bounds.was_active[j] = is_active = _excess(w.shifted[j - v0], bounds.lower[j], bounds.upper[j]) != 0
        b.inverse_pivot[b.variable_node[j]] = b.curvature[j] + 1 / hard + hard * is_active
    for r in range(r0, b.first_row[block + 1]):
        limits.was_active[r] = is_active = _side(w.value[r - r0], limits.lower[r], limits.upper[r]) != 0
        if b.row_node[r] >= 0:
            b.inverse_pivot[b.row_node[r]] = -1 / w.penalty[r - r0] if is_active else -INACTIVE
        elif is_active:
            p = b.rows.starts[r]
            b.inverse_pivot[b.variable_node[b.rows.indices[p]]] += w.penalty[r - r0] * b.rows.values[p] ** 2
    n0, n1 = b.first_node[block], b.first_node[block + 1]
    if cones is not None:
        cone_terms.add_curvature(b, cones, w, block)
    factorise(b.coupling, b.factor, b.factor_rows, b.inverse_pivot, n0, n1, w.scratch)
    b.factored_penalty[block] = hard


@helper
def _newton_step(
    b: Blocks, cones: Cones | None, w: Work, block: int, hard: float, is_conic: bool
) -> tuple[int, float]:
    """Returns how many sides a whole step changes, and its size. With none and no cones, it is exact."""
    v0, v1, bounds, limits = b.first_variable[block], b.first_variable[block + 1], b.bounds, b.limits
    r0, n0, n1 = b.first_row[block], b.first_node[block], b.first_node[block + 1]
    for j in range(v0, v1):
        w.scratch[b.variable_node[j] - n0] = -w.gradient[j - v0]
    substitute(b.factor, b.inverse_pivot, n0, n1, w.scratch)
    descent, longest, crossings = 0.0, 0.0, 0
    for j in range(v0, v1):
        w.step[j - v0] = change = w.scratch[b.variable_node[j] - n0]
        descent, longest = descent - change * w.gradient[j - v0], max(longest, abs(change))
        crossings = _moved(w, w.shifted, j - v0, change, bounds.lower[j], bounds.upper[j], hard, crossings)
    for k in range(n1 - n0):
        w.scratch[k] = 0.0
    for r in range(r0, b.first_row[block + 1]):
        change, penalty = row_times(b.rows, r, w.step, v0), w.penalty[r - r0]
        crossings = _moved(w, w.value, r - r0, change, limits.lower[r], limits.upper[r], penalty, crossings)
    length = _step_length(b, cones, w, block, crossings, descent, is_conic) if crossings or is_conic else 1.0
    for j in range(v0, v1):
        b.x[j] += length * w.step[j - v0]
    if cones is not None:
        cone_terms.advance(cones, w, block, length)
    return crossings, longest


@helper
def _moved(
    w: Work, values: Array, k: int, change: float, lower: float, upper: float, penalty: float, crossings: int
) -> int:
    """Take a full step with one value, note it if it changes sides, and return how many have."""
    start = values[k]
    values[k] = start + change
    if _side(start, lower, upper) == _side(start + change, lower, upper):
        return crossings
    for field, number in enumerate((start, change, lower, upper, penalty)):
        w.crossing[crossings, field] = number
    return crossings + 1


@helper
def _step_length(
    b: Blocks, cones: Cones | None, w: Work, block: int, crossings: int, descent: float, is_conic: bool
) -> float:
    """Where the slope along a Newton step is zero. It is linear but for cones, and sides that change."""
    short, long, length, first_slope, first_rise = 0.0, 1.0, 1.0, 0.0, 0.0
    if cones is not None:
        first_slope, first_rise = cone_terms.aim(b, cones, w, block)
    for trial in range(LINE_STEPS):
        slope, rise = (length - 1) * descent, descent
        if cones is not None:
            new_slope, new_rise = cone_terms.slope_at(cones, w, block, length)
            slope += new_slope - first_slope - length * first_rise
            rise += new_rise - first_rise
        for k in range(crossings):
            start, change, penalty = w.crossing[k, 0], w.crossing[k, 1], w.crossing[k, 4]
            before = _excess(start, w.crossing[k, 2], w.crossing[k, 3])
            after = _excess(start + length * change, w.crossing[k, 2], w.crossing[k, 3])
            slope += penalty * change * (after - (before + length * change if before else 0.0))
            rise += penalty * change**2 * ((after != 0) - (before != 0))
        is_level = abs(slope) <= (CURVED_LINE_TOLERANCE if is_conic else LINE_TOLERANCE) * descent
        if is_level or (length == 1 and slope < 0) or trial == LINE_STEPS - 1:
            break
        short, long = (length, long) if slope < 0 else (short, length)
        length -= slope / rise
        if not short < length < long:
            length = (short + long) / 2
    return length


@helper
def _recentre(b: Blocks, w: Work, block: int, hard: float) -> float:
    """Move the multipliers and the centre to this minimum. Returns the largest error that it had."""
    v0, r0, moved, bounds, limits = b.first_variable[block], b.first_row[block], 0.0, b.bounds, b.limits
    for r in range(r0, b.first_row[block + 1]):
        dual = w.penalty[r - r0] * _excess(w.value[r - r0], limits.lower[r], limits.upper[r])
        moved = max(moved, 0.0 if b.soft_penalty[r] else abs(dual - limits.multiplier[r]))
        limits.multiplier[r] = dual
    for j in range(v0, b.first_variable[block + 1]):
        dual = hard * _excess(w.shifted[j - v0], bounds.lower[j], bounds.upper[j])
        moved = max(moved, abs(dual - bounds.multiplier[j]), abs(b.x[j] - w.centre[j - v0]))
        bounds.multiplier[j], w.centre[j - v0] = dual, b.x[j]
    return moved / hard


@helper
def _side(value: float, lower: float, upper: float) -> int:
    """Which bound pushes back: -1, 0 or 1. An equality always does."""
    return 1 if lower == upper else (value > upper) - (value < lower)


@helper
def _excess(value: float, lower: float, upper: float) -> float:
    return value - min(max(value, lower), upper)
