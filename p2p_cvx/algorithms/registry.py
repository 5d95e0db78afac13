"""The methods by name."""

from __future__ import annotations

from p2p_cvx.algorithms.admm import Admm
from p2p_cvx.algorithms.central import Central
from p2p_cvx.algorithms.consensus_admm import ConsensusAdmm
from p2p_cvx.algorithms.method import Method
from p2p_cvx.algorithms.ppp import InertialPpp, Ppp, RelaxedPpp
from p2p_cvx.algorithms.rci import Rci
from p2p_cvx.model.arguments import check_choice, check_instance

METHODS: dict[str, Method] = {
    method.name: method
    for method in (Admm(), ConsensusAdmm(), Ppp(), InertialPpp(), RelaxedPpp(), Rci(), Central())
}


def find_method(method: str | Method) -> Method:
    if isinstance(method, str):
        check_choice("method", method, METHODS)
        return METHODS[method]
    check_instance("method", method, Method, f"give a Method, or one of {', '.join(METHODS)}")
    return method
