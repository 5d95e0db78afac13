"""The network's limits, each a bound on the magnitude or the angle of a linear function of the voltages."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.network import Network
from p2p_cvx.model.time import Array, Indices, Mask
from p2p_cvx.network.flow.circuit import TO_SEQUENCES, Circuit, Complex, with_phase

LOADING, LOW_VOLTAGE, HIGH_VOLTAGE, ANGLE = "loading", "min_voltage", "max_voltage", "angle"
UNBALANCE = "unbalance"

# Excesses of different kinds are compared in these units: 1% of loading weighs as much as 0.001 pu.
VOLTAGE_UNIT_PU = 0.1


@dataclass(frozen=True, eq=False)
class Limits:
    """Limit i reads scale[i] · measure(z[i]) ≤ bound[i], where z = matrix @ V.

    Those on unbalance come last, and read |negative sequence| − share · |positive sequence| ≤ 0. So
    `matrix` and `scale` go on with a further row for each, which is that second term.

    Attributes:
        kind: `LOADING`, `LOW_VOLTAGE`, `HIGH_VOLTAGE`, `ANGLE` or `UNBALANCE`.
        element: The label of its branch or bus.
        place: Its row in `Circuit.rated`, or its node.
        scale: Negative for a lower limit.
    """

    matrix: sp.csr_array
    scale: Array
    bound: Array
    kind: np.ndarray
    element: np.ndarray
    place: Indices

    @cached_property
    def _is_angle(self) -> Mask:
        return np.pad(self.kind == ANGLE, (0, self._seconds))

    @property
    def _seconds(self) -> int:
        return len(self.scale) - len(self.kind)

    def _summed(self, terms: Array) -> Array:
        """Along the last axis, from the rows of `matrix` to the limits."""
        if not self._seconds:
            return terms
        values = terms[..., : len(self.kind)].copy()
        values[..., -self._seconds :] += terms[..., len(self.kind) :]
        return values

    def _with_seconds(self, rows: Indices) -> tuple[Indices, Indices]:
        """These limits' rows of `matrix`, and each one's place among them."""
        twice = np.flatnonzero(rows >= len(self.kind) - self._seconds)
        return np.append(rows, rows[twice] + self._seconds), np.append(np.arange(len(rows)), twice)

    def phasors(self, voltage: Complex, *, currents_at: Complex | None = None) -> Complex:
        """z for one step's voltages, or a row per step. Those that turn freely may take other voltages."""
        z = voltage @ self.matrix.T
        if currents_at is None:
            return z
        turns = np.pad((self.kind == LOADING) | (self.kind == UNBALANCE), (0, self._seconds))
        return np.where(turns, currents_at @ self.matrix.T, z)

    def values(self, voltage: Complex) -> Array:
        """Every limit's left side."""
        return self._summed(self._measure(self.phasors(voltage)))

    def tangent_values(self, z: Complex, voltage: Complex) -> Array:
        """The same on the tangents at z."""
        return self._summed(self._measure(z) + (self._slopes(z) * (self.phasors(voltage) - z)).real)

    def _measure(self, z: Complex) -> Array:
        return self.scale * np.where(self._is_angle, np.angle(z), np.abs(z))

    def _slopes(self, z: Complex, terms: Indices | slice = slice(None)) -> Complex:
        z, scale = np.where(z[terms] == 0, 1.0, z[terms]), self.scale[terms]
        return np.where(self._is_angle[terms], -1j * scale / z, scale * np.conj(z) / np.abs(z))

    def slopes(self, rows: Indices, z: Complex, responses: Complex) -> Array:
        """How these limits' values change at z along each row of `responses`."""
        terms, places = self._with_seconds(rows)
        slopes = (self._slopes(z, terms)[:, None] * (self.matrix[terms] @ responses.T)).real
        slopes[places[len(rows) :]] += slopes[len(rows) :]
        return slopes[: len(rows)]

    def weight(self, rows: Indices, duals: Array, z: Complex) -> Complex:
        """The weight on the voltages, as `OperatingPoint` takes it, that stands for Σ dual · value."""
        terms, places = self._with_seconds(rows)
        return np.conj((duals[places] * self._slopes(z, terms)) @ self.matrix[terms])

    def curvature(self, rows: Indices, duals: Array, z: Complex, responses: Complex) -> Array:
        """Second derivatives of Σ dual · value, along straight changes of voltage."""
        z = z[rows, None]
        relative = self.matrix[rows] @ responses.T / np.where(z == 0, np.inf, z)
        weight, is_angle = (duals * self.scale[rows])[:, None], self._is_angle[rows, None]
        of_magnitudes = (np.where(is_angle, 0, weight * np.abs(z)) * relative.imag).T @ relative.imag
        return of_magnitudes - ((np.where(is_angle, weight, 0) * relative).T @ relative).imag

    def label(self, row: int) -> str:
        """The limit in the user's words."""
        words = {
            LOADING: "the rating of",
            LOW_VOLTAGE: "the lowest voltage at bus",
            HIGH_VOLTAGE: "the highest voltage at bus",
            ANGLE: "the voltage angle at bus",
            UNBALANCE: "the voltage unbalance at bus",
        }
        return f"{words[self.kind[row]]} {self.element[row]}"

    def breach(self, row: int, value: float) -> str:
        """How far a value lies beyond the limit, in the user's units."""
        element, kind = self.element[row], self.kind[row]
        actual, limit = value / self.scale[row], self.bound[row] / self.scale[row]
        if kind == LOADING:
            return f"{element} is loaded to {actual:.1%}, {100 * (actual - limit):.1f} points over its limit"
        if kind == UNBALANCE:
            most = -self.scale[row + self._seconds] / self.scale[row]
            return (
                f"the voltages at bus {element} are about {most + actual:.2%} unbalanced, beyond {most:.2%}"
            )
        if kind == ANGLE:
            turn, over = np.rad2deg([actual, abs(actual - limit)])
            return f"the angle at bus {element} turns by {turn:.2f}°, {over:.2f}° beyond its limit"
        side = "below" if kind == LOW_VOLTAGE else "above"
        return f"bus {element} is at {actual:.4f} pu, {abs(actual - limit):.4f} {side} its limit of {limit:g}"


