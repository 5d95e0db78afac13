"""The proximal step in closed form, where all costs are linear and only a store ties the steps together.

At one step, variables draw y from one port. Each is at its most while the port's price μ is below its own
threshold, and at its least above it: a merit order. With the port's target τ and weight w, what is left for a
store is S(μ) = τ + μ/w − Σ y(μ), which rises with μ.

A store has two such variables, say charging and discharging, and each kW that one draws adds its `gain` to
the level. If stored energy is worth λ, their thresholds rise by gain · λ, so a step's inflow is a rising,
piecewise linear function of λ. So is the best level after that step: the one before plus the inflow, clipped
to the store's bounds. Going forwards keeps that function as a sorted list of knots. Going backwards from
λ = 0 finds each step's λ, which changes only where the store is empty or full. This is the dynamic program of
Johnson, "A dynamic programming algorithm for the fused lasso and L0-segmentation" (2013), for another cost.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.solvers.compiled import helper, kernel

PLACE, SLOPE, JUMP = 0, 1, 2
"""A knot: its λ, and by how much the function's slope and its value rise there."""


class MeritOrders(NamedTuple):
    """A row per port. Its `count` variables are sorted by threshold. The rows are the stores' steps.

    `drawn` is what they draw together below each threshold, and above the last.
    """

    port: Any
    count: Any
    threshold: Array
    least: Array
    most: Array
    drawn: Array
    y: Array


class Stores(NamedTuple):
    """A row per step of each store, and two columns for its variables. The first has the lower `gain`.

    Levels count from the start, and in a unit that undoes self-discharge.
    """

    first_step: Any
    threshold: Array
    gain: Array
    least: Array
    most: Array
    lowest: Array
    highest: Array
    y: Array
    level: Array


class Knots(NamedTuple):
    """Room for one store: each step's knots, two lists for the level's, and ranges of λ and of the level."""

    of_step: Array
    count: Any
    of_level: Array
    ranges: Array

    @classmethod
    def of_size(cls, steps: int, variables: int) -> Knots:
        most = 12 * (variables + 1) + 1
        return cls(
            np.zeros((steps, most, 3)),
            np.zeros(steps, int),
            np.zeros((2, steps * most, 3)),
            np.zeros((steps, 6)),
        )


@kernel
def solve_merit_orders(
    m: MeritOrders, s: Stores, k: Knots, tolerance: float, targets: Array, weights: Array, duals: Array
) -> bool:
    """Solve all in place. False if some store cannot keep its bounds."""
    for store in range(len(s.first_step) - 1):
        first, stop = s.first_step[store], s.first_step[store + 1]
        for t in range(first, stop):
            _inflow(m, s, k, t, t - first, targets[m.port[t]], weights[m.port[t]])
        if not _forwards(s, k, first, stop, tolerance):
            return False
        _levels(s, k, first, stop)
        for t in range(first, stop):
            inflow = s.level[t] - (s.level[t - 1] if t > first else 0.0)
            _split(m, s, t, inflow, targets[m.port[t]], weights[m.port[t]])
            duals[m.port[t]] = _price(m, t, targets[m.port[t]] - s.y[t, 0] - s.y[t, 1], weights[m.port[t]])
    return True


@helper
def _price(m: MeritOrders, t: int, target: float, weight: float) -> float:
    """The μ at which S(μ) = 0. It also sets the variables."""
    j, count = 0, m.count[t]
    while j < count and target + m.threshold[t, j] / weight < m.drawn[t, j + 1]:
        j += 1
    others = 0.0
    for i in range(count):
        m.y[t, i] = m.least[t, i] if i < j else m.most[t, i]
        others += m.y[t, i] if i != j else 0.0
    price = weight * (m.drawn[t, j] - target)
    if j < count and price > m.threshold[t, j]:
        price = m.threshold[t, j]
        m.y[t, j] = target + price / weight - others
    return price


@helper
def _left(m: MeritOrders, t: int, price: float, target: float, weight: float, from_above: bool) -> float:
    """S(μ), from below or from above."""
    j = 0
    while j < m.count[t] and (m.threshold[t, j] < price or (from_above and m.threshold[t, j] == price)):
        j += 1
    return target + price / weight - m.drawn[t, j]


@helper
def _crossing(s: Stores, t: int) -> float:
    """The λ below which the two variables change places in the merit order, and waste energy by cycling."""
    gap = s.gain[t, 1] - s.gain[t, 0]
    return (s.threshold[t, 0] - s.threshold[t, 1]) / gap if gap > 0 else -np.inf


