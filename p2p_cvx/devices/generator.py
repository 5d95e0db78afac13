"""Dispatchable generation."""

from dataclasses import dataclass

import cvxpy as cp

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
    """

    min_kw: NonNegativeSeries = 0.0
    max_kw: NonNegativeSeries
    cost: Series
    quadratic_cost: NonNegativeSeries = 0.0
    ramp_kw_per_hour: NonNegative | None = None

    def model(self, time: Horizon) -> Model:
        output = cp.Variable(time.steps, name="output_kw")
        constraints = [output >= self.min_kw, output <= self.max_kw]
        if self.ramp_kw_per_hour is not None and time.steps > 1:
            ramp = self.ramp_kw_per_hour * time.step_hours
            constraints += [cp.diff(output) <= ramp, cp.diff(output) >= -ramp]
        return Model(
            cost=self.cost @ output + self.quadratic_cost @ cp.square(output),
            constraints=constraints,
            draws={"electricity": -output},
        )
