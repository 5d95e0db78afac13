"""The methods by name."""

from __future__ import annotations

from p2p_cvx.algorithms.admm import Admm
from p2p_cvx.algorithms.central import Central
from p2p_cvx.algorithms.consensus import ConsensusAdmm
from p2p_cvx.algorithms.method import Method
from p2p_cvx.algorithms.ppp import InertialPpp, Ppp, RelaxedPpp
from p2p_cvx.algorithms.rci import Rci
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.spelling import suggest

METHODS: dict[str, Method] = {
    method.name: method
    for method in (Admm(), ConsensusAdmm(), Ppp(), InertialPpp(), RelaxedPpp(), Rci(), Central())
}


def find_method(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if method not in METHODS:
        cure = suggest(method, METHODS, f"choose one of {', '.join(METHODS)}")
        raise MarketError(f"there is no method {method!r}; {cure}")
    return METHODS[method]
