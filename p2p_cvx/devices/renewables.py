"""Generation that follows the weather."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import cvxpy as cp
import numpy as np

from p2p_cvx.devices.inverter import behind_inverter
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
        inverter_kva: If given, it offers the network reactive power within this rating.
    """

    peak_kw: NonNegative
    availability: FractionSeries
    _: KW_ONLY
    curtailable: bool = True
    inverter_kva: NonNegative | None = None

    def model(self, time: Horizon) -> Model:
        available = self.peak_kw * self.availability
        if self.curtailable:
            output = cp.Variable(time.steps, nonneg=True, name="output_kw")
            panel = Model(constraints=[output <= available], draws={"electricity": -output})
        else:
            panel = Model(draws={"electricity": -available}, outputs={"output_kw": available})
        return behind_inverter(panel, self.inverter_kva, time, supplies_only=True)

    def problems(self, time: Horizon) -> Iterator[tuple[str, str]]:
        if self.curtailable or self.inverter_kva is None:
            return
        if (most := self.peak_kw * np.max(self.availability)) > self.inverter_kva:
            yield (
                "inverter_kva",
                (
                    f"inverter_kva is {self.inverter_kva:g}, below the {most:g} kW that must be taken; "
                    "raise it, or set curtailable"
                ),
            )


@dataclass(frozen=True)
class Solar(Renewable):
    """Photovoltaic panels: free generation p, with 0 ≤ p ≤ peak_kw · availability."""


@dataclass(frozen=True)
class Wind(Renewable):
    """A wind turbine: free generation p, with 0 ≤ p ≤ peak_kw · availability."""
