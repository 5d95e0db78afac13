"""What the operator hears from the players: the sum of their draws at each node."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from p2p_cvx.game.parts import Aggregate
from p2p_cvx.model.device import ELECTRICITY, REACTIVE
from p2p_cvx.model.time import Array
from p2p_cvx.network.flow.circuit import Complex, with_phase
from p2p_cvx.network.protocol import Draws
from p2p_cvx.network.site import Site

KVA = {ELECTRICITY: 1, REACTIVE: 1j}
UNBOUNDED_KW = 1e12
"""Stands for an infinite draw, since zero times infinity is no number."""


class Terminals:
    """One terminal for each place and carrier at which some player decides. All other draws are constants.

    Attributes:
        carriers: Electricity or reactive power.
        members: Each terminal's agents, as places in `market.agents`.
        places: Its shares on the nodes.
        nodes: Its `Site.nodes`.
        kva: 1 for electricity and j for reactive power.
        idle: Its value before anyone trades, with a row per step.
        idle_draws: Every agent's draws then.
        aggregates: The terminals in the game, each named after the first bus of its node.
    """

    def __init__(self, site: Site, draws: Mapping[str, Draws]) -> None:
        self.idle_draws: Complex = draws[ELECTRICITY].idle + 1j * draws[REACTIVE].idle
        self.carriers, self.members = [], []
        for carrier, ranges in draws.items():
            moves = ((ranges.least != ranges.idle) | (ranges.most != ranges.idle)).any(axis=0)
            deciding = moves & site.is_player & ~np.isin(site.nodes, site.circuit.sources)
            for node in np.unique(site.nodes[deciding]):
                self.carriers.append(carrier)
                self.members.append(np.flatnonzero(deciding & (site.nodes == node)))
        self._first = np.array([members[0] for members in self.members], int)
        self.nodes, self.places = site.nodes[self._first], site.places[self._first]
        self.kva: Complex = np.array([KVA[carrier] for carrier in self.carriers], complex)
        sums = np.zeros((3, site.time.steps, len(self)))
        for terminal, (carrier, members) in enumerate(zip(self.carriers, self.members, strict=True)):
            sums[:, :, terminal] = [part[:, members].sum(axis=1) for part in draws[carrier][1:]]
        self.idle, self._least, self._most = sums[0], *np.clip(sums[1:], -UNBOUNDED_KW, UNBOUNDED_KW)
        player, first = np.cumsum(site.is_player) - 1, site.circuit.buses.drop_duplicates("node")
        bus = dict(zip(first.node, with_phase(first.bus, first), strict=True))
        bus |= dict(zip(first.node + site.circuit.nodes, first.bus, strict=True))
        self.aggregates = tuple(
            Aggregate.of(
                f"{carrier} at bus {bus[node]}", draws[carrier].players, player[each], site.time.steps
            )
            for carrier, node, each in zip(self.carriers, self.nodes, self.members, strict=True)
        )

    def span(self, step: int, slopes: Array, centre: Array) -> tuple[Array, Array]:
        """Bounds on slopes · (values − centre), whatever the players decide."""
        down, up = self._least[step] - centre, self._most[step] - centre
        rising, falling = slopes.clip(min=0), slopes.clip(max=0)
        return rising @ down + falling @ up, rising @ up + falling @ down

    def __len__(self) -> int:
        return len(self.members)

    def draws(self, values: Array) -> Complex:
        """Draws of the agents that give the terminals these values. One agent stands for its node."""
        draws = self.idle_draws.copy()
        np.add.at(draws.T, self._first, ((values - self.idle) * self.kva).T)
        return draws
