"""The IEEE European low-voltage feeder, from the tables beside this file. README.md gives its credit."""

from __future__ import annotations

from importlib.resources import files
from math import hypot, sqrt
from typing import Any

import pandas as pd

NAME = "european-lv"
HIGH_KV, LOW_KV, SHORT_CIRCUIT_KA, X_OVER_R = 11.0, 0.416, 3.0, 4.0
STIFF = {"s_sc_max_mva": 1e6, "rx_max": 0.25, "x0x_max": 1.0, "r0x0_max": 0.25}


def build() -> Any:
    """With its 55 homes as asymmetric loads of 1 kW, out of service."""
    import pandapower as pp

    buses, net = _table("buses"), pp.create_empty_network(name=NAME, f_hz=50, add_stdtypes=False)
    places, lines = list(zip(buses.x, buses.y, strict=True)), buses.dropna(subset="cable")
    pp.create_buses(
        net, len(buses), LOW_KV, buses.bus.to_numpy(), buses.bus.astype(str).to_numpy(), geodata=places
    )
    cables = _table("cables").set_index("cable").loc[lines.cable]
    pp.create_lines_from_parameters(
        net,
        lines.upstream.to_numpy(int),
        lines.bus.to_numpy(),
        lines.metres.to_numpy() / 1000,
        name=[f"{a:.0f}-{b}" for a, b in zip(lines.upstream, lines.bus, strict=True)],
        c_nf_per_km=0.0,
        c0_nf_per_km=0.0,
        **{name: values.to_numpy() for name, values in cables.items()},
    )
    _add_substation(net)
    for home in buses.dropna(subset="home").itertuples():
        power = {f"p_{home.home}_mw": 1e-3, f"q_{home.home}_mvar": 1e-3 * sqrt(1 / 0.95**2 - 1)}
        pp.create_asymmetric_load(net, home.bus, name=f"home {home.bus}", in_service=False, **power)
    return net


def _add_substation(net: Any) -> None:
    """pandapower holds the voltage at an external grid's bus, so the source's impedance is a line."""
    import pandapower as pp

    source, high = (
        pp.create_bus(net, HIGH_KV, name, geodata=(-k, 0.0)) for k, name in ((4.0, "source"), (2.0, "11 kV"))
    )
    pp.create_ext_grid(net, source, vm_pu=1.05, name="source", **STIFF)
    ohms = HIGH_KV / sqrt(3) / SHORT_CIRCUIT_KA / hypot(1, X_OVER_R) / (km := 1e-3)
    same = {"r0_ohm_per_km": ohms, "x0_ohm_per_km": X_OVER_R * ohms, "c0_nf_per_km": 0.0}
    pp.create_line_from_parameters(
        net, source, high, km, ohms, X_OVER_R * ohms, 0.0, SHORT_CIRCUIT_KA, "source", **same
    )
    real, whole = 0.4, hypot(0.4, 4.0)
    zero = {
        "vk0_percent": whole,
        "vkr0_percent": real,
        "mag0_percent": 1e6,
        "mag0_rx": 0.0,
        "si0_hv_partial": 0.9,
    }
    pp.create_transformer_from_parameters(
        net,
        high,
        1,
        0.8,
        HIGH_KV,
        LOW_KV,
        real,
        whole,
        0.0,
        0.0,
        30.0,
        name="substation",
        vector_group="Dyn",
        **zero,
    )


def homes() -> list[tuple[str, Any]]:
    """Each one's bus and phase."""
    rows = _table("buses").dropna(subset="home")
    return list(zip(rows.bus.astype(str), rows.home, strict=True))


def _table(name: str) -> pd.DataFrame:
    with (files("p2p_cvx.feeders") / NAME / f"{name}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file)
