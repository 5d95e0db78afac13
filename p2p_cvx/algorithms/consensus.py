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

from p2p_cvx.algorithms.method import Method
from p2p_cvx.decomposition.channel import Channel, Mishaps
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.penalties import penalties
from p2p_cvx.decomposition.point import Iterate, Point
from p2p_cvx.decomposition.prices import link_prices
from p2p_cvx.decomposition.review import Verdict, review
from p2p_cvx.decomposition.steps import OperatorStep, PlayerStep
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
        links, shares, weight = game.links, game.shares, penalties(game)
        pool_weight = 1 / game.pool_sums(1 / weight[shares])
        players, operator = PlayerStep(game, weight), OperatorStep(game, pool_weight)
        mail = Mishaps(game, self.channel)
        duals = np.vstack([link_prices(game, start.prices[links]), start.prices[shares]])
        target, operator_target = start.values - duals / weight, (start.values + duals / weight)[shares]
        while True:
            ports = players(target)
            wanted = game.pool(operator_target)
            prices = operator.prices(wanted)
            verdict = Verdict(wanted - prices / pool_weight, prices, operator.decisions)
            copies = operator_target - game.broadcast(prices) / weight[shares]

            mail.next_round()
            sent, answer = 2 * ports - target, 2 * copies - operator_target
            heard = np.vstack([-mail.between_partners(sent[links]), mail.from_operator(answer)])
            yield review(game, ports, weight * (ports - target), players.plan(), verdict)
            target = _halfway(target, heard)
            operator_target = _halfway(operator_target, mail.to_operator(sent[shares]))


def _halfway(target: Array, heard: Array) -> Array:
    return np.where(np.isnan(heard), target, (target + heard) / 2)
