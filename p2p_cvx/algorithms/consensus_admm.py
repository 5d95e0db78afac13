"""Consensus ADMM: (14), (15) and Algorithm III-B of Behrunani, Heer, Smith and Lygeros, "Loss aware pricing
strategies for peer to peer energy trading".

A holder of a copy x keeps only its target z − λ/ρ, and sends 2x − target. Moving the target halfway to what
arrives is the paper's averaging and dual update in one. Written so, a holder who hears nothing just keeps
its target, and the two ends of a link never need to agree on what was received.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from p2p_cvx.algorithms.channel import Channel, UnreliableChannel
from p2p_cvx.algorithms.method import Method
from p2p_cvx.game.game import Game
from p2p_cvx.game.penalties import penalties
from p2p_cvx.game.prices import link_prices
from p2p_cvx.game.residuals import OperatorResponse, with_residuals
from p2p_cvx.game.solution import Iterate, Point
from p2p_cvx.game.steps import OperatorStep, PlayerStep
from p2p_cvx.model.arguments import check_instance
from p2p_cvx.model.time import Array


@dataclass(frozen=True, kw_only=True)
class ConsensusAdmm(Method):
    """Each player and the operator solve their whole problems side by side, on local copies of the ports.

    Attributes:
        channel: Lost and late messages, and skipped rounds. By default there are none.
    """

    channel: Channel = field(default_factory=Channel)

    name = "consensus-admm"
    max_rounds = 50_000

    def __post_init__(self) -> None:
        check_instance("channel", self.channel, Channel, "give a Channel, such as Channel(loss=0.2)")

    def iterate(self, game: Game, start: Point) -> Iterator[Iterate]:
        links, shares, rho = game.links, game.shares, penalties(game)
        rho_operator = 1 / game.sums(1 / rho[shares])
        players, operator = PlayerStep(game, rho), OperatorStep(game, rho_operator)
        channel = UnreliableChannel(game, self.channel)
        z, lam = start.values, np.vstack([link_prices(game, start.prices[links]), start.prices[shares]])
        target, operator_target = z - lam / rho, (z + lam / rho)[shares]
        while True:
            # 1. Each player solves (14), and the operator (15), for its own copies.
            x = players(target)
            wanted = game.gather(operator_target)
            prices = operator.prices(wanted)
            x_operator = operator_target - game.broadcast(prices) / rho[shares]

            # 2. They communicate.
            channel.next_round()
            sent, answer = 2 * x - target, 2 * x_operator - operator_target
            heard = np.vstack([-channel.between_partners(sent[links]), channel.from_operator(answer)])
            response = OperatorResponse(wanted - prices / rho_operator, prices, operator.decisions)
            yield with_residuals(game, x, rho * (x - target), players.plan(), response)

            # 3. The consensus z becomes the mean of the two copies, and λ grows by ρ(x − z).
            target = _halfway(target, heard)
            operator_target = _halfway(operator_target, channel.to_operator(sent[shares]))


def _halfway(target: Array, heard: Array) -> Array:
    return np.where(np.isnan(heard), target, (target + heard) / 2)
