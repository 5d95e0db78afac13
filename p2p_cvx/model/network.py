"""Which physical network a market runs on, and how its limits are held."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from p2p_cvx.model.fields import NonNegativeSeries, Positive


@dataclass(frozen=True)
class Network:
    """A pandapower net and its limits. Give `feeder` or `net`.

    Attributes:
        feeder: One of `p2p_cvx.feeders.names()`, or a SimBench code.
        net: A pandapower net, or the path of one written by `pandapower.to_json`, or of a MATPOWER case or
            an OpenDSS script. It is never altered.
        background: Scales the net's own loads and generators, which count as passive consumers.
        profiles: Let a SimBench grid's own loads and generators follow their measured profiles.
        min_voltage_pu: None: the net's own limits, else 0.9.
        max_voltage_pu: None: the net's own limits, else 1.1.
        max_loading_percent: Of the rated current of each line, transformer and switch. None: the net's own,
            else 100.
        max_angle_degree: How far a bus's voltage angle may turn from its angle at no load. None: no limit.
        limits: "hold" keeps every limit. "no-worse" lets a limit that is broken before anyone trades stay
            as broken as it was. "off" only reports the flows.
        model: The operator's model. "linear" is the net's own admittance matrix, linearised. "paper" is the
            lossless model of Belgioioso et al., without a reactive balance. "socp" is the second-order
            cone relaxation of the branch-flow equations, for radial nets.
        ac_correction: Correct the model and clear again until the AC power flow keeps the limits. If false,
            they hold only in the model.
        phases: 1 takes the net as balanced. 3 models each phase, with each agent on its `phase`.
        max_unbalance_percent: With three phases: the most negative-sequence voltage at any bus, as a share of
            the positive-sequence voltage. None: no limit.
        losses: The operator buys the losses at the grid's price in the clearing, and nodal prices hold them.
    """

    feeder: str | None = None
    _: KW_ONLY
    net: Any = None
    background: NonNegativeSeries = 1.0
    profiles: bool = False
    min_voltage_pu: Positive | None = None
    max_voltage_pu: Positive | None = None
    max_loading_percent: Positive | None = None
    max_angle_degree: Positive | None = None
    limits: Literal["hold", "no-worse", "off"] = "hold"
    model: Literal["linear", "paper", "socp"] = "linear"
    ac_correction: bool = True
    phases: int = 1
    max_unbalance_percent: Positive | None = None
    losses: bool = False
