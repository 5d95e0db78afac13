"""One step's linear model, kept true to the AC flow by sequential quadratic programming.

The model holds limits only at a step where one is broken or close. It is linearised at an *anchor*, an AC
solution at or near the latest schedule. The limits' curvature, weighted by their duals, becomes a cost on
moving away from that schedule: it vanishes where the schedule settles, and without it the passes would
jump between corners. Losses that are bought enter in the same way, by their value, slope and curvature.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.network.flow.circuit import Complex
from p2p_cvx.network.flow.limits import LOADING, UNBALANCE, Limits
from p2p_cvx.network.flow.powerflow import OperatingPoint
from p2p_cvx.network.operator.terminals import Terminals
from p2p_cvx.network.site import Site

# Excesses over a limit, in the limits' own units: 1 is 100% of a rating, or 0.1 pu.
SAFE = 1e-3  # counts as kept, since the passes reach a limit only to their tolerance
CLOSE = 0.1  # a limit this near gets a row, before a pass can break it
FAR = 0.5  # an anchor further out of bounds would give tangents of no use within them
WIDE = 1.0  # the reach of `CLOSE` once one limit is near

PARALLEL = 0.9995
"""The cosine above which the tighter of two limits stands for both. Near twins slow every method."""
NEGLIGIBLE = 1e-6  # of a row's largest entry; smaller ones are dropped to keep it sparse
UNMOVED = 1e-13  # a slope below this is rounding: no player moves that limit
FLAT = 1e-4  # of the largest curvature; flatter directions are left without a cost
RETREATS = 12  # halvings of the way to a schedule, which end all but at the old anchor


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows slopes · d ≤ room and the cost base + rise · d + ½ |bend · d|², for d = terminals − centre.

    Attributes:
        limits: Which limit each row holds.
        units: How far each limit's value moves per kW of its row. A row's largest slope is 1.
    """

    limits: Indices
    slopes: Array
    room: Array
    units: Array
    centre: Array
    bend: Array
    rise: Array | float = 0.0
    base: float = 0.0

    def marginal_costs(self, values: Array) -> Array:
        return self.rise + (self.bend @ (values - self.centre)) @ self.bend

    def slack(self, values: Array) -> Array:
        return self.room - self.slopes @ (values - self.centre)

    def duals(self, values: Array, prices: Array, mismatch_kw: float) -> Array:
        """The prices of the rows that explain the terminals' prices, given values this far from exact."""
        duals = np.zeros(len(self.limits))
        reached = self.slack(values) <= mismatch_kw * np.abs(self.slopes).sum(axis=1)
        if reached.any():
            rest = prices - self.marginal_costs(values)
            duals[reached] = nnls(self.slopes[reached].T, rest, maxiter=50 * len(duals))[0]
        return duals


class ModelError(NamedTuple):
    """How a schedule fared in the AC flow.

    Attributes:
        excess: Over the worst limit. Infinite if the flow has no solution.
        error_kw: By how much a limit is broken, or one that has a price is not reached.
        price_error: How far the network's prices move when the model is corrected.
    """

    excess: float
    error_kw: float
    price_error: float


