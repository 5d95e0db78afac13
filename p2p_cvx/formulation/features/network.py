"""The physical network.

Adds the net's own load, and an operator who holds its limits and may buy its losses. Reads back the AC flow
of the schedule, the nodal prices and the network's charges. Its code loads only for a market that has one.
"""

from __future__ import annotations

import numpy as np

from p2p_cvx.formulation.features.agents import Agents
from p2p_cvx.formulation.features.grid import contract_prices
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.reduction import Reduction, Stage
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.model.device import ELECTRICITY, REACTIVE
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.time import Array
from p2p_cvx.network.flow.circuit import Complex
from p2p_cvx.network.protocol import Draws


class PhysicalNetwork(Reduction):
    """Only a market with a network has these attributes.

    Attributes:
        site: Where the agents are on it.
        maps: The players' active and reactive draws, as maps of their variables.
    """

    stage = Stage.NETWORK

    def apply(self, formulation: Formulation) -> None:
        if formulation.market.network is None:
            return
        from p2p_cvx.network.operator.sequential import SequentialOperator
        from p2p_cvx.network.site import Site

        programs, self._agents = formulation.programs, formulation.feature(Agents)
        self.site = Site(formulation.market)
        self.maps = {carrier: programs.quantity(carrier) for carrier in (ELECTRICITY, REACTIVE)}
        bounds, ranges = programs.program().bounds, {}
        for carrier, draw in self.maps.items():
            states = draw.offset, *draw.extent(*bounds)
            ranges[carrier] = Draws(draw, *(self._by_agent(kw, carrier) for kw in states))
        formulation.passive_kw += self.site.own.real.sum(axis=1)
        formulation.network = SequentialOperator(self.site, ranges, _loss_prices(formulation))

    def _by_agent(self, players: Array, carrier: str) -> Array:
        return self._agents.with_passive(players.reshape(-1, self.site.time.steps), carrier).T

    def draws(self, x: Array) -> Complex:
        """kW + j·kvar at x, by step and for each of `market.agents`. At x = 0, every device is at rest."""
        kw, kvar = (self._by_agent(draw.placed(0, len(x))(x), name) for name, draw in self.maps.items())
        return np.asarray(kw + 1j * kvar)

    def invert(self, result: ResultBuilder) -> None:
        if (operator := result.formulation.network) is None:
            return
        report = operator.report(
            result.solution, self.draws(result.x), result.prices(ELECTRICITY), result.last_pass
        )
        result.tables |= report.tables
        result.details |= report.details
        result.warnings += report.warnings
        result.faults += report.faults
        result.potential += report.potential


def _loss_prices(formulation: Formulation) -> Array | None:
    """The grid's price before any player buys."""
    market = formulation.market
    if not (market.network and market.network.losses):
        return None
    if market.grid is None:
        message = "losses are bought from the grid, and the market has none; add one, or leave losses off"
        raise MarketError(Problem(message, "network", market.network, "losses"))
    return contract_prices(market.grid, formulation.passive_kw, market.time)[0]
