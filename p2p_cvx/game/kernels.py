"""The steps' loops over all ports, written so that each array is read once and none is made.

Weights have a column per step. A link's terms have that, or one for all.
"""

from __future__ import annotations

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.compiled import helper, kernel


@kernel
def add_step_sizes(weight: Array, balance_of: Indices, gain: Array, sums: Array) -> None:
    """For each balance, how far its link ends together let it move per unit of its dual."""
    for end in range(len(balance_of)):
        balance, square = balance_of[end], gain[end] ** 2
        for t in range(weight.shape[1]):
            sums[balance, t] += square / weight[end, t]


@kernel
def move_ports(
    target: Array, duals: Array, dual_of: Indices, gain: Array, weight: Array, ports: Array
) -> None:
    """Move each port from its target, by its dual over its weight."""
    for port in range(len(target)):
        row, factor = dual_of[port], gain[port]
        for t in range(target.shape[1]):
            ports[port, t] = target[port, t] + factor * duals[row, t] / weight[port, t]


@kernel
def agree_trades(
    own: Array,
    received: Array,
    source: Indices,
    weight: Array,
    terms: tuple[Array, Array, Array, Array],
    trades: Array,
) -> None:
    """A link's proximal step: the mean of its ends' proposals, a soft threshold, and a clip.

    `source` is the communicator's, and `terms` are the joint ones: lower, upper, buying and selling.
    """
    lower, upper, buying, selling = terms
    by_bound, by_cost = lower.shape[1] > 1, buying.shape[1] > 1
    for end in range(len(own)):
        theirs = own[source[end]] if source[end] < len(own) else received[source[end] - len(own)]
        if by_bound or by_cost:
            for t in range(own.shape[1]):
                bounds = lower[end, t * by_bound], upper[end, t * by_bound]
                costs = buying[end, t * by_cost], selling[end, t * by_cost]
                trades[end, t] = _agreed(own[end, t], theirs[t], weight[end, t], bounds, costs)
        else:  # The processor then takes several steps at once.
            bounds, costs = (lower[end, 0], upper[end, 0]), (buying[end, 0], selling[end, 0])
            for t in range(own.shape[1]):
                trades[end, t] = _agreed(own[end, t], theirs[t], weight[end, t], bounds, costs)


@helper
def _agreed(
    own: float, theirs: float, weight: float, bounds: tuple[float, float], costs: tuple[float, float]
) -> float:
    mean, reach = 0.5 * (own - theirs), 0.5 / weight
    held = min(max(mean, -reach * costs[1]), reach * costs[0])
    return min(max(mean - held, bounds[0]), bounds[1])