@helper
def _inflow(m: MeritOrders, s: Stores, k: Knots, t: int, row: int, target: float, weight: float) -> None:
    """The knots of a step's inflow."""
    k.count[row], worth = 0, _crossing(s, t)
    price, below, above = s.threshold[t, 0] + s.gain[t, 0] * worth, -np.inf, -np.inf
    if worth > -np.inf:
        below, above = _left(m, t, price, target, weight, False), _left(m, t, price, target, weight, True)
    at_crossing = 0.0
    for case in range(4):  # each variable below the crossing, and then above it
        v, is_above = (case + (case > 1)) % 2, case > 1
        other = s.least[t, 1 - v] if is_above == (v == 1) else s.most[t, 1 - v]
        low, high = s.least[t, v] + other, s.most[t, v] + other
        low, high = (max(low, above), high) if is_above else (low, min(high, below))
        at_crossing += 0.5 * s.gain[t, v] * (s.most[t, v] - s.least[t, v])
        if low < high:
            at_crossing -= s.gain[t, v] * (high - low)
            _rise(m, k, t, row, low, high, s.threshold[t, v], s.gain[t, v], target, weight)
    if worth > -np.inf and at_crossing > 0:
        _insert(k, row, worth, 0.0, at_crossing)


@helper
def _rise(
    m: MeritOrders,
    k: Knots,
    t: int,
    row: int,
    low: float,
    high: float,
    at: float,
    gain: float,
    target: float,
    weight: float,
) -> None:
    """Add the knots of gain · S(at + gain · λ), as far as S lies between `low` and `high`."""
    start, slope = -np.inf, gain * gain / weight
    for j in range(m.count[t] + 1):
        base, end = target - m.drawn[t, j], m.threshold[t, j] if j < m.count[t] else np.inf
        begins, ends = base + start / weight, base + end / weight
        if max(begins, low) < min(ends, high):
            _insert(k, row, ((start if begins >= low else weight * (low - base)) - at) / gain, slope, 0.0)
            _insert(k, row, ((end if ends <= high else weight * (high - base)) - at) / gain, -slope, 0.0)
        if ends >= high:
            break
        jump = min(target - m.drawn[t, j + 1] + end / weight, high) - max(ends, low)
        if jump > 0:
            _insert(k, row, (end - at) / gain, 0.0, gain * jump)
        start = end


@helper
def _insert(k: Knots, row: int, place: float, slope: float, jump: float) -> None:
    at = count = k.count[row]
    while at > 0 and k.of_step[row, at - 1, PLACE] > place:
        at -= 1
    if at > 0 and k.of_step[row, at - 1, PLACE] == place:
        k.of_step[row, at - 1, SLOPE] += slope
        k.of_step[row, at - 1, JUMP] += jump
        return
    for i in range(count, at, -1):
        for field in range(3):
            k.of_step[row, i, field] = k.of_step[row, i - 1, field]
    k.of_step[row, at, PLACE], k.of_step[row, at, SLOPE], k.of_step[row, at, JUMP] = place, slope, jump
    k.count[row] = count + 1


@helper
def _forwards(s: Stores, k: Knots, first: int, stop: int, tolerance: float) -> bool:
    """For each step, the λ below which the store is then empty, and that above which it is full."""
    begin, end, left, right = 0, 0, 0.0, 0.0
    for t in range(first, stop):
        row, new = t - first, (t - first) % 2
        end, begin = _merge(k, row, 1 - new, begin, end), 0
        left += s.gain[t, 0] * s.least[t, 0] + s.gain[t, 1] * s.least[t, 1]
        right += s.gain[t, 0] * s.most[t, 0] + s.gain[t, 1] * s.most[t, 1]
        if right < s.lowest[t] - tolerance or left > s.highest[t] + tolerance:
            return False
        k.ranges[row, 0], k.ranges[row, 1] = -np.inf, np.inf
        if left < s.lowest[t]:
            begin, left = _clip(k, new, begin, end - 1, 1, left - s.lowest[t]), s.lowest[t]
            k.ranges[row, 0] = k.of_level[new, begin, PLACE]
        if right > s.highest[t]:
            end, right = _clip(k, new, end - 1, begin, -1, s.highest[t] - right) + 1, s.highest[t]
            k.ranges[row, 1] = k.of_level[new, end - 1, PLACE]
    return True


