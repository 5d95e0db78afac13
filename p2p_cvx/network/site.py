"""A market's agents on its network."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp

from p2p_cvx import feeders
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.market import Market
from p2p_cvx.model.spelling import alike
from p2p_cvx.model.time import Indices, Mask, per_step
from p2p_cvx.model.wording import some
from p2p_cvx.network.flow.circuit import Circuit, Complex
from p2p_cvx.network.flow.powerflow import Demand, OperatingPoint, PowerFlow
from p2p_cvx.network.reading.background import own_draws
from p2p_cvx.network.reading.elements import as_text, bus_labels, names_of
from p2p_cvx.network.reading.nets import read_circuit


class Site:
    """Where each agent draws, and what the net draws by itself.

    *Draws* are kW + j·kvar, with a row per step and a column for each of `market.agents`.

    Attributes:
        bus_rows: Each agent's row in `circuit.buses`.
        nodes: Each agent's node.
        own: What the net's own loads and generators draw at each step and node.
    """

    def __init__(self, market: Market) -> None:
        assert market.network is not None
        self.network, self.agents, self.time = market.network, market.agents, market.time
        self.circuit = circuit = read_circuit(self.network)
        self.equations = PowerFlow(circuit)
        self.bus_rows = _bus_rows(market, circuit)
        self.nodes: Indices = circuit.buses.node.to_numpy()[self.bus_rows]
        self.is_player: Mask = np.array([agent.is_player for agent in self.agents])
        profiles = feeders.profiles(circuit.net, self.time) if self.network.profiles else None
        scale = per_step(self.network.background, self.time.steps)[:, None]
        self._loads, generators = (scale * draws for draws in own_draws(circuit, profiles))
        self.own: Complex = self._loads + generators

    @cached_property
    def _incidence(self) -> sp.csr_array:
        count = len(self.agents)
        return sp.csr_array((np.ones(count), (np.arange(count), self.nodes)), (count, self.circuit.nodes))

    def at_nodes(self, draws: Complex) -> Complex:
        """The agents' draws, summed at each node."""
        return draws @ self._incidence

    def demand(self, step: int, draws: Complex) -> Demand:
        """All that is drawn at one step, given that step's row of draws."""
        circuit = self.circuit
        loads = self._loads[step] + circuit.equivalents
        by_current, by_impedance = (
            loads.real * share.real + 1j * loads.imag * share.imag
            for share in (circuit.current_share, circuit.impedance_share)
        )
        total = self.own[step] + circuit.equivalents + self.at_nodes(draws)
        return Demand(total - by_current - by_impedance, by_current, by_impedance)

    def flow(self, step: int, draws: Complex, near: OperatingPoint | None = None) -> OperatingPoint | None:
        """The AC power flow of one step. None if it has no solution."""
        demand = self.demand(step, draws)
        point = None if near is None else self.equations.solve(demand, near.voltage)
        return point or self.equations.solve(demand, self.circuit.start)

    def voltages(self, draws: Complex) -> Complex:
        """The AC voltages at each step and node. NaN at a step whose flow has no solution."""
        return stacked([self.flow(step, row) for step, row in enumerate(draws)], self.circuit.nodes)


def stacked(points: list[OperatingPoint | None], nodes: int) -> Complex:
    return np.array([np.full(nodes, np.nan, complex) if point is None else point.voltage for point in points])


def _bus_rows(market: Market, circuit: Circuit) -> Indices:
    net = circuit.net
    labels = bus_labels(net)
    candidates: dict[str, list[int]] = defaultdict(list)
    for name, index in zip(names_of(net.bus), net.bus.index, strict=True):
        candidates[name].append(index)
    for index, label in labels.items():
        candidates.setdefault(label, [index])
        candidates.setdefault(str(index), [index])
    candidates.pop("", None)
    row_of = {index: row for row, index in enumerate(circuit.buses["index"])}

    def problems() -> Iterator[Problem]:
        for agent in market.agents:
            if fault := _fault(agent.bus, candidates, row_of, labels):
                yield Problem(fault, f"agent {agent.name!r}", agent, "bus")

    if found := list(problems()):
        raise MarketError(found)
    return np.array([row_of[candidates[as_text(agent.bus)][0]] for agent in market.agents])


def _fault(bus: object, candidates: dict[str, list[int]], row_of: dict[int, int], labels: pd.Series) -> str:
    if bus is None:
        return f"it has no bus; on a network, give it one of {some(map(repr, labels))}"
    name = as_text(bus)
    found = candidates.get(name, [])
    if not found:
        close = alike(name, labels.tolist(), 3) or labels.tolist()
        return f"the net has no bus {name!r}; give a bus's name or index, such as {some(map(repr, close), 3)}"
    if len(found) > 1:
        return f"{len(found)} buses are named {name!r}; give one of {some(map(repr, labels[found]))}"
    if found[0] not in row_of:
        return f"bus {name!r} is out of service or cut off from every source; connect it, or choose another"
    return ""
