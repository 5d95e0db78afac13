"""The steps' loops over all ports, fused so that each array is read once.

A step size is the inverse of a weight. Step sizes and terms have one column, or one per step.
"""

from __future__ import annotations

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.compiled import kernel


@kernel
def move_ports(target: Array, duals: Array, dual_of: Indices, step_size: Array, ports: Array) -> None:
    """Move each port from its target, by its dual times its step size."""
    stride = step_size.shape[1] > 1
    for port in range(len(target)):
        for t in range(target.shape[1]):
            ports[port, t] = target[port, t] + step_size[port, t * stride] * duals[dual_of[port], t]


@kernel
def agree_trades(
    own: Array,
    opposite: Array,
    step_size: Array,
    lower: Array,
    upper: Array,
    buying: Array,
    selling: Array,
    trades: Array,
) -> None:
    """A link's proximal step: the mean of its ends' proposals, a soft threshold, and a clip."""
    by_step, by_bound, by_cost = step_size.shape[1] > 1, lower.shape[1] > 1, buying.shape[1] > 1
    for end in range(len(own)):
        for t in range(own.shape[1]):
            mean, reach = 0.5 * (own[end, t] - opposite[end, t]), 0.5 * step_size[end, t * by_step]
            held = min(max(mean, -reach * selling[end, t * by_cost]), reach * buying[end, t * by_cost])
            trades[end, t] = min(max(mean - held, lower[end, t * by_bound]), upper[end, t * by_bound])
