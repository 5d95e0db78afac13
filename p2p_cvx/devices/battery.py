"""Electric storage."""

from dataclasses import dataclass
from typing import ClassVar

import cvxpy as cp

from p2p_cvx.model.device import Device, Model
from p2p_cvx.model.fields import Efficiency, NonNegative
from p2p_cvx.model.time import Horizon


@dataclass(frozen=True, kw_only=True)
class Battery(Device):
    """A battery that charges at c and discharges at d kW. Over a step of h hours its energy s becomes

        retention^h · s + h · (charge_efficiency · c − d / discharge_efficiency),

    and an hour of wear costs quadratic_cost · (c² + d²).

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
    """

    capacity_kwh: NonNegative
    min_kwh: NonNegative = 0.0
    initial_kwh: NonNegative | None = None
    final_kwh: NonNegative | None = None
    charge_kw: NonNegative
    discharge_kw: NonNegative
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    retention: Efficiency = 1.0
    quadratic_cost: NonNegative = 0.0

    carry_over: ClassVar = {"initial_kwh": "stored_kwh"}

    def model(self, time: Horizon) -> Model:
        charge = cp.Variable(time.steps, nonneg=True, name="charge_kw")
        discharge = cp.Variable(time.steps, nonneg=True, name="discharge_kw")
        stored = cp.Variable(time.steps, name="stored_kwh")
        initial = self.capacity_kwh / 2 if self.initial_kwh is None else self.initial_kwh
        final = initial if self.final_kwh is None else self.final_kwh
        before = cp.hstack([initial, stored[:-1]]) if time.steps > 1 else initial
        inflow = self.charge_efficiency * charge - discharge / self.discharge_efficiency
        return Model(
            cost=self.quadratic_cost * (cp.sum_squares(charge) + cp.sum_squares(discharge)),
            constraints=[
                stored == self.retention**time.step_hours * before + time.step_hours * inflow,
                charge <= self.charge_kw,
                discharge <= self.discharge_kw,
                stored >= self.min_kwh,
                stored <= self.capacity_kwh,
                stored[-1] >= final,
            ],
            draws={"electricity": charge - discharge},
        )
