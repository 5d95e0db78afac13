"""The IEEE feeders, built from the tables beside this file. README.md gives their credit."""

from __future__ import annotations

from importlib.resources import files
from typing import Any

import pandas as pd

BUS_COLUMNS = dict.fromkeys(["bus", "from_bus", "to_bus"], str)


def build(name: str, *, scaling: float = 1.0, close_ties: bool = False) -> Any:
    """The feeder as a pandapower net, with its source at 1.0 pu and `scaling` on every load."""
    import pandapower as pp

    buses, lines = _table(name, "buses"), _table(name, "lines")
    net = pp.create_empty_network(name=name, f_hz=60, add_stdtypes=False)
    places = list(zip(buses.x.astype(float), buses.y.astype(float), strict=True))
    pp.create_buses(net, len(buses), buses.vn_kv.to_numpy(), name=buses.bus.to_numpy(), geodata=places)
    pp.create_ext_grid(net, buses.index[buses.is_source][0], name="source")
    loads = buses[buses.load_kw > 0]
    pp.create_loads(net, loads.index, loads.load_kw / 1000, loads.load_kvar / 1000, scaling=scaling)
    for bus, kvar in buses.capacitor_kvar[buses.capacitor_kvar > 0].items():
        pp.create_shunt(net, bus, q_mvar=-kvar / 1000)
    index = pd.Series(buses.index, index=buses.bus)
    ratings = ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka")
    pp.create_lines_from_parameters(
        net,
        index[lines.from_bus].to_numpy(),
        index[lines.to_bus].to_numpy(),
        name=(lines.from_bus + "-" + lines.to_bus).to_numpy(),
        in_service=(lines.in_service | close_ties).to_numpy(),
        **{column: lines[column].to_numpy(float) for column in ratings},
    )
    return net


def _table(feeder: str, table: str) -> pd.DataFrame:
    with (files("p2p_cvx.feeders") / feeder / f"{table}.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, dtype=BUS_COLUMNS)
