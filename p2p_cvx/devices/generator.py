"""Dispatchable generation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import cvxpy as cp
import numpy as np

from p2p_cvx.devices.dynamics import previous, ramp_limits
from p2p_cvx.model.device import Device, Model
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.fields import NonNegative, NonNegativeSeries
from p2p_cvx.model.time import Array, Horizon, Series

STANDING_KW = 1e-6
"""A smaller output is a solver's zero."""


@dataclass(frozen=True, kw_only=True)
class Generator(Device):
    """A dispatchable unit: an hour at p kW costs cost · p + quadratic_cost · p².

    With `min_on_kw` or `start_cost` it is on (u = 1) or off (u = 0) at each step, and
    min_on_kw · u ≤ p ≤ max_kw · u. Before the first step it is off, unless `initial_kw` is above zero.

    Attributes:
        min_kw: The least output, at all times.
        max_kw: The most output.
        cost: Per kWh.
        quadratic_cost: Per kW² and hour.
        ramp_kw_per_hour: The fastest change of output, up or down. None: no limit.
        initial_kw: The output just before the first step, from which it ramps. None: it starts anywhere.
        min_on_kw: The least output while it is on.
        start_cost: Money, each time that it is switched on.
    """

    min_kw: NonNegativeSeries = 0.0
    max_kw: NonNegativeSeries
    cost: Series
    quadratic_cost: NonNegativeSeries = 0.0
    ramp_kw_per_hour: NonNegative | None = None
    initial_kw: NonNegative | None = None
    min_on_kw: NonNegative | None = None
    start_cost: NonNegative | None = None

    carry_over: ClassVar[Mapping[str, str]] = {"initial_kw": "output_kw"}

    def model(self, time: Horizon) -> Model:
        output = cp.Variable(time.steps, name="output_kw")
        ramps = ramp_limits(output, self.ramp_kw_per_hour, self.initial_kw, time)
        model = Model(
            cost=self.cost @ output + self.quadratic_cost @ cp.square(output),
            constraints=[output >= self.min_kw, output <= self.max_kw, *ramps],
            draws={"electricity": -output},
        )
        return (
            model
            if self.min_on_kw is None and self.start_cost is None
            else self._switched(model, output, time)
        )

    def _switched(self, model: Model, output: Any, time: Horizon) -> Model:
        on = cp.Variable(time.steps, boolean=True, name="on")
        was_on = np.array([float(self.initial_kw is not None and self.initial_kw > STANDING_KW)])
        limits = [output <= cp.multiply(self.max_kw, on)]
        limits += [] if self.min_on_kw is None else [output >= self.min_on_kw * on]
        starts = cp.sum(cp.pos(on - previous(on, was_on)))
        lump_sum = 0.0 if self.start_cost is None else self.start_cost * starts
        return replace(model, constraints=[*model.constraints, *limits], lump_sum=lump_sum)

    def for_windows(self, ends: Array) -> Self:
        if self.start_cost and not self.min_on_kw:
            raise MarketError(
                "a Generator with a start_cost carries over only its output, which at 0 kW cannot tell "
                "whether it is on; give it a min_on_kw above 0"
            )
        return self

    def problems(self, time: Horizon) -> Iterator[tuple[str, str]]:
        if (least := self.min_on_kw) is None:
            return
        if least > np.max(self.max_kw):
            yield "min_on_kw", f"min_on_kw is {least:g}, above max_kw, so it could never run; lower it"
        if self.ramp_kw_per_hour is not None and least > (kw := self.ramp_kw_per_hour * time.step_hours):
            cure = "raise ramp_kw_per_hour, or lower min_on_kw"
            yield "min_on_kw", f"it ramps by {kw:g} kW a step, so it cannot start to {least:g} kW; {cure}"
