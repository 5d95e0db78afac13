"""Which bus each agent means."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from numbers import Number

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.agent import Agent
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.spelling import alike
from p2p_cvx.model.time import Indices
from p2p_cvx.model.wording import some
from p2p_cvx.network.flow.circuit import PHASES, Circuit
from p2p_cvx.network.reading.elements import bus_labels
from p2p_cvx.network.reading.rows import as_text, cells, names_of


class Addresses:
    """A bus answers to its name, else to its index. "mill (bus 7)" gives both."""

    def __init__(self, circuit: Circuit) -> None:
        buses = circuit.net.bus
        self._labels, self._names = bus_labels(circuit.net), cells(buses, "name")
        self._circuit, self._rows_of = circuit, circuit.buses.groupby("index").indices
        self._index_of = {str(index): index for index in buses.index}
        named = list(zip(names_of(buses), buses.index, strict=True))
        meant: dict[str, list[int]] = defaultdict(list)
        for name, index in named:
            meant[name].append(index)
        self._is_name = set(meant)
        for index, label in self._labels.items():
            meant.setdefault(label, [index])
        for name, index in named:
            meant.setdefault(str(index), [index])
            meant.setdefault(self._in_full(name, index), [index])
        meant.pop("", None)
        self._meant = dict(meant)

    def _in_full(self, name: str, index: int) -> str:
        return f"{name} (bus {index})" if name else self._labels[index]

    def places(self, agents: Sequence[Agent]) -> tuple[Indices, sp.csr_array]:
        """Each agent's first row in `circuit.buses`, and its shares on the nodes. A `MarketError` names every
        agent who has none."""
        problems, rows = [], []
        for agent in agents:
            field, fault = "bus", self._fault(agent.bus)
            if not fault:
                field, (own, fault) = "phase", self._on_phase(agent)
                rows.append(own)
            if fault:
                problems.append(Problem(fault, f"agent {agent.name!r}", agent, field))
        if problems:
            raise MarketError(problems)
        counts, nodes = np.array([*map(len, rows)]), self._circuit.buses.node.to_numpy()[np.concatenate(rows)]
        shares = (1 / counts).repeat(counts), nodes, np.append(0, counts.cumsum())
        return np.array([own[0] for own in rows]), sp.csr_array(shares, (len(agents), self._circuit.nodes))

    def _on_phase(self, agent: Agent) -> tuple[Indices, str]:
        """Its rows in `circuit.buses`, and what is wrong with them."""
        circuit, bus = self._circuit, as_text(agent.bus)
        rows = self._rows_of[self._meant[bus][0]]
        if circuit.unearthed is None:
            return rows, ""
        phases = circuit.buses.phase.to_numpy()[rows]
        if agent.phase is not None and not len(rows := rows[phases == agent.phase]):
            return (
                rows,
                f"bus {bus!r} has no phase {agent.phase}; give it {' or '.join(phases)}, or another bus",
            )
        if len(rows) < len(PHASES) and circuit.unearthed[circuit.buses.node.iloc[rows[0]]]:
            cure = "leave its phase out, or feed the bus by a transformer with an earthed star point"
            return rows, f"bus {bus!r} has no path to earth, so nothing can hang on one phase there; {cure}"
        return rows, ""

    def _fault(self, bus: object) -> str:
        labels = self._labels
        if bus is None:
            return f"it has no bus; on a network, give it one of {some(map(repr, labels))}"
        name = as_text(bus)
        found = self._meant.get(name, [])
        if not found:
            close = some(map(repr, alike(name, labels.tolist(), 3) or labels.tolist()), 3)
            return f"the net has no bus {name!r}; give a bus's name or index, such as {close}"
        if len(found) > 1:
            return f"{len(found)} buses are named {name!r}; give one of {some(map(repr, labels[found]))}"
        if found[0] not in self._rows_of:
            return (
                f"bus {name!r} is out of service or cut off from every source; connect it, or choose another"
            )
        return ""

    def doubts(self, agents: Sequence[Agent], *, is_own_net: bool) -> tuple[str, ...]:
        """A warning if an agent's bus was read as a name, but may have meant another bus's index.

        Text is plainly a name, unless other agents give indices, or the user's own net has numbers for
        names: a table's cell cannot say which of the two it holds.
        """
        texts = [as_text(agent.bus) for agent in agents]
        some_give_indices = any(text in self._index_of and text not in self._is_name for text in texts)
        doubtful = []
        for agent, text in zip(agents, texts, strict=True):
            taken = self._meant[text][0]
            other = self._index_of.get(text, taken)
            has_number_for_name = is_own_net and isinstance(self._names[taken], Number)
            if other != taken and (isinstance(agent.bus, Number) or has_number_for_name or some_give_indices):
                doubtful.append((agent.name, text, taken, other))
        if not doubtful:
            return ()
        first, text, taken, other = doubtful[0]
        other_name = "" if self._names[other] is None else as_text(self._names[other])
        by_name, by_index = self._in_full(text, taken), self._in_full(other_name, other)
        likewise = f". Likewise for {some(repr(name) for name, *_ in doubtful[1:])}" if doubtful[1:] else ""
        return (
            f"agent {first!r}: bus {text} is one bus's name and another's index, and is read as the name; "
            f"give {by_name!r} for that bus, or {by_index!r} for the other{likewise}",
        )
