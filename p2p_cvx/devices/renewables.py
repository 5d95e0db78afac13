"""Generation that follows the weather."""

from dataclasses import KW_ONLY, dataclass

import cvxpy as cp

from p2p_cvx.model.device import Device, Model
from p2p_cvx.model.fields import FractionSeries, NonNegative
from p2p_cvx.model.time import Horizon


@dataclass(frozen=True)
class Renewable(Device):
    """Free generation p, with 0 ≤ p ≤ peak_kw · availability.

    Attributes:
        peak_kw: The rated power.
        availability: The share of it that the weather gives, from 0 to 1.
        curtailable: If false, all that is available must be used or sold.
    """

    peak_kw: NonNegative
    availability: FractionSeries
    _: KW_ONLY
    curtailable: bool = True

    def model(self, time: Horizon) -> Model:
        available = self.peak_kw * self.availability
        if not self.curtailable:
            return Model(draws={"electricity": -available}, outputs={"output_kw": available})
        output = cp.Variable(time.steps, nonneg=True, name="output_kw")
        return Model(constraints=[output <= available], draws={"electricity": -output})


@dataclass(frozen=True)
class Solar(Renewable):
    """Photovoltaic panels: free generation p, with 0 ≤ p ≤ peak_kw · availability."""


@dataclass(frozen=True)
class Wind(Renewable):
    """A wind turbine: free generation p, with 0 ≤ p ≤ peak_kw · availability."""
