"""The devices of an energy hub, which tie heat and gas to electricity."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, ClassVar

import cvxpy as cp

from p2p_cvx.devices.dynamics import ramp_limits
from p2p_cvx.devices.matrices import Matrix, freeze, shape_problems
from p2p_cvx.devices.storage import Storage
from p2p_cvx.model.device import Device, Model
from p2p_cvx.model.fields import (
    Efficiency,
    Fraction,
    FractionSeries,
    NonNegative,
    NonNegativeSeries,
    PositiveSeries,
    Range,
)
from p2p_cvx.model.time import Horizon, Series

KELVIN = 273.15
LEAST_LIFT = 15.0
"""In kelvin. A real heat pump gains nothing more as the outdoor air nears its supply temperature."""


@dataclass(frozen=True)
class HeatDemand(Device):
    """Heat that must be delivered: scale · kw.

    Attributes:
        kw: The demand.
        scale: A factor on it, so that many buildings can share one profile.
    """

    kw: NonNegativeSeries
    _: KW_ONLY
    scale: NonNegative = 1.0

    def model(self, time: Horizon) -> Model:
        return Model(draws={"heat": self.scale * self.kw})


@dataclass(frozen=True, kw_only=True)
class GasBoiler(Device):
    """A boiler that makes q ≤ max_kw of heat from q / efficiency of gas.

    Attributes:
        max_kw: The most heat.
        efficiency: Heat per kWh of gas.
    """

    max_kw: NonNegativeSeries
    efficiency: Efficiency = 0.9

    def model(self, time: Horizon) -> Model:
        heat = cp.Variable(time.steps, nonneg=True, name="output_kw")
        return Model(constraints=[heat <= self.max_kw], draws={"heat": -heat, "gas": heat / self.efficiency})


@dataclass(frozen=True, kw_only=True)
class HeatPump(Device):
    """A heat pump that makes q ≤ max_kw of heat from q / COP of electricity. Unless `cop` is given,

        COP = carnot_share · (supply_celsius + 273.15) / max(supply_celsius − outdoor_celsius, 15).

    Attributes:
        max_kw: The most heat.
        outdoor_celsius: The temperature of its source.
        supply_celsius: The temperature that it delivers.
        carnot_share: Its share of the ideal coefficient of performance.
        cop: Heat per kWh of electricity, in place of the temperatures.
    """

    max_kw: NonNegativeSeries
    outdoor_celsius: Annotated[Series, Range(-90, 150)] | None = None
    supply_celsius: Annotated[Series, Range(0, 250)] = 50.0
    carnot_share: Efficiency = 0.45
    cop: PositiveSeries | None = None

    def model(self, time: Horizon) -> Model:
        heat = cp.Variable(time.steps, nonneg=True, name="output_kw")
        cop = self.cop
        if cop is None:
            lift = cp.maximum(self.supply_celsius - self.outdoor_celsius, LEAST_LIFT)
            cop = self.carnot_share * (self.supply_celsius + KELVIN) / lift
        return Model(constraints=[heat <= self.max_kw], draws={"heat": -heat, "electricity": heat / cop})

    def problems(self, time: Horizon) -> Iterator[tuple[str, str]]:
        if (self.cop is None) == (self.outdoor_celsius is None):
            yield "outdoor_celsius", "give either outdoor_celsius or cop, and leave the other out"


@dataclass(frozen=True)
class SolarThermal(Device):
    """Solar collectors: free heat q, with 0 ≤ q ≤ peak_kw · availability.

    Attributes:
        peak_kw: The heat in full sun.
        availability: The share of it that the weather gives, from 0 to 1.
    """

    peak_kw: NonNegative
    availability: FractionSeries

    def model(self, time: Horizon) -> Model:
        heat = cp.Variable(time.steps, nonneg=True, name="output_kw")
        return Model(constraints=[heat <= self.peak_kw * self.availability], draws={"heat": -heat})


@dataclass(frozen=True, kw_only=True)
class HotWaterTank(Storage):
    """A store of heat, with the mathematics of `Battery`. It has no inverter, `wear_per_kwh` or `one_way`."""

    charge_efficiency: Efficiency = 0.98
    discharge_efficiency: Efficiency = 0.98
    retention: Efficiency = 0.995

    carrier: ClassVar[str] = "heat"


@dataclass(frozen=True, kw_only=True)
class CombinedHeatAndPower(Device):
    """A unit that makes p kW of electricity from g = p / electric_efficiency of gas, and recovers heat q:

        min_heat_share · heat_efficiency · g ≤ q ≤ heat_efficiency · g.

    Beside its gas, an hour costs cost · p + quadratic_cost · p².

    Attributes:
        min_kw: The least electric output.
        max_kw: The most electric output.
        electric_efficiency: Electricity per kWh of gas.
        heat_efficiency: The most heat per kWh of gas.
        min_heat_share: The share of that heat that must be used. It can vent the rest.
        corners: Points (p, q) in kW. If given, it also stays within their convex hull.
        cost: Per kWh of electricity.
        quadratic_cost: Per kW² and hour.
        ramp_kw_per_hour: The fastest change of electric output, up or down. None: no limit.
        initial_kw: The output just before the first step, from which it ramps. None: it starts anywhere.
    """

    min_kw: NonNegativeSeries = 0.0
    max_kw: NonNegativeSeries
    electric_efficiency: Efficiency = 0.35
    heat_efficiency: Efficiency = 0.5
    min_heat_share: Fraction = 0.0
    corners: Matrix | None = None
    cost: Series = 0.0
    quadratic_cost: NonNegativeSeries = 0.0
    ramp_kw_per_hour: NonNegative | None = None
    initial_kw: NonNegative | None = None

    carry_over: ClassVar[Mapping[str, str]] = {"initial_kw": "output_kw"}

    def __post_init__(self) -> None:
        freeze(self, "corners")

    def model(self, time: Horizon) -> Model:
        power = cp.Variable(time.steps, name="output_kw")
        heat = cp.Variable(time.steps, name="recovered_kw")
        gas = power / self.electric_efficiency
        return Model(
            cost=self.cost @ power + self.quadratic_cost @ cp.square(power),
            constraints=[
                power >= self.min_kw,
                power <= self.max_kw,
                heat >= self.min_heat_share * self.heat_efficiency * gas,
                heat <= self.heat_efficiency * gas,
                *self._within_corners(power, heat),
                *ramp_limits(power, self.ramp_kw_per_hour, self.initial_kw, time),
            ],
            draws={"electricity": -power, "heat": -heat, "gas": gas},
        )

    def problems(self, time: Horizon) -> Iterator[tuple[str, str]]:
        if (total := self.electric_efficiency + self.heat_efficiency) > 1 + 1e-9:
            yield "heat_efficiency", f"the two efficiencies add up to {total:g}; keep their sum at 1 or less"
        yield from shape_problems(self, "corners", (None, 2), "a row (electricity, heat) per corner")

    def _within_corners(self, power: Any, heat: Any) -> list[Any]:
        if self.corners is None:
            return []
        weights = [cp.Variable(power.size, nonneg=True) for _ in self.corners]
        return [
            sum(weights) == 1,
            power == sum(p * weight for (p, _), weight in zip(self.corners, weights, strict=True)),
            heat == sum(q * weight for (_, q), weight in zip(self.corners, weights, strict=True)),
        ]
