"""The loops over all ports that run in every round, fused so that each array is read once.

Weights and terms have one column, or one per step.
"""

from __future__ import annotations

from functools import cache

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.compiled import kernel
from p2p_cvx.solvers.form import Affine, Form
from p2p_cvx.solvers.proximal import Proximal


@kernel
def spread(target: Array, forces: Array, force_of: Indices, give: Array, ports: Array) -> None:
    """Move each port from its target, by its force times its give."""
    stride = give.shape[1] > 1
    for port in range(len(target)):
        for t in range(target.shape[1]):
            ports[port, t] = target[port, t] + give[port, t * stride] * forces[force_of[port], t]


@kernel
def settle(
    own: Array,
    opposite: Array,
    give: Array,
    lower: Array,
    upper: Array,
    buying: Array,
    selling: Array,
    trades: Array,
) -> None:
    """A link's proximal step: the mean of its ends' proposals, a soft threshold, and a clip."""
    by_give, by_bound, by_cost = give.shape[1] > 1, lower.shape[1] > 1, buying.shape[1] > 1
    for end in range(len(own)):
        for t in range(own.shape[1]):
            mean, reach = 0.5 * (own[end, t] - opposite[end, t]), 0.5 * give[end, t * by_give]
            held = min(max(mean, -reach * selling[end, t * by_cost]), reach * buying[end, t * by_cost])
            trades[end, t] = min(max(mean - held, lower[end, t * by_bound]), upper[end, t * by_bound])


@kernel
def compare(
    state: Array,
    offered: Array,
    agreed: Array,
    root: Array,
    relaxation: float,
    prices: Array,
    image: Array,
    gap: Array,
) -> float:
    """A splitting round's prices, next state and weighted gap. Returns the largest price error.

    `root` is the square root of the weight.
    """
    stride, worst = root.shape[1] > 1, 0.0
    for port in range(len(state)):
        for t in range(state.shape[1]):
            factor, apart = root[port, t * stride], agreed[port, t] - offered[port, t]
            prices[port, t] = factor * factor * (offered[port, t] - state[port, t])
            image[port, t] = state[port, t] + relaxation * apart
            gap[port, t] = factor * apart
            worst = max(worst, abs(factor * factor * apart))
    return worst


@kernel
def add_moves(
    now: Array, before: Array, floor: float, factor: Array, say: Array, group_of: Indices, sums: Array
) -> None:
    """Add each port's say · factor² · (move² + floor²) to its group."""
    stride = factor.shape[1] > 1
    for port in range(len(now)):
        for t in range(now.shape[1]):
            square = (now[port, t] - before[port, t]) ** 2 + floor**2
            sums[group_of[port], t] += say[port, t] * factor[port, t * stride] ** 2 * square


@cache
def load_kernels() -> None:
    """Load all machine code, and compile it if this installation has not yet."""
    one = np.ones((1, 1))
    Proximal(Form.free(np.zeros(1)), Affine.linear(sp.eye_array(1)), stiffness=1.0, tolerance=1.0).step(
        one[0], one[0]
    )
    spread(one, one, np.zeros(1, dtype=int), one, one.copy())
    settle(one, one, one, one, one, one, one, one.copy())
    add_moves(one, one, 1.0, one, one, np.zeros(1, dtype=int), one.copy())
    compare(one, one, one, one, 1.0, *np.empty((3, 1, 1)))
