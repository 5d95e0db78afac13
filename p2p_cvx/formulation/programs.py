"""The agents' own programs: compiled templates side by side, and the quantities that they show outside."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from p2p_cvx.compiler.batch import Batch
from p2p_cvx.compiler.step_costs import step_costs
from p2p_cvx.compiler.templates import compile_devices
from p2p_cvx.game.parts import Quantity
from p2p_cvx.game.players import Players
from p2p_cvx.model.device import ELECTRICITY, REACTIVE, Device
from p2p_cvx.model.fields import table_name
from p2p_cvx.model.time import Array, Horizon, Indices
from p2p_cvx.solvers.program import Affine, ConicProgram, at_each_step, side_by_side, stacked, summing


@dataclass(frozen=True, eq=False)
class Group:
    """Templates of one class that share a compilation.

    Attributes:
        owners: Each one's agent.
        units: Tells an owner's templates of one class apart, counting from 0.
        columns: The places of their variables.
        is_device: False for what a feature adds, such as a contract.
        shown: What they add to their owners' quantities: for each one's name, "draws" or "outputs" and
            the key there.
        reads: Which of their variables equals which of their owner's quantities from earlier groups.
    """

    batch: Batch
    devices: list[Device]
    owners: Indices
    units: Indices
    columns: slice
    is_device: bool
    shown: dict[str, tuple[str, str]]
    reads: Mapping[str, str]

    @cached_property
    def quantities(self) -> dict[str, Affine]:
        return self.quantities_in(self.batch)

    def quantities_in(self, template: Any) -> dict[str, Any]:
        """The same, from anything else that has their `draws` and `outputs`."""
        return {name: getattr(template, kind)[key] for name, (kind, key) in self.shown.items()}

    @property
    def table(self) -> str:
        return table_name(type(self.devices[0]))

    def costs(self, x: Array, steps: int) -> Array:
        """Each one's cost per hour at each step. What belongs to no step is spread evenly."""
        costs = step_costs(self.batch, x[self.columns], steps)
        return costs[:, :-1] + costs[:, -1:] / steps

    def summary(self) -> tuple[str, int, str, int, int]:
        program, count = self.batch.program, len(self.owners)
        kinds = {"conic": program.cones, "quadratic": program.quadratic.nnz, "linear": program.size}
        kind = next((kind for kind, found in kinds.items() if found), "fixed")
        return (
            self.table,
            count,
            kind,
            program.size // count,
            (len(program.lower) + len(program.conic)) // count,
        )


class AgentPrograms:
    """Templates are added one feature at a time. Maps have a row per agent and step.

    Attributes:
        size: The number of variables so far.
    """

    def __init__(self, time: Horizon) -> None:
        self.time, self.size = time, 0
        self.names: list[str] = []
        self.groups: list[Group] = []
        self._ties: list[Affine] = []

    def add(
        self,
        owned: Iterable[tuple[int, Device]],
        *,
        are_devices: bool = False,
        reads: Mapping[str, str] | None = None,
    ) -> list[Group]:
        """Compile templates, each given with its owner's place in `names`.

        A device's quantities are its draws, and its outputs as "table.output". Those of any other template
        are its outputs, as they are named.

        Args:
            reads: For templates over a whole agent: which of their variables equals which of their owner's
                quantities so far, such as `{"net_kw": "electricity"}`.
        """
        pairs, seen, units = list(owned), Counter[tuple[int, str]](), []
        for owner, device in pairs:
            units.append(seen[key := (owner, table_name(type(device)))])
            seen[key] += 1
        owners, devices = np.array([pair[0] for pair in pairs], dtype=int), [pair[1] for pair in pairs]
        inputs = {variable: self.quantity(name) for variable, name in (reads or {}).items()}
        first, unit_of = len(self.groups), np.array(units, dtype=int)
        for batch in compile_devices(devices, [self.names[owner] for owner in owners], self.time):
            members, columns = batch.members, slice(self.size, self.size + batch.program.size)
            shown = {name: ("outputs", name) for name in batch.outputs if name not in inputs}
            if are_devices:
                table = table_name(type(devices[members[0]]))
                draws = {carrier: ("draws", carrier) for carrier in batch.draws}
                shown = draws | {f"{table}.{name}": place for name, place in shown.items()}
            own = [devices[member] for member in members]
            self.groups.append(
                Group(batch, own, owners[members], unit_of[members], columns, are_devices, shown, reads or {})
            )
            self.size = columns.stop
            for variable, quantity in inputs.items():
                read = quantity[at_each_step(owners[members], self.time.steps)].placed(0, self.size)
                self._ties.append(batch.outputs[variable].placed(columns.start, self.size) - read)
        return self.groups[first:]

    def program(self) -> ConicProgram:
        """All groups in order. The rows of `ties` come last."""
        program = side_by_side([group.batch.program for group in self.groups])
        return program.subject_to(self.ties(), 0.0, 0.0) if self._ties else program

    def ties(self) -> Affine:
        """Zero where the variables named in `reads` equal their quantities."""
        nothing = Affine.constant(np.zeros(0), self.size)
        return stacked([nothing, *(tie.placed(0, self.size) for tie in self._ties)])

    def players(self, program: ConicProgram) -> Players:
        """The agents as the players of a game, with this program over their variables."""
        owners = (np.repeat(g.owners, g.batch.program.size // len(g.owners)) for g in self.groups)
        owner = np.concatenate([np.zeros(0, dtype=int), *owners])
        return Players(self.names, program, owner, [group.summary() for group in self.groups])

    def quantity(self, name: str) -> Quantity:
        """A carrier that the devices draw, "device_table.variable", or a contract's output."""
        total = self._sum([group.quantities.get(name) for group in self.groups])
        return Quantity(total.matrix, total.offset, name)

    def values(self, name: str, x: Array) -> Array:
        """A quantity at x, with a row per agent."""
        return self.quantity(name)(x).reshape(-1, self.time.steps)

    def shortfall(self, carrier: str) -> Affine:
        """What the devices draw and the contracts do not bring: it must come by links."""
        return self._sum([group.batch.draws.get(carrier) for group in self.groups])

    def users(self, carrier: str) -> Indices:
        """The agents who draw or supply a carrier."""
        owners = (group.owners for group in self.groups if carrier in group.batch.draws)
        return np.unique(np.concatenate([[], *owners])).astype(int)

    @property
    def carriers(self) -> list[str]:
        """Those that the agents must balance, electricity first."""
        drawn = (carrier for group in self.groups for carrier in group.batch.draws)
        return [carrier for carrier in dict.fromkeys([ELECTRICITY, *drawn]) if carrier != REACTIVE]

    @property
    def quantity_shapes(self) -> dict[str, set[tuple[int, ...]]]:
        """Each quantity with the shapes that templates give it. Only one value per step can be summed."""
        shapes = defaultdict(set)
        for group in self.groups:
            for name, expression in group.quantities_in(group.batch.expressions).items():
                shapes[name].add(expression.shape)
        return dict(shapes)

    def _sum(self, maps: list[Affine | None]) -> Affine:
        rows = len(self.names) * self.time.steps
        found = [
            (values, group) for values, group in zip(maps, self.groups, strict=True) if values is not None
        ]
        if not found:
            return Affine.constant(np.zeros(rows), self.size)
        owners = np.concatenate([group.owners for _, group in found])
        together = stacked([values.placed(group.columns.start, self.size) for values, group in found])
        return together.combined(summing(at_each_step(owners, self.time.steps), rows))
