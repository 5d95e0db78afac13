"""The operator's accounts under one set of tariffs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p2p_cvx.clearing.cleared import Cleared
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.model.time import Array
from p2p_cvx.network.analysis import Losses
from p2p_cvx.network.flow.circuit import Complex


@dataclass(frozen=True, eq=False, kw_only=True)
class Trial:
    """The market's response to one set of tariffs. Money is summed over the horizon.

    Attributes:
        stage: The part of the search that proposed it.
        tariffs: One per electricity link.
        traded_kwh: Likewise.
        trades: Whether anything is traded beyond the clearing's tolerance.
        draws: kW + j·kvar, by step and agent.
        revenues: What the players pay of these tariffs, at each step.
        players_cost: Without those.
        extra_loss_costs: At each step, above the cost of the losses without trading.
        rounds: Of all clearings so far.
    """

    stage: str
    tariffs: Array
    formulation: Formulation
    outcome: Cleared
    traded_kwh: Array
    trades: bool
    draws: Complex
    losses: Losses
    revenues: Array
    players_cost: float
    loss_cost: float
    extra_loss_costs: Array
    rounds: int

    @property
    def revenue(self) -> float:
        return float(self.revenues.sum())

    @property
    def extra_loss_cost(self) -> float:
        return float(self.extra_loss_costs.sum())

    @property
    def mean_tariff(self) -> float:
        """Over the kWh traded; without any, over the links."""
        weights = self.traded_kwh if self.trades else None
        return float(np.average(self.tariffs, weights=weights)) if len(self.tariffs) else 0.0

    @property
    def system_cost(self) -> float:
        return self.players_cost + self.loss_cost

    @property
    def shortfall(self) -> float:
        """Positive if the revenue does not cover the extra losses."""
        return self.extra_loss_cost - self.revenue


class Slopes(NamedTuple):
    """The hypergradients of a trial's sums of money."""

    players_cost: Array
    loss_cost: Array
    revenue: Array
