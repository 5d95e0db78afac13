"""A market's agents on its network."""

from __future__ import annotations

import numpy as np

from p2p_cvx import feeders
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import Indices, Mask, per_step
from p2p_cvx.network.addresses import Addresses
from p2p_cvx.network.circuits import read_circuit
from p2p_cvx.network.flow.circuit import Complex
from p2p_cvx.network.flow.powerflow import Demand, OperatingPoint, PowerFlow
from p2p_cvx.network.reading.background import own_draws


class Site:
    """Where each agent draws, and what the net draws by itself.

    *Draws* are kW + j·kvar, with a row per step and a column for each of `market.agents`.

    Attributes:
        bus_rows: Each agent's row in `circuit.buses`. It is the first, if the agent is on several phases.
        places: For each agent, its shares on the nodes.
        nodes: A number that only the agents with the same such shares have. With one phase it is their node.
        notes: Warnings about the net, and about buses that could mean two things.
        own: What the net's own loads and generators draw at each step and node.
    """

    def __init__(self, market: Market) -> None:
        assert market.network is not None
        self.network, self.agents, self.time = market.network, market.agents, market.time
        self.circuit = circuit = read_circuit(self.network)
        addresses = Addresses(circuit)
        self.bus_rows, self.places = addresses.places(self.agents)
        self.notes = circuit.notes + addresses.doubts(self.agents, is_own_net=self.network.feeder is None)
        self.nodes: Indices = circuit.buses.node.to_numpy()[self.bus_rows]
        self.nodes = self.nodes + circuit.nodes * (np.diff(self.places.indptr) > 1)
        self.is_player: Mask = np.array([agent.is_player for agent in self.agents])
        profiles = feeders.profiles(circuit.net, self.time) if self.network.profiles else None
        self._background = scale = per_step(self.network.background, self.time.steps)[:, None]
        self._loads, self._generators = (scale * draws for draws in own_draws(circuit, profiles))
        self.own: Complex = self._loads + self._generators
        if len(circuit.phase_loads):
            self.own = self.own + scale * circuit.phase_loads.draws(
                circuit.start / np.abs(circuit.start), 1.0
            )
        drawing = (circuit.equivalents != 0) | (circuit.dc_lines != 0)
        drawing |= self._loads.any(axis=0) | self._generators.any(axis=0)
        drawing[self.places.indices] = True
        self.equations = PowerFlow(circuit, drawing)

    def at_agents(self, values: Complex) -> Complex:
        """Prices at the nodes, as each agent sees them. The nodes are the last axis."""
        return values @ self.places.T

    def at_nodes(self, draws: Complex) -> Complex:
        """The agents' draws, summed at each node."""
        return draws @ self.places

    def demand(self, step: int, draws: Complex) -> Demand:
        """All that is drawn at one step, given that step's row of draws."""
        circuit = self.circuit
        loads = self._loads[step] + circuit.equivalents
        by_current, by_impedance = (
            loads.real * share.real + 1j * loads.imag * share.imag
            for share in (circuit.current_share, circuit.impedance_share)
        )
        total = loads + self._generators[step] + circuit.dc_lines + self.at_nodes(draws)
        return Demand(total - by_current - by_impedance, by_current, by_impedance, self._background[step, 0])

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
