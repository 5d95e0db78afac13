"""The methods with their settings, and what it takes to write another.

Pass an instance to `clear` or `compare` in place of a name: `p2p.clear(market, InertialPpp(theta=0.2))`.
"""

from p2p_cvx.algorithms.admm import Admm
from p2p_cvx.algorithms.central import Central
from p2p_cvx.algorithms.channel import Channel
from p2p_cvx.algorithms.consensus_admm import ConsensusAdmm
from p2p_cvx.algorithms.method import Method
from p2p_cvx.algorithms.ppp import InertialPpp, Ppp, RelaxedPpp
from p2p_cvx.algorithms.rci import Rci
from p2p_cvx.game.game import Game
from p2p_cvx.game.penalties import penalties
from p2p_cvx.game.solution import Iterate, Point
from p2p_cvx.game.steps import AgentStep, CouplingStep

__all__ = [
    "Admm",
    "AgentStep",
    "Central",
    "Channel",
    "ConsensusAdmm",
    "CouplingStep",
    "Game",
    "InertialPpp",
    "Iterate",
    "Method",
    "Point",
    "Ppp",
    "Rci",
    "RelaxedPpp",
    "penalties",
]
