"""What all stores of energy have in common."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import cvxpy as cp

from p2p_cvx.devices.dynamics import exceeds, is_chosen, previous
from p2p_cvx.model.calling import remade
from p2p_cvx.model.device import Device, Model
from p2p_cvx.model.fields import Efficiency, NonNegative
from p2p_cvx.model.time import Array, Horizon


@dataclass(frozen=True, kw_only=True)
class Storage(Device):
    """A store of one carrier. `Battery` gives its mathematics."""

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

    carrier: ClassVar[str]
    carry_over: ClassVar[Mapping[str, str]] = {"initial_kwh": "stored_kwh"}

    def model(self, time: Horizon) -> Model:
        charge = cp.Variable(time.steps, nonneg=True, name="charge_kw")
        discharge = cp.Variable(time.steps, nonneg=True, name="discharge_kw")
        stored = cp.Variable(time.steps, name="stored_kwh")
        initial, final = self._ends()
        inflow = self.charge_efficiency * charge - discharge / self.discharge_efficiency
        return Model(
            cost=self._wear(charge, discharge),
            constraints=[
                stored
                == self.retention**time.step_hours * previous(stored, initial) + time.step_hours * inflow,
                charge <= self.charge_kw,
                discharge <= self.discharge_kw,
                stored >= self.min_kwh,
                stored <= self.capacity_kwh,
                stored[-1] >= final,
                *([initial <= self.capacity_kwh] if is_chosen(self.capacity_kwh) else []),
                *self._directions(charge, discharge),
            ],
            draws={self.carrier: charge - discharge},
        )

    def problems(self, time: Horizon) -> Iterator[tuple[str, str]]:
        capacity = self.capacity_kwh
        for name in ("min_kwh", "initial_kwh", "final_kwh"):
            if (level := getattr(self, name)) is not None and exceeds(level, capacity, size=capacity):
                yield name, f"{name} is {level:g}, above capacity_kwh ({capacity:g}); lower it"
        initial, _ = self._ends()
        if self.min_kwh <= capacity and exceeds(self.min_kwh, initial, size=capacity):
            given = f"{initial:g}" if self.initial_kwh is not None else f"{initial:g} (half full, by default)"
            yield "initial_kwh", f"initial_kwh is {given}, below min_kwh ({self.min_kwh:g}); raise it"

    def for_windows(self, ends: Array) -> Self:
        # Left to its default, the final level would follow each window's start, and could only ever rise.
        initial, final = self._ends()
        return remade(self, initial_kwh=initial, final_kwh=final)

    def _wear(self, charge: Any, discharge: Any) -> Any:
        return self.quadratic_cost * (cp.sum_squares(charge) + cp.sum_squares(discharge))

    def _directions(self, charge: Any, discharge: Any) -> list[Any]:
        return []

    def _ends(self) -> tuple[float, float]:
        initial = self.capacity_kwh / 2 if self.initial_kwh is None else self.initial_kwh
        return initial, initial if self.final_kwh is None else self.final_kwh
