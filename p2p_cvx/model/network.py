"""Which physical network a market runs on, and how its limits are held."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from p2p_cvx.model.fields import NonNegativeSeries, Positive


@dataclass(frozen=True)
class Network:
    """A pandapower net and its limits. Give `feeder` or `net`.

    Attributes:
        feeder: The name of a built-in feeder.
        net: A pandapower net, or the path of one written by `pandapower.to_json`. It is never altered.
        background: Scales the net's own loads and generators, which count as passive consumers.
        min_voltage_pu: None: the net's own limits, else 0.9.
        max_voltage_pu: None: the net's own limits, else 1.1.
    """

    feeder: str | None = None
    _: KW_ONLY
    net: Any = None
    background: NonNegativeSeries = 1.0
    min_voltage_pu: Positive | None = None
    max_voltage_pu: Positive | None = None
