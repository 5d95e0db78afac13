"""From an OpenDSS feeder to a `Circuit`. OpenDSS gives the admittances, and sets the regulators."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.model.wording import some
from p2p_cvx.network.flow.circuit import PHASES, TO_PHASES, Circuit, Complex
from p2p_cvx.network.flow.phase_loads import EARTH, PhaseLoads
from p2p_cvx.network.flow.powerflow import COLLAPSED_PU
from p2p_cvx.network.phases.earthing import with_earthing
from p2p_cvx.network.reading.scripts import Script

KINDS = {"line": "line", "transformer": "trafo", "reactor": "impedance", "capacitor": "impedance"}
EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
"""Of the voltage in a load's kW and kvar, by its `model`. Model 4 states its own."""
UNITS_KM = {1: 1.609344, 2: 0.3048, 3: 1.0, 4: 1e-3, 5: 3.048e-4, 6: 2.54e-5, 7: 1e-5, 8: 1e-6}
SWITCH_COLUMNS = (
    "branch kind index from_bus to_bus length_km from_kva to_kva max_loading_percent row at_first phase"
)


@lru_cache(maxsize=2)
def circuit_of_script(script: Script) -> Circuit:
    if find_spec("opendssdirect") is None:
        raise _refusal("an OpenDSS feeder needs OpenDSS; run: pip install opendssdirect.py")
    return with_earthing(_Feeder(_solved(script)).circuit())


def _solved(script: Script) -> Any:
    """An engine of its own, so that no other user of OpenDSS in this process is disturbed."""
    import opendssdirect

    dss = opendssdirect.NewContext()
    places = [each for each in script.commands if each[0].startswith("setbusxy")]
    wiring = [each for each in script.commands if not each[0].startswith("setbusxy")]
    solving = [("set maxiterations=100 maxcontroliter=100", ""), ("solve", "")]
    for command, where in *wiring, *solving:
        try:
            dss.Text.Command(command)
        except opendssdirect.DSSException as fault:
            raise MarketError(
                Problem(f"OpenDSS says: {fault.args[-1].strip()}", where or "network")
            ) from None
    if not dss.Solution.Converged():
        raise _refusal(
            "OpenDSS finds no power flow for the feeder; lower its loads, as by `set loadmult=0.5`"
        )
    known = set(dss.Circuit.AllBusNames())
    for command, _ in places:
        if command.split()[1].removeprefix("bus=").lower() in known:
            dss.Text.Command(command)
    return dss


@dataclass(frozen=True, eq=False)
class _Element:
    """`nodes` has a row for each terminal. `admittance` is in kVA, from the pu of all its conductors."""

    kind: str
    name: str
    nodes: Indices
    admittance: Complex


