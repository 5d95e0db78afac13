"""Electric storage."""

from dataclasses import dataclass
from typing import Any, ClassVar

import cvxpy as cp

from p2p_cvx.devices.inverter import behind_inverter
from p2p_cvx.devices.storage import Storage
from p2p_cvx.model.device import Model
from p2p_cvx.model.fields import NonNegative
from p2p_cvx.model.time import Horizon


@dataclass(frozen=True, kw_only=True)
class Battery(Storage):
    """A battery that charges at c and discharges at d kW. Over a step of h hours its energy s becomes

        retention^h · s + h · (charge_efficiency · c − d / discharge_efficiency),

    and an hour of wear costs quadratic_cost · (c² + d²) + wear_per_kwh · d.

    Attributes:
        capacity_kwh: The most that it holds.
        min_kwh: The least that it holds.
        initial_kwh: What it holds at the start. None: half full.
        final_kwh: The least that it holds at the end. None: as at the start.
        charge_kw: The fastest charging.
        discharge_kw: The fastest discharging.
        charge_efficiency: The share of what it draws that is stored.
        discharge_efficiency: The share of what it releases that is delivered.
        retention: The share of its energy that is left after an idle hour.
        quadratic_cost: Per kW² and hour.
        inverter_kva: If given, it offers the network reactive power within this rating.
        wear_per_kwh: Per kWh that it delivers.
        one_way: If true, it never charges and discharges in one step. That takes a boolean variable a step.
    """

    inverter_kva: NonNegative | None = None
    wear_per_kwh: NonNegative = 0.0
    one_way: bool = False

    carrier: ClassVar[str] = "electricity"

    def model(self, time: Horizon) -> Model:
        return behind_inverter(super().model(time), self.inverter_kva, time)

    def _wear(self, charge: Any, discharge: Any) -> Any:
        return super()._wear(charge, discharge) + self.wear_per_kwh * cp.sum(discharge)

    def _directions(self, charge: Any, discharge: Any) -> list[Any]:
        if not self.one_way:
            return []
        charging = cp.Variable(charge.size, boolean=True)
        return [charge <= self.charge_kw * charging, discharge <= self.discharge_kw * (1 - charging)]
