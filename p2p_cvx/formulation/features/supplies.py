"""Carriers other than electricity that anyone may buy, such as gas.

Adds a contract for each player who draws or trades one. Reads back the bill's line `supplies`.
"""

from dataclasses import dataclass

import cvxpy as cp

from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.reduction import Reduction, Stage
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.model.device import Device, Model
from p2p_cvx.model.market_fields import links_of
from p2p_cvx.model.time import Horizon, Series


@dataclass(frozen=True)
class Supply(Device):
    """Purchases g ≥ 0 in kW: an hour costs price · g."""

    carrier: str
    price: Series

    def model(self, time: Horizon) -> Model:
        bought = cp.Variable(time.steps, nonneg=True)
        return Model(cost=self.price @ bought, draws={self.carrier: -bought})


class Supplies(Reduction):
    stage = Stage.CONTRACTS

    def apply(self, formulation: Formulation) -> None:
        market, programs, owned = formulation.market, formulation.programs, []
        for carrier, price in market.supplies.items():
            traders = {
                end for link in links_of(market) if link.carrier == carrier for end in (link.a, link.b)
            }
            buyers = {
                *programs.users(carrier),
                *(k for k, name in enumerate(programs.names) if name in traders),
            }
            owned += [(buyer, Supply(carrier, price)) for buyer in sorted(buyers)]
        self._contracts = programs.add(owned)

    def invert(self, result: ResultBuilder) -> None:
        if self._contracts:
            result.bill_templates("supplies", self._contracts)
