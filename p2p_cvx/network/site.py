"""A market's agents on its network."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from p2p_cvx import feeders
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import Indices, Mask, per_step
from p2p_cvx.network.addresses import Addresses
from p2p_cvx.network.flow.circuit import Complex
from p2p_cvx.network.flow.powerflow import Demand, OperatingPoint, PowerFlow
from p2p_cvx.network.reading.background import own_draws
from p2p_cvx.network.reading.nets import read_circuit


class Site:
    """Where each agent draws, and what the net draws by itself.

    *Draws* are kW + j·kvar, with a row per step and a column for each of `market.agents`.

    Attributes:
        bus_rows: Each agent's row in `circuit.buses`.
        nodes: Each agent's node.
        notes: Warnings about the net, and about buses that could mean two things.
        own: What the net's own loads and generators draw at each step and node.
    """

    def __init__(self, market: Market) -> None:
        assert market.network is not None
        self.network, self.agents, self.time = market.network, market.agents, market.time
        self.circuit = circuit = read_circuit(self.network)
        self.equations = PowerFlow(circuit)
        addresses = Addresses(circuit)
        self.bus_rows = addresses.rows(self.agents)
        self.notes = circuit.notes + addresses.doubts(self.agents, is_own_net=self.network.feeder is None)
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
        total = self.own[step] + circuit.equivalents + circuit.dc_lines + self.at_nodes(draws)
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
