"""Dispatchable generation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import cvxpy as cp

from p2p_cvx.devices.dynamics import ramp_limits
from p2p_cvx.model.device import Device, Model
from p2p_cvx.model.fields import NonNegative, NonNegativeSeries
from p2p_cvx.model.time import Horizon, Series


@dataclass(frozen=True, kw_only=True)
class Generator(Device):
    """A dispatchable unit: an hour at p kW costs cost · p + quadratic_cost · p².

    Attributes:
        min_kw: The least output.
        max_kw: The most output.
        cost: Per kWh.
        quadratic_cost: Per kW² and hour.
        ramp_kw_per_hour: The fastest change of output, up or down. None: no limit.
        initial_kw: The output just before the first step, from which it ramps. None: it starts anywhere.
    """

    min_kw: NonNegativeSeries = 0.0
    max_kw: NonNegativeSeries
    cost: Series
    quadratic_cost: NonNegativeSeries = 0.0
    ramp_kw_per_hour: NonNegative | None = None
    initial_kw: NonNegative | None = None

    carry_over: ClassVar[Mapping[str, str]] = {"initial_kw": "output_kw"}

    def model(self, time: Horizon) -> Model:
        output = cp.Variable(time.steps, name="output_kw")
        ramps = ramp_limits(output, self.ramp_kw_per_hour, self.initial_kw, time)
        return Model(
            cost=self.cost @ output + self.quadratic_cost @ cp.square(output),
            constraints=[output >= self.min_kw, output <= self.max_kw, *ramps],
            draws={"electricity": -output},
        )