class _Feeder:
    def __init__(self, dss: Any) -> None:
        self._dss, self._notes = dss, list[str]()
        rows, self._buses = [], []
        for index, name in enumerate(dss.Circuit.AllBusNames()):
            dss.Circuit.SetActiveBus(name)
            if not (kv := dss.Bus.kVBase()):
                cure = "end the script with `set voltagebases=[...]` and `calcvoltagebases`"
                raise _refusal(f"bus {name!r} has no base voltage; {cure}")
            if max(numbers := dss.Bus.Nodes()) > len(PHASES):
                cure = "earth its neutral as node 0, and let the lines reduce theirs"
                raise _refusal(f"bus {name!r} has a node {max(numbers)}, beyond the three phases; {cure}")
            self._buses.append(
                (name, np.sqrt(3) * kv, (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else None)
            )
            volts = np.array(dss.Bus.Voltages()).view(complex) / (1000 * kv)
            rows += [
                (name, index, PHASES[n - 1], kv, pu) for n, pu in sorted(zip(numbers, volts, strict=True))
            ]
        table = pd.DataFrame(rows, columns=["bus", "index", "phase", "kv", "pu"])
        is_live = table.pu.abs() > COLLAPSED_PU
        if not is_live.all():
            self._notes.append(
                f"bus {some(table.bus[~is_live].unique())} is not supplied on all phases, which are left out"
            )
        self._table = table[is_live].reset_index(drop=True).rename_axis("node").reset_index()
        self._node_of = dict(
            zip(zip(self._table.bus, self._table.phase, strict=True), self._table.node, strict=True)
        )
        self._kv: Array = np.append(self._table.kv, 0.0)

    def circuit(self) -> Circuit:
        import pandapower as pp

        dss, count = self._dss, len(self._table)
        wires = [self._element() for _ in _each(dss.PDElements)]
        sources = [self._source(count + 3 * k) for k, _ in enumerate(_each(dss.Vsources))]
        size = count + 3 * len(sources)
        net = pp.create_empty_network(add_stdtypes=False)
        for name, kv, place in self._buses:
            pp.create_bus(net, kv, name=name, geodata=place)
        for source, _ in sources:
            pp.create_ext_grid(net, self._table["index"][source.nodes[0, 0]], name=source.name)
        elements = [*wires, *(source for source, _ in sources)]
        branches, into = self._branches(
            [each for each in wires if (each.nodes >= 0).any(axis=1).sum() > 1], size
        )
        if regulators := dss.RegControls.AllNames() if dss.RegControls.Count() else []:
            self._notes.append(
                f"the regulator {some(regulators)} keeps the tap that it takes at the feeder's own load"
            )
        nothing, loads = np.zeros(size, complex), self._loads()
        return Circuit(
            net=net,
            buses=self._table[["bus", "index", "node", "phase"]],
            branches=branches,
            switches=pd.DataFrame(columns=SWITCH_COLUMNS.split()),
            admittance=_assembled(
                [(e.nodes.ravel(), e.nodes.ravel(), e.admittance) for e in elements], (size, size)
            ),
            from_admittance=into[0],
            to_admittance=into[1],
            sources=np.arange(count, size),
            regulated=np.zeros(0, int),
            start=np.concatenate([self._table.pu, *(voltage for _, voltage in sources)]),
            equivalents=nothing,
            dc_lines=nothing,
            current_share=nothing,
            impedance_share=nothing,
            notes=tuple(self._notes),
            phase_loads=loads,
        )

    def _nodes(self) -> Indices:
        """Of the active element, a terminal a row. A conductor that is not supplied counts as earthed."""
        element = self._dss.CktElement
        numbers = np.reshape(element.NodeOrder(), (element.NumTerminals(), -1))
        buses = [name.partition(".")[0].lower() for name in element.BusNames()]
        rows = zip(buses, numbers, strict=True)
        return np.array(
            [
                [self._node_of.get((bus, PHASES[n - 1]), EARTH) if n else EARTH for n in own]
                for bus, own in rows
            ]
        )

    def _element(self, nodes: Indices | None = None, kv: Array | None = None) -> _Element:
        kind, _, name = self._dss.CktElement.Name().partition(".")
        nodes = self._nodes() if nodes is None else nodes
        kv = self._kv[nodes.ravel()] if kv is None else kv
        siemens = np.array(self._dss.CktElement.YPrim()).view(complex).reshape(nodes.size, -1).T
        return _Element(kind.lower(), name, nodes, 1000 * kv[:, None] * siemens * kv)

    def _source(self, first: int) -> tuple[_Element, Complex]:
        """Its impedance to three further nodes, and their voltages."""
        source, nodes = self._dss.Vsources, self._nodes()
        if source.Phases() != len(PHASES) or (nodes[0] < 0).any() or (nodes[1] >= 0).any():
            raise _refusal(f"the source {source.Name()!r} is not one of three phases to earth; make it one")
        kv = self._kv[nodes[0]]
        size = source.PU() * source.BasekV() / np.sqrt(3) / kv
        element = self._element(np.array([nodes[0], first + np.arange(3)]), np.tile(kv, 2))
        return element, size * np.exp(1j * np.deg2rad(source.AngleDeg())) * TO_PHASES[:, 1]

    def _branches(self, elements: list[_Element], size: int) -> tuple[pd.DataFrame, list[sp.csr_array]]:
        """A row pairs a conductor of the first terminal with one of the others. Either may be missing."""
        rows, blocks, table = list[dict[str, Any]](), (list[Any](), list[Any]()), self._table
        names = pd.Series([each.name for each in elements])
        for index, (element, is_repeated) in enumerate(
            zip(elements, names.duplicated(keep=False), strict=True)
        ):
            nodes, width, amps, km = element.nodes.ravel(), element.nodes.shape[1], *self._rating(element)
            live = np.flatnonzero(nodes >= 0)
            sides = live[live < width], live[live >= width]
            if not all(map(len, sides)):
                continue
            for k in range(max(map(len, sides))):
                own = [side[min(k, len(side) - 1)] for side in sides]
                row = {
                    "branch": f"{element.kind} {element.name}" if is_repeated else element.name,
                    "length_km": km,
                }
                for end, side, conductor, block in zip(("from", "to"), sides, own, blocks, strict=True):
                    node, is_real = nodes[conductor], k < len(side)
                    kva = amps[conductor // width] * self._kv[node] if is_real else np.nan
                    row |= {f"{end}_node": node, f"{end}_bus": table.bus[node], f"{end}_kva": kva or np.nan}
                    block += [([len(rows)], nodes, element.admittance[[conductor]])] * is_real
                phase = table.phase[row["to_node" if len(sides[1]) > len(sides[0]) else "from_node"]]
                rows.append(row | {"kind": KINDS[element.kind], "index": index, "phase": phase})
        if not rows:
            raise _refusal("no line or transformer is connected to the feeder's source")
        branches = pd.DataFrame(rows).assign(max_loading_percent=100.0, impedance=np.nan, tap=1.0)
        return branches, [_assembled(each, (len(rows), size)) for each in blocks]

    def _rating(self, element: _Element) -> tuple[list[float], float]:
        """The amperes at each terminal, or 0 for none; and its length in km."""
        dss = self._dss
        if element.kind == "line":
            dss.Lines.Name(element.name)
            return [dss.Lines.NormAmps()] * 2, dss.Lines.Length() * UNITS_KM.get(int(dss.Lines.Units()), 0.0)
        if element.kind != "transformer":
            return [0.0] * len(element.nodes), 0.0
        dss.Transformers.Name(element.name)
        amps = []
        for winding in range(len(element.nodes)):
            dss.Transformers.Wdg(winding + 1)
            factor = 1.0 if dss.CktElement.NumPhases() == 1 else dss.CktElement.NumPhases() / np.sqrt(3)
            amps.append(dss.Transformers.kVA() / dss.Transformers.kV() / factor)
        return amps, 0.0

    def _loads(self) -> PhaseLoads:
        dss, rows = self._dss, list[tuple[Any, ...]]()
        for _ in _each(dss.Loads):
            load, name = dss.Loads, dss.Loads.Name()
            exponents = (
                (load.CVRwatts(), load.CVRvars()) if load.Model() == 4 else EXPONENTS.get(load.Model())
            )
            if exponents is None:
                raise _refusal(f"the load {name!r} has the model {load.Model()}; give it one from 1 to 7")
            factor = 1.0 if load.Status() else dss.Solution.LoadMult()  # Fixed and exempt ones ignore it.
            rows += self._parts(factor * complex(load.kW(), load.kvar()), exponents)
        for kind in dss.Generators, dss.PVsystems:
            for _ in _each(kind):
                if dss.Properties.Value("model") != "1":
                    raise _refusal(f"{dss.CktElement.Name()} does not feed a constant power; give it model=1")
                rows += self._parts(-complex(kind.kW(), kind.kvar()), (0, 0))
        first, second, power, nominal, *powers = (
            map(np.array, zip(*rows, strict=True)) if rows else [np.zeros(0)] * 6
        )
        return PhaseLoads(
            np.array([first, second], int), power.astype(complex), nominal, np.array(powers, float)
        )

    def _parts(self, power: complex, exponents: tuple[float, float]) -> Iterator[tuple[Any, ...]]:
        """The active element, phase by phase."""
        dss, nodes = self._dss, self._nodes()[0]
        phases, is_delta = dss.CktElement.NumPhases(), dss.Properties.Value("conn").lower() in ("delta", "ll")
        kv = float(dss.Properties.Value("kv")) / (1.0 if is_delta or phases == 1 else np.sqrt(3))
        for k in range(phases):
            first, second = sorted([nodes[k], nodes[(k + 1) % len(nodes) if is_delta else -1]], reverse=True)
            if first != EARTH:
                yield first, second, power / phases, kv / self._kv[first], *exponents


def _each(kind: Any) -> Iterator[None]:
    """Makes each enabled element of a kind the active one."""
    more = kind.First()
    while more:
        yield None
        more = kind.Next()


def _assembled(blocks: list[tuple[Any, Any, Complex]], shape: tuple[int, int]) -> sp.csr_array:
    """From dense blocks with their rows and columns, without those of earth."""
    rows = np.concatenate([np.repeat(own, len(columns)) for own, columns, _ in blocks])
    columns = np.concatenate([np.tile(columns, len(own)) for own, columns, _ in blocks])
    kept = (rows >= 0) & (columns >= 0)
    return sp.csr_array(
        (np.concatenate([b.ravel() for *_, b in blocks])[kept], (rows[kept], columns[kept])), shape
    )


def _refusal(message: str) -> MarketError:
    return MarketError(Problem(message, "network", field="net"))
