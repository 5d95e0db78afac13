"""The participants of a market."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeAlias

from p2p_cvx.model.arguments import as_tuple
from p2p_cvx.model.device import Device, Template
from p2p_cvx.model.risk import CVaR
from p2p_cvx.model.term import Term

Role: TypeAlias = Literal["prosumer", "producer", "consumer", "passive"]


@dataclass(frozen=True)
class Agent:
    """A name, a bus, a role, its devices and its terms.

    Attributes:
        terms: Its tariffs, limits and wishes.
        bus: The net's bus name, else its index. Needed only on a network.
        role: A producer only sells and a consumer only buys, to partners and the grid alike. A passive
            agent takes its load from the grid and is no player.
        x_km: Its place, for nearest-neighbour links and the distance criterion.
        y_km: See `x_km`.
        emissions: Its kg of CO₂ per kWh sold, for the emissions criterion.
        risk: How it weighs its costs in several scenarios. None: by their expectation.
        phase: On a network of three phases. None: it is spread evenly over those that its bus has.
    """

    name: str
    devices: Sequence[Device] = ()
    _: KW_ONLY
    bus: str | int | None = None
    role: Role = "prosumer"
    x_km: float | None = None
    y_km: float | None = None
    emissions: float | None = None
    terms: Sequence[Term] = ()
    risk: CVaR | None = None
    phase: Literal["a", "b", "c"] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "devices", as_tuple(self.devices))
        object.__setattr__(self, "terms", as_tuple(self.terms))

    @property
    def templates(self) -> tuple[Template, ...]:
        """Its devices, and then its terms."""
        return *self.devices, *self.terms

    @property
    def is_player(self) -> bool:
        return self.role != "passive"

    @property
    def may_buy(self) -> bool:
        return self.role != "producer"

    @property
    def may_sell(self) -> bool:
        return self.role != "consumer"
