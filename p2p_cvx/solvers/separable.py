"""The proximal step in closed form, for variables that only a port ties together.

Each draws y from the port, between two bounds. At the port's price μ it draws (threshold − μ) / curvature,
clipped to those bounds. Without curvature, it jumps from one bound to the other at its threshold. With the
port's target τ and weight w, the price solves S(μ) = τ + μ/w − Σ y(μ) = 0. S rises and is piecewise linear,
so the search walks from the last price over one kink after another, and mostly over none.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from p2p_cvx.model.time import Array, Indices, Mask
from p2p_cvx.solvers.compiled import helper, kernel
from p2p_cvx.solvers.program import Affine, ConicProgram
from p2p_cvx.solvers.scaling import FAR

MOST_AT_A_PORT = 16
"""The walk takes quadratic time in them."""
STEEP = 1e-7
"""Of a threshold: a variable whose whole range lies within so narrow a band of prices has no digits left."""


class PortVariables(NamedTuple):
    """The variables, port by port. One may also have a *side port* to itself, which adds to its curvature."""

    port: Any
    first: Any
    price: Array
    threshold: Array
    curvature: Array
    least: Array
    most: Array
    side_port: Any  # or -1
    side_factor: Array  # that port's value per unit that it draws
    y: Array


class Separable:
    """The blocks without rows or cones, whose costs are each of one variable.

    Blocks with two variables at one threshold are left out, since the Newton kernel treats those alike.

    Args:
        is_soft: The ports whose weight is never infinite.

    Attributes:
        is_solved: Which variables are in these blocks.
    """

    def __init__(self, program: ConicProgram, ports: Affine, block_of: Indices, is_soft: Mask) -> None:
        entries, widths = ports.matrix.tocsc(), np.diff(ports.matrix.indptr)
        counts, last = np.diff(entries.indptr), max(entries.nnz - 1, 0)
        places = np.minimum([entries.indptr[:-1], np.maximum(entries.indptr[1:] - 1, 0)], last)
        port, factor = np.append(entries.indices, 0)[places], np.append(entries.data, 1.0)[places]
        is_swapped = np.append(widths, 0)[port[0]] < np.append(widths, 0)[port[1]]
        (port, side), (factor, side_factor) = (
            np.where(is_swapped, each[::-1], each) for each in (port, factor)
        )

        is_odd = (counts == 0) | (counts > 2) | (factor == 0) | (side_factor == 0)
        is_odd |= ~np.append(is_soft, False)[port] | ~np.append(is_soft, False)[side]
        is_odd |= (counts == 2) & (np.append(widths, 0)[side] > 1)
        is_odd |= np.append(widths, 0)[port] > MOST_AT_A_PORT
        factor = np.where(is_odd, 1.0, factor)
        for tied in program.rows[np.diff(program.rows.indptr) > 1], program.conic.matrix:
            is_odd[tied.indices] = True
        curvature = program.quadratic.diagonal()
        is_odd |= np.diff((program.quadratic != 0).indptr) > (curvature != 0)
        least, most = np.sort(program.bounds * factor, axis=0)
        threshold, curvature = -program.linear / factor, curvature / factor**2
        is_odd |= (np.abs([least, most]) >= FAR).any(axis=0, where=np.isfinite([least, most]))
        band = curvature * np.minimum(most - least, 1.0)
        is_odd |= (band > 0) & (band < STEEP * np.abs(threshold))

        is_flat = (curvature == 0) & (counts == 1) & ~is_odd
        is_odd[_unsettled(np.flatnonzero(is_flat), port, threshold, least, most)] = True
        self.is_solved = np.bincount(block_of, is_odd)[block_of] == 0
        own = np.flatnonzero(self.is_solved)
        self._columns = own = own[np.argsort(port[own], kind="stable")].astype(np.int32)
        used, first = np.unique(port[own], return_index=True)
        self._factor = factor[own]
        self._draws = PortVariables(
            port=used.astype(np.uint32),
            first=np.append(first, len(own)).astype(np.uint32),
            price=np.zeros(len(used)),
            threshold=threshold[own],
            curvature=curvature[own],
            least=least[own],
            most=most[own],
            side_port=np.where(counts == 2, side, -1)[own].astype(np.int32),
            side_factor=(side_factor / factor)[own],
            y=np.zeros(len(own)),
        )
        self._work = np.zeros((MOST_AT_A_PORT, 3))

    def step(self, wanted: Array, weight: Array, tolerance: float, duals: Array) -> None:
        """Solve, and write the ports' duals."""
        solve_separable(self._draws, self._work, wanted, weight, duals)

    def copy_solution(self, x: Array) -> None:
        x[self._columns] = self._draws.y / self._factor


