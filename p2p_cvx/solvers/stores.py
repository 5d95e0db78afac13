"""Find the blocks of a program that `merit_order.py` can solve, and lay them out for it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from p2p_cvx.model.time import Array, Indices, Mask
from p2p_cvx.solvers.errors import Infeasible
from p2p_cvx.solvers.merit_order import Knots, MeritOrders, Stores, solve_merit_orders
from p2p_cvx.solvers.program import Affine, ConicProgram
from p2p_cvx.solvers.scaling import FAR

LONGEST_ORDER, LONGEST_STORE = 8, 750
"""Variables at a port, and steps. A store that is seldom full or empty takes quadratic time."""
LEAST_KEPT = 1e-3
"""Of a store's energy, over all its steps. Undoing a faster self-discharge would cost digits."""
DISTINCT = 1e-6
"""Two gains that are closer than this share, and not equal, cross at a λ that has no digits left."""


class _AtPorts(NamedTuple):
    """Each variable as what it draws from its port: `factor` times its value."""

    port: Indices
    factor: Array
    threshold: Array
    least: Array
    most: Array


class _Steps(NamedTuple):
    """Rows of the form level = kept · (the level before) + Σ gain · draw + rest, block by block."""

    flows: Indices
    level: Indices
    gain: Array
    kept: Array
    rest: Array
    is_first: Mask


class LinearStores:
    """The blocks with linear costs that have a store, and in which each other variable draws from one port.

    Blocks with two variables at one threshold are left out, since the Newton kernel treats those alike.

    Args:
        is_soft: The ports whose weight is never infinite.

    Attributes:
        is_solved: Which variables are in these blocks.
    """

    def __init__(self, program: ConicProgram, ports: Affine, block_of: Indices, is_soft: Mask) -> None:
        least, most = program.bounds
        draws, is_odd = _draws(program, ports, is_soft, least, most)
        steps = _steps(program, draws, block_of, is_odd)
        is_plain = draws.port >= 0
        is_plain[steps.flows] = False
        is_odd[steps.level] |= ~((least > -FAR) & (most < FAR))[steps.level]
        is_odd |= (draws.port < 0) & (np.bincount(steps.level, minlength=program.size) == 0)
        plain = _in_merit_order(np.flatnonzero(is_plain), draws, is_odd)
        has_store = np.isin(block_of, block_of[steps.level])
        self.is_solved = has_store & (np.bincount(block_of, is_odd)[block_of] == 0)
        self._draws, self._plain = draws, plain[self.is_solved[plain]]
        self._steps = steps = _Steps(*(each[self.is_solved[steps.level]] for each in steps))
        self._lay_out_orders()
        self._lay_out_stores(least[steps.level], most[steps.level])

    def _lay_out_orders(self) -> None:
        draws, plain, port = self._draws, self._plain, self._draws.port[self._steps.flows[:, 0]]
        row_of = np.zeros(port.max(initial=0) + 1, dtype=int)
        row_of[port] = np.arange(len(port))
        row = row_of[draws.port[plain]]
        self._cells = row, _places_in_runs(row)
        threshold, least, most = arrays = np.zeros((3, len(port), self._cells[1].max(initial=0) + 1))
        for array, values in zip(arrays, (draws.threshold, draws.least, draws.most), strict=True):
            array[self._cells] = values[plain]
        drawn = np.zeros((len(port), least.shape[1] + 1))
        drawn[:, 1:] += least.cumsum(axis=1)
        drawn[:, :-1] += most[:, ::-1].cumsum(axis=1)[:, ::-1]
        count = np.bincount(row, minlength=len(port))
        self._orders = MeritOrders(port, count, threshold, least, most, drawn, np.zeros(least.shape))

    def _lay_out_stores(self, lowest: Array, highest: Array) -> None:
        draws, steps = self._draws, self._steps
        starts = np.append(np.flatnonzero(steps.is_first), len(steps.level))
        self._unit = np.exp(_running_sum(np.log(steps.kept), steps.is_first))
        self._origin = _running_sum(steps.rest / self._unit, steps.is_first)
        self._stores = Stores(
            first_step=starts,
            threshold=draws.threshold[steps.flows],
            gain=steps.gain / self._unit[:, None],
            least=draws.least[steps.flows],
            most=draws.most[steps.flows],
            lowest=lowest / self._unit - self._origin,
            highest=highest / self._unit - self._origin,
            y=np.zeros(steps.gain.shape),
            level=np.zeros(len(steps.level)),
        )
        self._knots = Knots.of_size(np.diff(starts).max(initial=0), self._orders.y.shape[1])

    def step(self, wanted: Array, weight: Array, tolerance: float, duals: Array) -> None:
        """Solve, and write the ports' duals."""
        if not solve_merit_orders(self._orders, self._stores, self._knots, tolerance, wanted, weight, duals):
            raise Infeasible

    def copy_solution(self, x: Array) -> None:
        factor, steps = self._draws.factor, self._steps
        x[self._plain] = self._orders.y[self._cells] / factor[self._plain]
        x[steps.flows] = self._stores.y / factor[steps.flows]
        x[steps.level] = (self._stores.level + self._origin) * self._unit


