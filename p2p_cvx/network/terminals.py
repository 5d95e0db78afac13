"""What the operator hears from the players: the sum of their draws at each node."""

from __future__ import annotations

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.network.circuit import Complex
from p2p_cvx.network.site import KVA, Site


class Terminals:
    """One terminal for each node and carrier at which some player decides. All other draws are constants.

    Attributes:
        carriers: Electricity or reactive power.
        members: Each terminal's agents, as places in `market.agents`.
        nodes: Where it is.
        kva: 1 for electricity and j for reactive power.
        idle: Its value before anyone trades, with a row per step.
    """

    def __init__(self, site: Site) -> None:
        self._fixed = site.idle
        self.carriers, self.members = [], []
        for carrier, steers in site.steers.items():
            deciding = steers & site.is_player & ~np.isin(site.nodes, site.circuit.sources)
            for node in np.unique(site.nodes[deciding]):
                self.carriers.append(carrier)
                self.members.append(np.flatnonzero(deciding & (site.nodes == node)))
        self._first = np.array([members[0] for members in self.members], int)
        self.nodes = site.nodes[self._first]
        self.kva: Complex = np.array([KVA[carrier] for carrier in self.carriers], complex)
        self.idle: Array = np.zeros((site.time.steps, len(self)))
        for terminal, members in enumerate(self.members):
            self.idle[:, terminal] = (site.idle[:, members].sum(axis=1) / self.kva[terminal]).real

    def __len__(self) -> int:
        return len(self.members)

    def draws(self, values: Array) -> Complex:
        """Draws of the agents that give the terminals these values. One agent stands for its node."""
        draws = self._fixed.copy()
        np.add.at(draws, (slice(None), self._first), (values - self.idle) * self.kva)
        return draws