def _unsettled(flat: Indices, port: Indices, threshold: Array, least: Array, most: Array) -> Indices:
    """Of variables with linear costs, some that tie, or that could trade with one another without end."""
    flat = flat[np.lexsort((threshold[flat], port[flat]))]
    ties = (np.diff(port[flat]) == 0) & (np.diff(threshold[flat]) == 0)
    givers, cheapest = flat[np.isinf(least[flat])], np.full(port.max(initial=0) + 1, np.inf)
    np.minimum.at(cheapest, port[givers], threshold[givers])
    return np.append(flat[1:][ties], flat[np.isinf(most[flat]) & (threshold[flat] > cheapest[port[flat]])])


FULL, EMPTY, SLOPE = 0, 1, 2
"""A row of the work array: the prices up to which a variable draws its most, and from which its least; and
how much less it draws per unit of price between them."""


@kernel
def solve_separable(d: PortVariables, work: Array, targets: Array, weights: Array, duals: Array) -> None:
    for k in range(len(d.port)):
        first, count = d.first[k], d.first[k + 1] - d.first[k]
        target, step_size, price = targets[d.port[k]], 1 / weights[d.port[k]], d.price[k]
        for i in range(count):
            j = first + i
            threshold, curvature = d.threshold[j], d.curvature[j]
            if d.side_port[j] >= 0:
                pull = weights[d.side_port[j]] * d.side_factor[j]
                threshold += pull * targets[d.side_port[j]]
                curvature += pull * d.side_factor[j]
            d.y[j], work[i, SLOPE] = threshold, 1 / curvature if curvature else 0.0
            work[i, FULL] = threshold - curvature * d.most[j] if curvature else threshold
            work[i, EMPTY] = threshold - curvature * d.least[j] if curvature else threshold
            if not curvature and d.most[j] == np.inf:
                price = max(price, threshold)
            if not curvature and d.least[j] == -np.inf:
                price = min(price, threshold)
        duals[d.port[k]] = d.price[k] = price = _price(d, work, first, count, price, target, step_size)
        rest, marginal = target + price * step_size, first + count
        for i in range(count):
            j = first + i
            if work[i, SLOPE] == 0 and price == d.y[j]:
                marginal = j
                continue
            d.y[j] = _drawn(d, work, i, j, price)
            rest -= d.y[j]
            if d.side_port[j] >= 0:
                duals[d.side_port[j]] = weights[d.side_port[j]] * (
                    d.side_factor[j] * d.y[j] - targets[d.side_port[j]]
                )
        if marginal < first + count:
            d.y[marginal] = min(max(rest, d.least[marginal]), d.most[marginal])


@helper
def _drawn(d: PortVariables, work: Array, i: int, j: int, price: float) -> float:
    """Until the price is found, `y` holds the threshold."""
    if work[i, SLOPE]:
        return min(max((d.y[j] - price) * work[i, SLOPE], d.least[j]), d.most[j])
    return d.most[j] if price < d.y[j] else d.least[j]


@helper
def _price(
    d: PortVariables, work: Array, first: int, count: int, price: float, target: float, step_size: float
) -> float:
    way = 0
    for _ in range(2 * count + 1):
        above = below = target + price * step_size
        rise = fall = step_size
        higher, lower = np.inf, -np.inf
        for i in range(count):
            j, full, empty, slope = first + i, work[i, FULL], work[i, EMPTY], work[i, SLOPE]
            drawn = _drawn(d, work, i, j, price)
            above, below = above - drawn, below - (d.most[j] if price <= full else drawn)
            rise, fall = rise + slope * (full <= price < empty), fall + slope * (full < price <= empty)
            higher = min(higher, full if full > price else empty if empty > price else np.inf)
            lower = max(lower, empty if empty < price else full if full < price else -np.inf)
        if above < 0 and way >= 0:
            way, price = 1, min(price - above / rise, higher)
        elif below > 0 and way <= 0:
            way, price = -1, max(price - below / fall, lower)
        else:
            break
        if lower < price < higher:
            break
    return price
