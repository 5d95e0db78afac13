"""The net's element tables in the user's own words: their labels and ratings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.time import Indices
from p2p_cvx.network.reading.rows import names_of

# No conductor or transformer is this large: such a rating stands for "unknown".
PLACEHOLDER_KA = 99.0
PLACEHOLDER_MVA = 9000.0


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
    series = pd.Series(labels, index=net.bus.index, dtype=object)
    # A name that looks like another bus's label keeps it.
    clashes = series.duplicated(keep=False) & (series != names)
    return series.where(~clashes, series + " (bus " + net.bus.index.astype(str) + ")")


def distinct(labels: pd.Series, places: pd.Series, taken: Iterable[str] = ()) -> pd.Series:
    """The labels, where one that is repeated or taken gains its place in the net."""
    return labels.where(~(labels.duplicated(keep=False) | labels.isin(taken)), labels + " (" + places + ")")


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
    table["branch"] = distinct(label, place)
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
        "max_loading_percent": own_loading_limit(table),
    }
    return pd.DataFrame(columns, index=table.index)


def own_loading_limit(table: pd.DataFrame) -> Any:
    return _stated(table.max_loading_percent).fillna(100.0) if "max_loading_percent" in table else 100.0


def _stated(values: pd.Series, placeholder: float = np.inf) -> pd.Series:
    """NaN in place of a missing, zero or placeholder value."""
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    return numbers.where((numbers > 0) & (numbers < placeholder))
