"""Everything that agents own, compiled into one program, and the quantities that they show outside."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from p2p_cvx.decomposition.contracts import GridContract, Supply
from p2p_cvx.decomposition.templates import Batch, compile_devices
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.device import Device
from p2p_cvx.model.fields import table_name
from p2p_cvx.model.time import Horizon, Indices
from p2p_cvx.solvers.form import Affine, Form, at_each_step, side_by_side, stacked, summing


@dataclass(frozen=True, eq=False)
class Group:
    """A batch of devices or contracts, with the place of each one's owner among the agents.

    `units` tells an owner's devices of one class apart, counting from 0.
    """

    batch: Batch
    devices: list[Device]
    owners: Indices
    units: Indices

    @property
    def table(self) -> str:
        return table_name(type(self.devices[0]))

    @property
    def is_contract(self) -> bool:
        return isinstance(self.devices[0], (GridContract, Supply))

    def quantities(self) -> dict[str, Affine]:
        """What it adds to its owners' quantities, by their names."""
        if self.is_contract:
            return self.batch.outputs
        return self.batch.draws | {f"{self.table}.{name}": m for name, m in self.batch.outputs.items()}


def compile_groups(
    owned: Iterable[tuple[int, Device]], agents: Sequence[Agent], time: Horizon
) -> list[Group]:
    """Compile devices, each given with its owner's place among the agents."""
    pairs = list(owned)
    owners, devices = np.array([pair[0] for pair in pairs], dtype=int), [pair[1] for pair in pairs]
    batches = compile_devices(devices, [agents[owner].name for owner in owners], time)
    counters: dict[tuple[int, type], Iterator[int]] = defaultdict(count)
    units = np.array([next(counters[owner, type(device)]) for owner, device in pairs], dtype=int)
    return [Group(b, [devices[m] for m in b.members], owners[b.members], units[b.members]) for b in batches]


@dataclass(frozen=True, eq=False)
class Holdings:
    """The devices and contracts of some agents. Maps have one row per agent and step."""

    agents: Sequence[Agent]
    groups: list[Group]
    steps: int

    @classmethod
    def of(cls, agents: Sequence[Agent], time: Horizon) -> Holdings:
        owned = ((owner, device) for owner, agent in enumerate(agents) for device in agent.devices)
        return cls(agents, compile_groups(owned, agents, time), time.steps)

    @cached_property
    def form(self) -> Form:
        return side_by_side([group.batch.form for group in self.groups])

    @property
    def owners(self) -> Indices:
        """Each variable's agent."""
        each = (np.repeat(g.owners, g.batch.form.size // len(g.owners)) for g in self.groups)
        return np.concatenate([np.zeros(0, dtype=int), *each])

    def spans(self) -> Iterator[tuple[Group, slice]]:
        """Each group with the places of its variables."""
        first = 0
        for group in self.groups:
            yield group, slice(first, first := first + group.batch.form.size)

    def quantity(self, name: str) -> Affine:
        """A carrier that the devices draw, "bought_kw", "sold_kw", or "device_table.variable"."""
        return self._sum([group.quantities().get(name) for group in self.groups])

    def shortfall(self, carrier: str) -> Affine:
        """What the devices draw and the contracts do not bring: it must come by links."""
        return self._sum([group.batch.draws.get(carrier) for group in self.groups])

    def holders(self, name: str) -> Indices:
        """The agents who have a quantity."""
        return np.unique(
            np.concatenate([[], *(g.owners for g in self.groups if name in g.quantities())])
        ).astype(int)

    @property
    def carriers(self) -> list[str]:
        return list(dict.fromkeys(carrier for group in self.groups for carrier in group.batch.draws))

    @property
    def quantity_names(self) -> list[str]:
        """The quantities that have one value per step."""
        found = (
            name
            for group in self.groups
            for name, values in group.quantities().items()
            if len(values) == len(group.owners) * self.steps
        )
        return list(dict.fromkeys(found))

    def _sum(self, maps: list[Affine | None]) -> Affine:
        size, rows = sum(group.batch.form.size for group in self.groups), len(self.agents) * self.steps
        found = [
            (m, group, span) for m, (group, span) in zip(maps, self.spans(), strict=True) if m is not None
        ]
        if not found:
            return Affine.constant(np.zeros(rows), size)
        owners = np.concatenate([group.owners for _, group, _ in found])
        together = stacked([values.placed(span.start, size) for values, _, span in found])
        return together.combined(summing(at_each_step(owners, self.steps), rows))
