"""Where the buses lie: on a map, and along the feeder."""

from __future__ import annotations

import json
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from p2p_cvx.network.flow.circuit import Circuit
from p2p_cvx.network.reading.elements import bus_labels
from p2p_cvx.network.reading.rows import in_service

HOP_KM = 1e-9  # so that a path takes no needless switch or transformer


def layout(circuit: Circuit) -> pd.DataFrame:
    """For each bus: `x`, `y`, `distance_km` from its source, and the `upstream` bus on the way there."""
    buses = circuit.buses.drop_duplicates("bus")
    graph = _graph(circuit)
    root = object()
    graph.add_edges_from(((root, bus) for bus in _source_buses(circuit)), weight=HOP_KM)
    before, distance = nx.dijkstra_predecessor_and_distance(graph, root)
    upstream = {bus: before[bus][0] if bus in before else root for bus in buses.bus}
    places = _own_places(circuit)
    if np.isnan(places).any():
        tree = nx.DiGraph((parent, bus) for bus, parent in upstream.items())
        places = _completed(places, list(buses.bus), tree, root)
    columns = {
        "x": places[:, 0],
        "y": places[:, 1],
        "distance_km": [round(distance.get(bus, 0.0), 6) for bus in buses.bus],
        "upstream": ["" if parent is root else parent for parent in upstream.values()],
    }
    return pd.DataFrame(columns)


def _source_buses(circuit: Circuit) -> list[str]:
    net, buses = circuit.net, circuit.buses
    if circuit.has_phases:  # Its sources are nodes of their own, behind their impedances.
        return list(buses.bus[buses["index"].isin(in_service(net, "ext_grid").bus)])
    fed = buses["index"].isin([*net.ext_grid.bus, *net.gen.bus]) & buses.node.isin(circuit.sources)
    return list(buses.bus[fed])


def _graph(circuit: Circuit) -> nx.MultiGraph:
    """Buses, joined by closed switches and by the branches that no switch has opened."""
    branches, net = circuit.branches.drop_duplicates("branch"), circuit.net
    real = branches.from_node.isin(circuit.buses.node) & branches.to_node.isin(circuit.buses.node)
    closed = branches[real | (branches.kind == "trafo3w")]
    switches = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    labels = bus_labels(net)
    graph = nx.MultiGraph()
    lengths = closed.length_km.abs() + HOP_KM
    graph.add_weighted_edges_from(zip(closed.from_bus, closed.to_bus, lengths, strict=True))
    graph.add_edges_from(zip(labels[switches.bus], labels[switches.element], strict=True), weight=HOP_KM)
    graph.remove_nodes_from(set(graph) - set(circuit.buses.bus))
    return graph


def _own_places(circuit: Circuit) -> np.ndarray:
    table = circuit.net.bus.loc[circuit.buses["index"].unique()]
    return np.array([_point(geo) for geo in table.get("geo", [None] * len(table))], float)


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, LookupError, OverflowError, RecursionError):
        return np.nan, np.nan


def _completed(places: np.ndarray, buses: list[str], tree: nx.DiGraph, root: object) -> np.ndarray:
    """A few buses without a place sit on their upstream bus. If most lack one, draw the tree."""
    place = {bus: point for bus, point in zip(buses, places, strict=True) if not np.isnan(point).any()}
    if len(place) > len(buses) / 2:
        place[root] = np.nanmean(places, axis=0)  # type: ignore[index]
        for parent, bus in nx.bfs_edges(tree, root):
            place.setdefault(bus, place[parent])
        return np.array([place[bus] for bus in buses])
    depth = nx.shortest_path_length(tree, root)
    row: dict[object, int] = {}
    leaves = 0
    for bus in nx.dfs_preorder_nodes(tree, root):
        row[bus] = leaves
        leaves += tree.out_degree(bus) == 0
    return np.array([(depth[bus] - 1, -row[bus]) for bus in buses], float)