@helper
def _merge(k: Knots, row: int, old: int, i: int, end: int) -> int:
    """Write the level's knots and a step's into the other list, and return how many there are."""
    j, count, new = 0, 0, 1 - old
    while i < end or j < k.count[row]:
        ours = k.of_level[old, i, PLACE] if i < end else np.inf
        theirs = k.of_step[row, j, PLACE] if j < k.count[row] else np.inf
        slope = jump = 0.0
        if i < end and not theirs < ours:
            slope, jump, i = k.of_level[old, i, SLOPE], k.of_level[old, i, JUMP], i + 1
        if j < k.count[row] and not ours < theirs:
            slope, jump, j = slope + k.of_step[row, j, SLOPE], jump + k.of_step[row, j, JUMP], j + 1
        k.of_level[new, count, PLACE] = min(ours, theirs)
        k.of_level[new, count, SLOPE], k.of_level[new, count, JUMP] = slope, jump
        count += 1
    return count


@helper
def _clip(k: Knots, own: int, i: int, last: int, way: int, value: float) -> int:
    """Walk in from one end, `value` short of a bound, and end the list where the level gets there."""
    slope = 0.0
    while True:
        value, slope = value + k.of_level[own, i, JUMP], slope + way * k.of_level[own, i, SLOPE]
        if value >= 0 or i == last:
            break
        gap = way * (k.of_level[own, i + way, PLACE] - k.of_level[own, i, PLACE])
        if value + slope * gap > 0:
            k.of_level[own, i, PLACE] -= way * min(value / slope, 0.0)
            break
        value, i = value + slope * gap, i + way
    k.of_level[own, i, SLOPE], k.of_level[own, i, JUMP] = way * slope, max(value, 0.0)
    return i


@helper
def _levels(s: Stores, k: Knots, first: int, stop: int) -> None:
    """Each step's λ, the levels that it allows, and among those the ones at which the store does least."""
    worth = 0.0
    for row in range(stop - first - 1, -1, -1):
        later, worth = worth, min(max(worth, k.ranges[row, 0]), k.ranges[row, 1])
        k.ranges[row, 0], k.ranges[row, 1] = worth, later
    low = high = 0.0
    for t in range(first, stop):
        row, worth = t - first, k.ranges[t - first, 0]
        least, tied = s.gain[t, 0] * s.least[t, 0] + s.gain[t, 1] * s.least[t, 1], 0.0
        slope = 0.0
        for j in range(k.count[row]):
            place = k.of_step[row, j, PLACE]
            if place >= worth:
                tied = k.of_step[row, j, JUMP] if place == worth else 0.0
                break
            slope, reach = slope + k.of_step[row, j, SLOPE], place
            if j + 1 < k.count[row]:
                reach = min(k.of_step[row, j + 1, PLACE], worth)
            least += k.of_step[row, j, JUMP] + slope * (reach - place)
        k.ranges[row, 2], k.ranges[row, 3], k.ranges[row, 4], k.ranges[row, 5] = (
            low,
            high,
            least,
            least + tied,
        )
        low = min(max(low + least, s.lowest[t]), s.highest[t])
        high = min(max(high + least + tied, s.lowest[t]), s.highest[t])
        if worth != k.ranges[row, 1]:
            low = high = s.lowest[t] if worth > k.ranges[row, 1] else s.highest[t]
    level = min(max(0.0, low), high)
    for t in range(stop - 1, first - 1, -1):
        row, s.level[t] = t - first, level
        level -= min(max(0.0, k.ranges[row, 4]), k.ranges[row, 5])
        level = min(max(level, k.ranges[row, 2]), k.ranges[row, 3])


@helper
def _split(m: MeritOrders, s: Stores, t: int, inflow: float, target: float, weight: float) -> None:
    """The two variables for this inflow. They cycle only as far as the port pays for the waste."""
    weak, strong = s.gain[t, 0], s.gain[t, 1]
    y = min(max((inflow - weak * s.least[t, 0]) / strong, s.least[t, 1]), s.most[t, 1])
    if strong > weak:
        wanted = _left(m, t, s.threshold[t, 0] + weak * _crossing(s, t), target, weight, False)
        cycling = max((inflow - weak * wanted) / (strong - weak), (inflow - weak * s.most[t, 0]) / strong)
        y = min(y, max(cycling, s.least[t, 1]))
    s.y[t, 0], s.y[t, 1] = min(max((inflow - strong * y) / weak, s.least[t, 0]), s.most[t, 0]), y
