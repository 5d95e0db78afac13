"""Charging an electric vehicle."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, Self

import cvxpy as cp
import numpy as np

from p2p_cvx.devices.dynamics import exceeds, previous
from p2p_cvx.model.calling import remade
from p2p_cvx.model.device import Device, Model
from p2p_cvx.model.fields import Efficiency, FractionSeries, NonNegative
from p2p_cvx.model.time import Array, Horizon, per_step


@dataclass(frozen=True)
class ElectricVehicle(Device):
    """A vehicle that charges at c ≤ max_kw · plugged_in. Over a step of h hours its charge s becomes

        s + h · efficiency · c − needs_kwh · departures,  with 0 ≤ s ≤ needs_kwh,

    and an hour costs quadratic_cost · c².

    Attributes:
        needs_kwh: What it must have gained when it departs.
        max_kw: The fastest charging.
        plugged_in: The share of each step for which it can charge.
        departures: 1 at each step after which it departs, else 0. None: once, at the end of the horizon,
            or of each window in rolling operation.
        initial_kwh: The part of its first need that it already holds.
        efficiency: The share of what it draws that is stored.
        quadratic_cost: Per kW² and hour.
    """

    needs_kwh: NonNegative
    max_kw: NonNegative
    plugged_in: FractionSeries = 1.0
    _: KW_ONLY
    departures: FractionSeries | None = None
    initial_kwh: NonNegative = 0.0
    efficiency: Efficiency = 1.0
    quadratic_cost: NonNegative = 0.0

    carry_over: ClassVar[Mapping[str, str]] = {"initial_kwh": "charged_kwh"}

    def model(self, time: Horizon) -> Model:
        charge = cp.Variable(time.steps, nonneg=True, name="charge_kw")
        charged = cp.Variable(time.steps, nonneg=True, name="charged_kwh")
        reached = previous(charged, self.initial_kwh) + time.step_hours * self.efficiency * charge
        used = self.needs_kwh * self._departures(time)
        return Model(
            cost=self.quadratic_cost * cp.sum_squares(charge),
            constraints=[
                charge <= self.max_kw * self.plugged_in,
                charged == reached - used,
                charged <= self.needs_kwh - used,
            ],
            draws={"electricity": charge},
        )

    def problems(self, time: Horizon) -> Iterator[tuple[str, str]]:
        needs, held = self.needs_kwh, self.initial_kwh
        if exceeds(held, needs, size=needs):
            yield "initial_kwh", f"initial_kwh is {held:g}, above needs_kwh ({needs:g}); lower it"
        gains = time.step_hours * self.efficiency * self.max_kw * per_step(self.plugged_in, time.steps)
        uses = needs * per_step(self._departures(time), time.steps)
        for step, (gain, use) in enumerate(zip(gains.tolist(), uses.tolist(), strict=True)):
            held = min(held + gain, needs)
            if exceeds(use, held, size=needs):
                yield (
                    "needs_kwh",
                    (
                        f"it needs {use:g} kWh after the step at {time.index[step]}, but can hold only "
                        f"{held:g} by then; lower needs_kwh, or raise max_kw or plugged_in"
                    ),
                )
                return
            held -= use

    def for_windows(self, ends: Array) -> Self:
        return remade(self, departures=ends) if self.departures is None else self

    def _departures(self, time: Horizon) -> Array:
        return np.eye(1, time.steps, time.steps - 1)[0] if self.departures is None else self.departures
