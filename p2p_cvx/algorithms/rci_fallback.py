"""What RCI does where its paper says nothing: proximal steps in place of (12) to (20).

They serve the operator, and every player whose problem is not the paper's. Between two such players the price
update (11), with α at half the link's penalty, makes the rounds those of ADMM.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from p2p_cvx.game.game import Game
from p2p_cvx.game.penalties import penalties
from p2p_cvx.game.residuals import OperatorResponse
from p2p_cvx.game.solution import Plan, Point
from p2p_cvx.game.steps import OperatorStep, PlayerStep
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.model.wording import counted

PAPER_ROUNDS = 200
"""The paper's updates can circle for ever. With derived steps, everyone takes the fallback after these."""
EPOCH, EPOCHS = 10, 100
"""Links then adapt their penalties after so many rounds, so often. ADMM converges once they stop."""
STRIDE, LIGHTEST = 3.0, 0.01
"""A penalty changes by this factor if one residual is so much larger than the other, down to this share."""


class Fallback:
    """The proximal steps of all players but those who own the `spared` link ends.

    Args:
        alpha: The paper's, for the links of those ends.

    Attributes:
        details: How many players of the whole game take these steps, and since when.
    """

    def __init__(self, game: Game, spared: Indices, alpha: float) -> None:
        self._game, self.spared, weight = game, spared, penalties(game)
        is_spared = np.isin(np.arange(len(game.trades)), spared)[:, None].astype(float)
        self._follows_paper = is_spared + game.communicator.swap(is_spared) > 0
        weight[game.links] = np.where(self._follows_paper, 2 * alpha, weight[game.links])
        self._weight = self._heaviest = weight
        self._operator_weight = 1 / game.sums(1 / weight[game.shares])
        self._operator = OperatorStep(game, self._operator_weight)
        self._players: PlayerStep | None = None
        self._rounds_since_switch: int | None = None
        following = len(np.unique(game.trades.owner[spared]))
        self._is_needed = following < len(game.players)
        self._everyone, self._following = game.communicator.add(np.array([len(game.players), following]))
        self.details = _details(self._everyone - self._following, 0)

    def take_over(self) -> None:
        """Spare nobody from now on."""
        self.spared, self._follows_paper = self.spared[:0], np.zeros_like(self._follows_paper)
        self._is_needed, self._rounds_since_switch = True, 0
        self.details = _details(self._everyone - self._following, self._following)

    def alpha(self, published: float) -> Array:
        """For each link end."""
        return np.where(self._follows_paper, published, self._weight[self._game.links] / 2)

    def step(self, own: Point, theirs: Array) -> tuple[Array, Array, Plan]:
        """The players' offers, the prices at which those are best, and the decisions behind them."""
        game, weight, trades = self._game, self._weight, own.values[self._game.links]
        if not self._is_needed:
            blank = Plan(np.empty(game.players.program.size), np.empty((len(game.balances), game.time.steps)))
            return np.empty(game.shape), np.empty(game.shape), blank
        midway = (trades - theirs) / 2
        target = np.concatenate([midway, own.values[game.shares]]) - own.prices / weight
        players = self._players = self._players or PlayerStep(game, weight)
        offered = players(target)
        if self._rounds_since_switch is not None:
            self._adapt(self._rounds_since_switch, midway, (trades + theirs) / 2)
            self._rounds_since_switch += 1
        return offered, weight * (offered - target), players.plan()

    def operator_step(self, own: Point) -> OperatorResponse:
        """Move the shares and their prices in `own`."""
        game, offers = self._game, own.values[self._game.shares]
        if not game.operator.aggregates:
            return OperatorResponse(offers, offers, self._operator.decisions)
        weight = self._weight[game.shares]
        target = offers + own.prices[game.shares] / weight
        wanted = game.gather(target)
        prices = self._operator.prices(wanted)
        own.prices[game.shares] = game.broadcast(prices)
        own.values[game.shares] = target - own.prices[game.shares] / weight
        return OperatorResponse(wanted - prices / self._operator_weight, prices, self._operator.decisions)

    def _adapt(self, rounds: int, midway: Array, excess: Array) -> None:
        """Among nearly equal partners, trades drift by price difference over penalty, which can take long.

        So a link whose trade moves more than its ends differ lowers its penalty. Both ends see that alike.
        """
        if rounds > EPOCH * EPOCHS:
            return
        if rounds == 0:
            self._midway, self._squares = midway, np.zeros((2, *midway.shape))
            return
        self._squares += (midway - self._midway) ** 2, excess**2
        self._midway = midway
        if rounds % EPOCH == 0:
            moved, apart = self._squares
            steps = 1.0 * (apart > STRIDE**2 * moved) - (moved > STRIDE**2 * apart)
            weight = np.broadcast_to(self._weight, self._game.shape).copy()
            weight[self._game.links] *= STRIDE**steps
            self._weight, self._players = weight.clip(LIGHTEST * self._heaviest, self._heaviest), None
            self._squares[:] = 0


def _details(from_start: float, switched: float) -> dict[str, int]:
    details = {"rci_fallback_agents": int(from_start + switched), "rci_switched_agents": int(switched)}
    first_round = {"rci_fallback_round": 1 if from_start else PAPER_ROUNDS + 1}
    return details | first_round if from_start or switched else details


def fallback_warning(details: Mapping[str, int]) -> list[str]:
    everyone, switched = details.get("rci_fallback_agents", 0), details.get("rci_switched_agents", 0)
    groups = [
        (everyone - switched, "from the first round, since those updates do not suit their problems"),
        (switched, f"after {PAPER_ROUNDS} rounds without convergence"),
    ]
    who = ", and ".join(f"{counted(count, 'agent')} {when}" for count, when in groups if count)
    return [f"RCI fell back from its paper's updates to proximal steps for {who}"] if everyone else []