def _draws(
    program: ConicProgram, ports: Affine, is_soft: Mask, least: Array, most: Array
) -> tuple[_AtPorts, Mask]:
    """And which variables are odd: of a kind that a merit order has no place for."""
    matrix, port, factor = ports.matrix, np.full(program.size, -1), np.ones(program.size)
    port[matrix.indices] = np.repeat(np.arange(len(ports)), np.diff(matrix.indptr))
    factor[matrix.indices] = np.where(matrix.data == 0, 1.0, matrix.data)
    is_odd = np.bincount(matrix.indices, 1 + (matrix.data == 0), program.size) > 1
    is_odd |= np.where(port < 0, program.linear != 0, ~np.append(is_soft, False)[port])
    is_odd[program.quadratic.indices[program.quadratic.data != 0]] = is_odd[program.conic.matrix.indices] = (
        True
    )
    ends = least * factor, most * factor
    is_odd |= (np.abs(ends) >= FAR).any(axis=0, where=np.isfinite(ends))
    return _AtPorts(port, factor, -program.linear / factor, np.minimum(*ends), np.maximum(*ends)), is_odd


def _steps(program: ConicProgram, draws: _AtPorts, block_of: Indices, is_odd: Mask) -> _Steps:
    """The rows that may be a store's. The variables of any other row with several are marked as odd."""
    rows, widths = program.rows, np.diff(program.rows.indptr)
    row_of = np.repeat(np.arange(len(widths)), widths)
    flows = np.bincount(row_of, (draws.port[rows.indices] >= 0) & (rows.data != 0), len(widths))
    fits = (program.lower == program.upper) & (flows == 2) & (widths >= 3) & (widths <= 4)
    fits[row_of[rows.data == 0]] = False
    is_odd[rows.indices[(~fits & (widths > 1))[row_of]]] = True

    own = np.flatnonzero(fits)
    own = own[np.argsort(block_of[rows.indices[rows.indptr[own]]], kind="stable")]
    entries = rows.indptr[own, None] + np.minimum(np.arange(4), widths[own, None] - 1)
    columns = rows.indices[entries]
    # The flows first, and then the levels by their places. A row of three repeats an entry, which goes last.
    rank = np.where(draws.port[columns] >= 0, -1, program.size - columns)
    rank[widths[own] == 3, 3] = program.size + 1
    entries = np.take_along_axis(entries, np.argsort(rank, axis=1, kind="stable"), axis=1)
    columns, factors = rows.indices[entries], rows.data[entries] / rows.data[entries[:, 2:3]]
    is_first, level = widths[own] == 3, columns[:, 2]
    gain, kept = -factors[:, :2] / draws.factor[columns[:, :2]], np.where(is_first, 1.0, -factors[:, 3])
    order = np.lexsort((-draws.most[columns[:, :2]], draws.threshold[columns[:, :2]], gain), axis=1)
    pair, gain = (np.take_along_axis(each[:, :2], order, axis=1) for each in (columns, gain))

    port, gap = draws.port[pair], gain[:, 1] - gain[:, 0]
    is_sound = np.where(
        is_first, np.diff(block_of[level], prepend=-1) != 0, columns[:, 3] == np.roll(level, 1)
    )
    is_sound &= (port[:, 0] == port[:, 1]) & (np.bincount(port[:, 0])[port[:, 0]] == 1) & (gain[:, 0] > 0)
    is_sound &= np.isfinite(draws.most[pair] - draws.least[pair]).all(axis=1) & (
        np.bincount(level)[level] == 1
    )
    is_sound &= (draws.most[pair] > draws.least[pair]).all(axis=1) & (
        (gap == 0) | (gap > DISTINCT * gain[:, 0])
    )
    is_sound &= _running_sum(np.ones(len(level)), is_first) <= LONGEST_STORE
    is_sound &= np.abs(_running_sum(np.log(kept.clip(min=LEAST_KEPT**2)), is_first)) < -np.log(LEAST_KEPT)
    is_odd[level[~is_sound]] = True
    return _Steps(pair, level, gain, kept, program.upper[own] / rows.data[entries[:, 2]], is_first)


def _in_merit_order(plain: Indices, draws: _AtPorts, is_odd: Mask) -> Indices:
    """By port and threshold. Those that tie, or that could trade with one another without end, are odd."""
    plain = plain[np.lexsort((draws.threshold[plain], draws.port[plain]))]
    port = draws.port[plain]
    is_first = np.diff(port, prepend=-1) != 0
    is_odd[plain] |= ~is_first & (np.diff(draws.threshold[plain], prepend=0.0) == 0)
    gives = 1.0 * np.isinf(draws.least[plain])
    is_odd[plain] |= np.isinf(draws.most[plain]) & (_running_sum(gives, is_first) > gives)
    is_odd[plain] |= _places_in_runs(port) >= LONGEST_ORDER
    return plain


def _places_in_runs(values: Indices) -> Indices:
    """For each entry, how many equal ones stand just before it."""
    places = np.arange(len(values))
    return np.asarray(places - np.maximum.accumulate(places * (np.diff(values, prepend=-1) != 0)))


def _running_sum(values: Array, is_first: Mask) -> Array:
    """It starts anew at each first entry."""
    sums, places = values.cumsum(), np.arange(len(values))
    return np.asarray(sums - (sums - values)[np.maximum.accumulate(places * is_first)])
