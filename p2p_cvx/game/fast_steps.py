"""The two steps as the default method takes them: they work in its arrays, and copy none."""

from __future__ import annotations

from p2p_cvx.game.game import Game
from p2p_cvx.game.pool_step import PoolStep
from p2p_cvx.game.steps import AgentStep, CouplingStep
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.proximal import EXACT

ROUGHNESS = 0.03
"""Of the distance that a player's targets have moved. A tenth already costs further rounds."""


class RoughAgentStep(AgentStep):
    """While a player's targets still move far, its step need not be exact. See `Proximal.step`."""

    _copies = False

    def __init__(self, game: Game, weight: Array, *, is_warm: bool) -> None:
        super().__init__(game, weight)
        self._leeway, self._is_near = (ROUGHNESS, game.scale.power), is_warm

    def into(self, ports: Array, target: Array) -> None:
        # A warm start may be near the solution, however far a new solver has to go.
        self._step(target, ports, EXACT if self._is_near else self._leeway)
        self._is_near = False

    @property
    def error_kw(self) -> float:
        """Of the last step, or 0 if that was exact."""
        return self._solver.roughness

    def refine(self) -> None:
        """Take exact steps from now on."""
        self._leeway = EXACT

    def reweigh(self) -> None:
        """Call it when the weights have changed."""
        self._weigh()


class PoolingStep(CouplingStep):
    """The couplings' step, with the pools cleared within it."""

    _copies = False

    def __init__(self, game: Game, weight: Array, pools: PoolStep) -> None:
        super().__init__(game, weight)
        self._pools = pools

    def into(self, ports: Array, target: Array) -> None:
        _, received = self._step(target, ports)
        if self._pools.is_needed:
            theirs = self._game.communicator.opposite(target[self._game.links], received)
            self._pools(theirs, self._weight, ports)
