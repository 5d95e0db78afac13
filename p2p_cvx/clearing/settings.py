"""How a market is to be cleared."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from p2p_cvx.algorithms.admm import Admm
from p2p_cvx.algorithms.method import Method
from p2p_cvx.clearing.progress import Round
from p2p_cvx.formulation.rising_price import CONCEPTS
from p2p_cvx.model.arguments import check_choice, check_count, check_number


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to clear.

    Attributes:
        watch: Gets each round and the tolerance in kW.
        lockstep: Whether a cluster's workers wait for `watch` after each round.
        pools_all_pairs: Whether to try links between all pairs as one pool first.
        needs_models: Whether a cluster's client must compile all devices itself.
    """

    method: Method = field(default_factory=Admm)
    concept: str = "nash"
    tolerance: float | None = None
    max_rounds: int | None = None
    watch: Callable[[Round, float], object] | None = None
    lockstep: bool = False
    audit: bool = True
    pools_all_pairs: bool = False
    needs_models: bool = False

    def __post_init__(self) -> None:
        check_choice("concept", self.concept, CONCEPTS)
        if self.tolerance is not None:
            check_number("tolerance", self.tolerance, "a positive number of kW", lambda kw: kw > 0)
        if self.max_rounds is not None:
            check_count("max_rounds", self.max_rounds)
