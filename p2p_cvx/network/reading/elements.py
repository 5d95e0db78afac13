"""The net's element tables in the user's own words: labels, ratings, and what the model leaves out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.time import Indices
from p2p_cvx.model.wording import some

# No conductor or transformer is this large: such a rating stands for "unknown".
PLACEHOLDER_KA = 99.0
PLACEHOLDER_MVA = 9000.0

UNSUPPORTED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc")
FOLLOWED_OPTIONS = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
    "voltage_depend_loads",
)
IGNORED_OPTIONS = ("distributed_slack", "enforce_p_lims", "enforce_q_lims", "tdpf")
BUS_ELEMENTS = (
    "load",
    "sgen",
    "gen",
    "storage",
    "motor",
    "asymmetric_load",
    "asymmetric_sgen",
    "ward",
    "xward",
)


def names_of(table: pd.DataFrame) -> list[str]:
    """Each row's name as text, empty where it has none."""
    names = table["name"] if "name" in table else [None] * len(table)
    return ["" if pd.isna(name) else as_text(name) for name in names]


def as_text(name: object) -> str:
    return str(int(name)) if isinstance(name, float) and name.is_integer() else str(name).strip()


def bus_labels(net: Any) -> pd.Series:
    """A label for each bus that also selects it: its name, else its index."""
    names = names_of(net.bus)
    counts = Counter(names)
    labels = [
        (name if counts[name] == 1 else f"{name} (bus {index})")
        if name
        else (f"bus {index}" if str(index) in counts else str(index))
        for name, index in zip(names, net.bus.index, strict=True)
    ]
    return pd.Series(labels, index=net.bus.index, dtype=object)


def bus_table(net: Any, node_of: Indices, nodes: int) -> pd.DataFrame:
    """The supplied buses."""
    index = net.bus.index.to_numpy(int)
    table = pd.DataFrame({"bus": bus_labels(net).to_numpy(), "index": index, "node": node_of[index]})
    supplied = net.bus.in_service.to_numpy(bool) & (table.node >= 0) & (table.node < nodes)
    return table[supplied].reset_index(drop=True)


def branch_table(net: Any, kinds: Sequence[str]) -> pd.DataFrame:
    """A row for each branch that pandapower makes of these kinds of element, in its order."""
    table = pd.concat([part for kind in kinds for part in _branches_of(net, kind)], ignore_index=True)
    labels = bus_labels(net)
    table["from_bus"], table["to_bus"] = table.from_bus.map(labels), table.to_bus.map(labels)
    place = table.kind + " " + table["index"].astype(str)
    winding = table.pop("winding")
    label = table.branch.where(table.branch != "", place) + winding
    table["branch"] = label.where(~label.duplicated(keep=False), label + " (" + place + ")")
    return table


def _branches_of(net: Any, kind: str) -> list[pd.DataFrame]:
    table = net[kind]
    if kind == "line":
        amps = _stated(table.max_i_ka, PLACEHOLDER_KA) * _stated(table.df) * table.parallel
        return [_rows(table, kind, "from_bus", "to_bus", amps, amps).assign(length_km=table.length_km)]
    if kind == "trafo":
        mva = _stated(table.sn_mva, PLACEHOLDER_MVA) * _stated(table.df) * table.parallel / np.sqrt(3)
        return [_rows(table, kind, "hv_bus", "lv_bus", mva / table.vn_hv_kv, mva / table.vn_lv_kv)]
    if kind == "trafo3w":
        return [_winding(table, side) for side in ("hv", "mv", "lv")]
    if kind == "switch":
        table = table[net._impedance_bb_switches]
        amps = _stated(table.in_ka, PLACEHOLDER_KA) if "in_ka" in table else np.nan
        return [_rows(table, kind, "bus", "element", amps, amps)]
    ends = ("bus", "bus") if kind == "xward" else ("from_bus", "to_bus")
    return [_rows(table, kind, *ends, np.nan, np.nan)]


def _winding(table: pd.DataFrame, side: str) -> pd.DataFrame:
    """A winding is a branch between its bus and the star point, rated at the bus."""
    amps = _stated(table[f"sn_{side}_mva"], PLACEHOLDER_MVA) / (np.sqrt(3) * table[f"vn_{side}_kv"])
    ratings = (amps, np.nan) if side == "hv" else (np.nan, amps)
    return _rows(table, "trafo3w", "hv_bus", f"{side}_bus", *ratings).assign(winding=f" {side}")


def _rows(table: pd.DataFrame, kind: str, first: str, second: str, from_ka: Any, to_ka: Any) -> pd.DataFrame:
    limit = _stated(table.max_loading_percent).fillna(100.0) if "max_loading_percent" in table else 100.0
    columns = {
        "branch": names_of(table),
        "winding": "",
        "kind": kind,
        "index": table.index,
        "from_bus": table[first],
        "to_bus": table[second],
        "length_km": 0.0,
        "from_ka": from_ka,
        "to_ka": to_ka,
        "max_loading_percent": limit,
    }
    return pd.DataFrame(columns, index=table.index)


def _stated(values: pd.Series, placeholder: float = np.inf) -> pd.Series:
    """NaN in place of a missing, zero or placeholder value."""
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    return numbers.where((numbers > 0) & (numbers < placeholder))


def refusals(net: Any) -> list[str]:
    """Why the net cannot be modelled, if it cannot."""
    messages = [
        f"{_listed(kind, active)} cannot be modelled; take it out of service, or use an equivalent"
        for kind in UNSUPPORTED
        if len(active := _in_service(net, kind))
    ]
    if not len(_in_service(net, "ext_grid")) and not _in_service(net, "gen").get("slack", pd.Series()).any():
        messages.append("the net has no source; add an external grid or a slack generator, in service")
    for kind in ("load", "sgen", "storage", "gen"):
        table = _in_service(net, kind)
        figures = table[[column for column in ("p_mw", "q_mvar", "scaling") if column in table]]
        if len(faulty := table[~np.isfinite(figures.apply(pd.to_numeric, errors="coerce")).all(axis=1)]):
            messages.append(f"{_listed(kind, faulty)} lacks p_mw, q_mvar or scaling; give each a number")
    return messages


def omissions(net: Any, buses: pd.DataFrame) -> tuple[str, ...]:
    """What the net holds that has no effect on the flow."""
    notes = []
    for kind in BUS_ELEMENTS:
        table = _in_service(net, kind)
        if len(table) and len(cut_off := table[~table.bus.isin(buses["index"])]):
            notes.append(f"{_listed(kind, cut_off)} is not supplied, and is left out")
        if kind.startswith("asymmetric") and len(table):
            notes.append(f"{_listed(kind, table)} is spread evenly over the three phases")
    if len(controllers := _in_service(net, "controller")):
        notes.append(f"{_listed('controller', controllers)} is not run: taps and set points stay as they are")
    options = net.get("user_pf_options") or {}
    notes += [
        f"the net's power flow option {key} is not applied" for key in IGNORED_OPTIONS if options.get(key)
    ]
    if options.get("trafo_loading") == "power":
        notes.append("the net's power flow option trafo_loading is not applied: ratings are currents")
    return tuple(notes)


def _in_service(net: Any, kind: str) -> pd.DataFrame:
    table = net.get(kind)
    if not isinstance(table, pd.DataFrame) or "in_service" not in table:
        return pd.DataFrame()
    return table[table.in_service.astype(bool)]


def _listed(kind: str, table: pd.DataFrame) -> str:
    names = zip(names_of(table), table.index, strict=True)
    return f"{kind} {some(repr(name) if name else str(index) for name, index in names)}"