def limits_of(circuit: Circuit, network: Network) -> Limits:
    """Ratings of branches and switches, voltage bands, and angles and unbalance if they are limited."""
    parts = [*_ratings(circuit, network), *_voltages(circuit, network), *_angles(circuit, network)]
    parts += _unbalance(circuit, network)
    columns = ("scale", "bound", "kind", "element", "place")
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in columns}
    return Limits(sp.vstack([part.matrix for part in parts], format="csr"), **joined)


def loading_limits(circuit: Circuit, network: Network) -> Array:
    """The most that each branch and switch may carry, in percent. NaN where it is unrated."""
    branches = circuit.rated
    percent = network.max_loading_percent or branches.max_loading_percent.to_numpy(float)
    return np.where(branches.from_kva.isna() & branches.to_kva.isna(), np.nan, percent)


def voltage_bands(circuit: Circuit, network: Network) -> tuple[Array, Array]:
    """Each bus's lowest and highest voltage. pandapower fills in 0 and 2 pu for "none"."""
    table = circuit.net.bus.loc[circuit.buses["index"]].reindex(columns=["min_vm_pu", "max_vm_pu"])
    own = table.apply(pd.to_numeric, errors="coerce").astype(float)
    own = own.where((own > 0) & (own < 2)).fillna({"min_vm_pu": 0.9, "max_vm_pu": 1.1}).to_numpy()
    low = np.broadcast_to(network.min_voltage_pu or own[:, 0], len(own))
    high = np.broadcast_to(network.max_voltage_pu or own[:, 1], len(own))
    if (crossed := np.flatnonzero(low > high)).size:
        row = crossed[0]
        message = (
            f"bus {circuit.buses.bus[row]} must stay above {low[row]:g} pu and below {high[row]:g} pu; "
            "give min_voltage_pu and max_voltage_pu in that order"
        )
        raise MarketError(Problem(message, "network", network, "min_voltage_pu"))
    return low, high


def _ratings(circuit: Circuit, network: Network) -> list[Limits]:
    branches, parts = circuit.rated, []
    named = [
        label if label.startswith(kind) else f"{kind} {label}"
        for kind, label in zip(branches.kind, branches.branch, strict=True)
    ]
    named = with_phase(pd.Series(named, branches.index, object), branches).tolist()
    bound = loading_limits(circuit, network) / 100
    for matrix, kva in (
        (circuit.from_admittance, branches.from_kva),
        (circuit.to_admittance, branches.to_kva),
    ):
        rated = np.flatnonzero(kva.notna())
        relative = sp.diags_array(1 / kva.to_numpy()[rated]) @ matrix[branches.row.to_numpy()[rated]]
        parts.append(_part(relative, 1.0, bound[rated], LOADING, np.array(named, object)[rated], rated))
    return parts


def _voltages(circuit: Circuit, network: Network) -> list[Limits]:
    """Of buses that share a node, the strictest."""
    parts = []
    for kind, sign, band in zip(
        (LOW_VOLTAGE, HIGH_VOLTAGE), (-1, 1), voltage_bands(circuit, network), strict=True
    ):
        buses = circuit.buses.assign(bound=sign * band / VOLTAGE_UNIT_PU)
        buses = buses.sort_values("bound", kind="stable").drop_duplicates("node")
        nodes = buses.node.to_numpy()
        matrix = sp.eye_array(circuit.nodes, dtype=complex, format="csr")[nodes]
        parts.append(
            _part(matrix, sign / VOLTAGE_UNIT_PU, buses.bound, kind, with_phase(buses.bus, buses), nodes)
        )
    return parts


def _angles(circuit: Circuit, network: Network) -> list[Limits]:
    if network.max_angle_degree is None:
        return []
    buses = circuit.buses.drop_duplicates("node")
    nodes = buses.node.to_numpy()
    turned = sp.diags_array(np.exp(-1j * np.angle(circuit.no_load)), format="csr")[nodes]
    scale = 1 / np.deg2rad(network.max_angle_degree)
    return [_part(turned, sign * scale, 1.0, ANGLE, with_phase(buses.bus, buses), nodes) for sign in (-1, 1)]


def _unbalance(circuit: Circuit, network: Network) -> list[Limits]:
    if network.max_unbalance_percent is None:
        return []
    triples = circuit.triples.drop_duplicates()
    nodes, count, share = triples.to_numpy(), len(triples), network.max_unbalance_percent / 100
    places = np.arange(count).repeat(3), nodes.ravel()
    sequences = [
        sp.csr_array((np.tile(TO_SEQUENCES[k], count), places), (count, circuit.nodes)) for k in (2, 1)
    ]
    part = _part(sp.vstack(sequences), 0.0, 0.0, UNBALANCE, triples.index, nodes[:, 0])
    return [replace(part, scale=np.repeat([1, -share], count) / VOLTAGE_UNIT_PU)]


def _part(
    matrix: sp.csr_array, scale: float, bound: object, kind: str, element: object, place: Indices
) -> Limits:
    count = len(place)
    bounds = np.broadcast_to(np.asarray(bound, float), count)
    return Limits(
        matrix, np.full(count, scale), bounds, np.full(count, kind), np.asarray(element, object), place
    )
