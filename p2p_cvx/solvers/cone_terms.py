"""The cones' part in each stage of the Newton kernel. Cone c of a block has the row c − c₀ in `Work`."""

from __future__ import annotations

import numpy as np

from p2p_cvx.solvers.block_arrays import CHANGE, PENALTY, Blocks, Cones, Work
from p2p_cvx.solvers.compiled import add_row, helper, row_times
from p2p_cvx.solvers.projections import BEND, DERIVATIVE, EXCESS, project

CONE_PENALTY = 1e3
"""A straight step leaves a curved face, so a higher penalty would allow only short ones."""
LEAST_BEND, MOST_BEND, STIFFER, STIFFEST = 1e-3, 0.03, 10.0, 1e6
"""A multiplier's error shrinks by the factor `BEND` at each update. Where that is too slow, as it is for
large numbers, the cone's penalty rises."""


@helper
def add_gradient(b: Blocks, cones: Cones, w: Work, block: int, hard: float, is_projected: bool) -> None:
    """A Newton step leaves its end point projected."""
    c0 = cones.first_cone[block]
    for c in range(c0, cones.first_cone[block + 1]):
        k = c - c0
        if not is_projected:
            w.point[k, PENALTY] = penalty = min(hard, CONE_PENALTY) * cones.stiffening[c]
            for i in range(3):
                shift = cones.offset[3 * c + i] + cones.multiplier[3 * c + i] / penalty
                w.point[k, i] = shift + row_times(cones.rows, 3 * c + i, b.x, 0)
            project(cones.kind[c], cones.power[c], w.point[k, 0], w.point[k, 1], w.point[k, 2], w.record, k)
        for i in range(3):
            dual = w.point[k, PENALTY] * w.record[k, EXCESS + i]
            add_row(cones.rows, 3 * c + i, dual, w.gradient, b.first_variable[block])


@helper
def add_curvature(b: Blocks, cones: Cones, w: Work, block: int) -> None:
    """To the Newton matrix: `coupling`, and the diagonal that stands in `inverse_pivot`."""
    rows, c0 = cones.rows, cones.first_cone[block]
    for p in range(b.coupling.starts[b.first_node[block]], b.coupling.starts[b.first_node[block + 1]]):
        b.coupling.values[p] = cones.coupling[p]
    for c in range(c0, cones.first_cone[block + 1]):
        pair = np.int64(cones.first_pair[c])
        for i in range(3):
            for p in range(rows.starts[3 * c + i], rows.starts[3 * c + i + 1]):
                for j in range(3):
                    weight = (
                        w.point[c - c0, PENALTY] * w.record[c - c0, DERIVATIVE + 3 * i + j] * rows.values[p]
                    )
                    for q in range(rows.starts[3 * c + j], rows.starts[3 * c + j + 1]):
                        if rows.indices[p] == rows.indices[q]:
                            b.inverse_pivot[b.variable_node[rows.indices[p]]] += weight * rows.values[q]
                        elif cones.pair_place[pair] >= 0:
                            b.coupling.values[cones.pair_place[pair]] += weight * rows.values[q]
                        pair += 1


@helper
def aim(b: Blocks, cones: Cones, w: Work, block: int) -> tuple[float, float]:
    """Note how a whole step changes each point. Returns what `slope_at` would for the length 0."""
    c0, c1 = cones.first_cone[block], cones.first_cone[block + 1]
    for c in range(c0, c1):
        for i in range(3):
            w.point[c - c0, CHANGE + i] = row_times(cones.rows, 3 * c + i, w.step, b.first_variable[block])
    return _slope(w, c1 - c0)


@helper
def slope_at(cones: Cones, w: Work, block: int, length: float) -> tuple[float, float]:
    """The cones' part of the slope at this length along the step, and of that slope's rise."""
    c0, c1, point = cones.first_cone[block], cones.first_cone[block + 1], w.point
    for c in range(c0, c1):
        k = c - c0
        x, y = point[k, 0] + length * point[k, CHANGE], point[k, 1] + length * point[k, CHANGE + 1]
        project(cones.kind[c], cones.power[c], x, y, point[k, 2] + length * point[k, CHANGE + 2], w.record, k)
    return _slope(w, c1 - c0)


@helper
def advance(cones: Cones, w: Work, block: int, length: float) -> None:
    for k in range(cones.first_cone[block + 1] - cones.first_cone[block]):
        for i in range(3):
            w.point[k, i] += length * w.point[k, CHANGE + i]


@helper
def update_multipliers(cones: Cones, w: Work, block: int) -> float:
    """Returns the largest error that the cones had."""
    error, c0 = 0.0, cones.first_cone[block]
    for c in range(c0, cones.first_cone[block + 1]):
        penalty, bend = w.point[c - c0, PENALTY], w.record[c - c0, BEND]
        for i in range(3):
            dual = penalty * w.record[c - c0, EXCESS + i]
            error = max(error, abs(dual - cones.multiplier[3 * c + i]) / penalty)
            cones.multiplier[3 * c + i] = dual
        change = STIFFER if bend > MOST_BEND else 1 / STIFFER if bend < LEAST_BEND else 1.0
        cones.stiffening[c] = min(max(cones.stiffening[c] * change, 1.0), STIFFEST)
    return error


@helper
def _slope(w: Work, count: int) -> tuple[float, float]:
    slope = rise = 0.0
    for k in range(count):
        for i in range(3):
            pull = w.point[k, PENALTY] * w.point[k, CHANGE + i]
            slope += pull * w.record[k, EXCESS + i]
            for j in range(3):
                rise += pull * w.record[k, DERIVATIVE + 3 * i + j] * w.point[k, CHANGE + j]
    return slope, rise
