"""The arrays that the Newton kernel works on. `blocks.py` fills them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.solvers.compiled import Sparse
from p2p_cvx.solvers.projections import RECORD

CHANGE, PENALTY = 3, 6
"""Places in a row of `Work.point`, after the point itself."""


class Intervals(NamedTuple):
    """Constraints lower ≤ value ≤ upper. `was_active` is as it was when their block was last factored."""

    lower: Array
    upper: Array
    multiplier: Array
    was_active: Any


class Cones(NamedTuple):
    """Cones of three rows. Each one's point is `rows` · x + `offset`."""

    first_cone: Any  # by block
    kind: Any
    power: Array
    rows: Sparse
    offset: Array
    multiplier: Array
    stiffening: Array  # a factor on its penalty
    first_pair: Any
    pair_place: Any  # for each two entries of a cone's rows: a place in `coupling`, or -1 if it needs none
    coupling: Array  # the values of the blocks' `coupling` without the cones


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
    quadratic: Sparse  # without its diagonal
    curvature: Array  # that diagonal
    linear: Array
    bounds: Intervals
    rows: Sparse
    limits: Intervals
    soft_penalty: Array  # a soft row's penalty, or 0 for a hard row
    coupling: Sparse  # the Newton matrix above its diagonal, by column
    factor: Sparse  # L of its LDLᵀ, by column
    factor_rows: Sparse  # L by row; the values are places in `factor`
    inverse_pivot: Array
    factored_penalty: Array
    x: Array


class Work(NamedTuple):
    """Room for one block."""

    gradient: Array
    centre: Array
    step: Array
    shifted: Array  # each variable plus its multiplier over the penalty
    scratch: Array  # by node, and kept at zero
    value: Array  # each row's, shifted likewise
    penalty: Array
    crossing: Array  # for each interval whose side a step changes: value, change, bounds and penalty
    point: Array  # each cone's, shifted likewise; its change; and its penalty
    record: Array

    @classmethod
    def of_size(cls, size: int, cones: int) -> Work:
        by_cone = np.zeros((cones, 7)), np.zeros((cones, RECORD))
        return cls(*np.zeros((7, size)), np.zeros((2 * size, 5)), *by_cone)  # type: ignore[call-arg]