class Linearisation:
    """The operator's knowledge of one step.

    Args:
        loss_price: Per kWh. None: losses are not bought.

    Attributes:
        before: The flow before anyone trades, or on the way there if that has no solution.
        excess_before: Over each limit, in that flow.
        bound: The bounds that are held.
        rows: The model for the next pass.
        hopeless: Broken limits that no decision of the players can restore.
    """

    def __init__(
        self, site: Site, limits: Limits, terminals: Terminals, step: int, loss_price: float | None
    ) -> None:
        self._site, self._limits, self._terminals = site, limits, terminals
        self._step, self._loss_price = step, loss_price
        self.before, self._draws_before = self._first_flow()
        self.anchor, self._anchor_draws = self.before, self._draws_before
        values = limits.values(self.before.voltage)
        self.excess_before = values - limits.bound
        self.bound = limits.bound + (np.inf if site.network.limits == "off" else 0.0)
        if site.network.limits == "no-worse":
            self.bound = np.where(self.excess_before > 0, values + SAFE / 2, limits.bound)
        self._priced = np.zeros(0, int)
        self.hopeless = np.zeros(0, int)
        nothing = np.zeros((0, len(terminals)))
        self.rows = Rows(self._priced, nothing, np.zeros(0), np.zeros(0), terminals.idle[step], nothing)

    def _first_flow(self) -> tuple[OperatingPoint, Complex]:
        for share in (1.0, 0.5, 0.25, 0.0):
            draws = share * self._terminals.idle_draws[self._step]
            if point := self._site.flow(self._step, draws):
                return point, draws
        message = (
            f"at {self._site.time.index[self._step]:%Y-%m-%d %H:%M} the AC power flow has no solution even "
            "without the agents; lower `background`, or check the net's loads and impedances"
        )
        raise MarketError(Problem(message, "network", self._site.network, "background"))

    def predict(self, draws: Complex, *, from_before: bool = False) -> Complex:
        """The voltages that the linear model gives for these draws."""
        point, base = (self.before, self._draws_before) if from_before else (self.anchor, self._anchor_draws)
        return point.voltage + point.response(self._site.at_nodes(draws - base)[None])[0]

    def restart(self) -> None:
        """Hold the same limits, linearised before anyone trades. A tangent far away can shut out too much."""
        self.anchor, self._anchor_draws = self.before, self._draws_before
        self._priced = np.union1d(self._priced, self.rows.limits)
        idle = self._terminals.idle[self._step]
        self.correct(
            idle,
            self._terminals.idle_draws[self._step],
            np.zeros(len(self.rows.limits)),
            follow=False,
            widen=False,
        )

    def correct(
        self, values: Array, draws: Complex, duals: Array, *, follow: bool, widen: bool = True
    ) -> ModelError:
        """Judge a schedule that was cleared on `rows`, and replace them.

        Args:
            values: The terminals' values.
            draws: The same schedule as draws.
            duals: The rows' prices.
            follow: Move the anchor to the schedule. If false, the linear model is the judge.
            widen: See `_close`.
        """
        old, limits, terminals = self.rows, self._limits, self._terminals
        reached = not follow or self._approach(draws)
        predicted = self.predict(draws)
        z = limits.phasors(self.anchor.voltage, currents_at=None if follow else predicted)
        excess = limits.tangent_values(z, predicted) - self.bound
        priced = old.limits[duals > 0]
        self._priced = np.union1d(self._priced, priced)
        close = np.union1d(self._close(excess, widen), self._priced)
        worst = float(excess.max()) if reached else np.inf
        if not close.size and not old.limits.size and not self._loss_price:
            return ModelError(worst, 0.0, 0.0)

        responses = self.anchor.unit_responses(terminals.places, terminals.kva)
        slopes = limits.slopes(close, z, responses)
        lowest, highest = terminals.span(self._step, slopes, values)
        units = np.abs(slopes).max(axis=1, initial=0.0)
        moves = units > UNMOVED
        # Only the tangents before anyone trades are trusted to rule a market out.
        can_fall = lowest if self.anchor is self.before else np.where(moves, -np.inf, 0.0)
        self.hopeless = close[excess[close] + can_fall > SAFE]
        moves &= (excess[close] + highest > 0) | np.isin(close, self._priced)
        close, slopes, units = close[moves], slopes[moves] / units[moves, None], units[moves]
        slopes[np.abs(slopes) < NEGLIGIBLE] = 0
        room = -excess[close] / units

        weights = (duals / old.units)[duals > 0]
        kept = _distinct(slopes, room, np.isin(close, self._priced))
        base, rise, hessian = self._losses(responses)
        bend = _factor(hessian + self._curvature(priced, weights, z, responses, curved=follow))
        self.rows = Rows(close[kept], slopes[kept], room[kept], units[kept], values, bend, rise, base)

        charged = duals @ old.slopes + old.marginal_costs(values)
        due = weights @ limits.slopes(priced, z, responses) + rise
        _, now, then = np.intersect1d(close, priced, return_indices=True)
        unused = room[now] - old.slack(values)[duals > 0][then]
        error_kw = max(np.max(-room, initial=0.0), np.max(unused, initial=0.0))
        return ModelError(worst, float(error_kw), float(np.abs(charged - due).max(initial=0.0)))

    def _close(self, excess: Array, widen: bool) -> Indices:
        """The limits to consider. Once a schedule nears one, the next may jump to any other, so widen."""
        if self._site.network.model != "linear":
            return np.flatnonzero(excess > SAFE / 2)  # that model holds the limits itself
        return np.flatnonzero(excess > (-WIDE if widen and excess.max() > -CLOSE else -CLOSE))

    def _approach(self, draws: Complex) -> bool:
        """Move the anchor to the draws, or part way if the flow there fails or is far out of bounds."""
        allowed = max(FAR, self._worst(self.anchor))
        for retreat in range(RETREATS):
            trial = self._anchor_draws + (draws - self._anchor_draws) / 2**retreat
            point = self._site.flow(self._step, trial, self.anchor)
            if point is not None and self._worst(point) <= allowed + SAFE:
                self.anchor, self._anchor_draws = point, trial
                return retreat == 0
        return False

    def _worst(self, point: OperatingPoint) -> float:
        return float((self._limits.values(point.voltage) - self.bound).max())

    def _losses(self, responses: Complex) -> tuple[float, Array, Array]:
        """Their cost at the anchor, with its derivatives in the terminals."""
        count, price = len(responses), self._loss_price
        if not price:
            return 0.0, np.zeros(count), np.zeros((count, count))
        form, voltage = self._site.circuit.loss_form, self.anchor.voltage
        weight = 2 * form @ voltage
        hessian = 2 * (np.conj(responses) @ (form @ responses.T)).real + self.anchor.curvature(
            weight, responses
        )
        # At a negative price their cost is concave. The model stays convex, and the passes make up for it.
        return (
            price * np.vdot(voltage, weight).real / 2,
            price * (responses @ np.conj(weight)).real,
            abs(price) * hessian,
        )

    def _curvature(
        self, priced: Indices, duals: Array, z: Complex, responses: Complex, curved: bool
    ) -> Array | float:
        """The limits' part in the Lagrangian's Hessian. A linear model bends only where z turns freely."""
        limits = self._limits
        if not priced.size:
            return 0.0
        if not curved:
            return limits.curvature(
                priced, duals * np.isin(limits.kind[priced], (LOADING, UNBALANCE)), z, responses
            )
        hessian = limits.curvature(priced, duals, z, responses)
        return hessian + self.anchor.curvature(limits.weight(priced, duals, z), responses)


def _factor(hessian: Array) -> Array:
    """Of its convex part."""
    if not hessian.any():
        return hessian[:0]
    sizes, directions = np.linalg.eigh(hessian)
    kept = sizes > FLAT * np.abs(sizes).max()
    directions[np.abs(directions) < NEGLIGIBLE] = 0
    return (directions[:, kept] * np.sqrt(sizes[kept])).T


def _distinct(slopes: Array, room: Array, kept: np.ndarray) -> Indices:
    """The rows to keep: those already `kept`, and the tightest of each bundle of nearly parallel ones."""
    lengths = np.linalg.norm(slopes, axis=1)
    directions = (slopes / lengths[:, None]).astype(np.float32)
    kept, waiting = kept.copy(), np.ones(len(room), bool)
    for row in np.argsort(room / lengths, kind="stable"):
        if waiting[row]:
            kept[row] = True
            waiting &= directions @ directions[row] < PARALLEL
    return np.flatnonzero(kept)
