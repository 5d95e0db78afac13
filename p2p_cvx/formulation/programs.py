"""The agents' own programs: compiled templates side by side, and the quantities that they show outside."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from p2p_cvx.compiler.batch import Batch
from p2p_cvx.compiler.outline import Outline
from p2p_cvx.compiler.step_costs import step_costs
from p2p_cvx.compiler.templates import DeviceCompiler, compile_devices
from p2p_cvx.formulation.substitution import Substitution
from p2p_cvx.game.parts import Quantity
from p2p_cvx.game.players import Players
from p2p_cvx.model.device import ELECTRICITY, REACTIVE, Template
from p2p_cvx.model.fields import table_name
from p2p_cvx.model.invest import SIZE
from p2p_cvx.model.quantities import OF_TRADES, Shapes
from p2p_cvx.model.term import READ, Scope, Term
from p2p_cvx.model.time import Array, Horizon, Indices, Mask
from p2p_cvx.solvers.program import Affine, ConicProgram, at_each_step, picking, placed_together, side_by_side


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
        scopes: Of terms, by their owners' names.
    """

    batch: Batch
    devices: list[Template]
    owners: Indices
    units: Indices
    columns: slice
    is_device: bool
    shown: dict[str, tuple[str, str]]
    scopes: Mapping[str, Scope]

    @cached_property
    def reads(self) -> dict[str, str]:
        """For a term, the names of the variables that stand for its owner's quantities, with those."""
        names = self.batch.outputs if isinstance(self.devices[0], Term) else ()
        return {name: name.removeprefix(READ) for name in names if name.startswith(READ)}

    @property
    def reported(self) -> dict[str, Affine]:
        """Their own named variables and outputs."""
        outputs = self.batch.outputs.items()
        return {name: output for name, output in outputs if not (name in self.reads or name.startswith(SIZE))}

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
        batch, program = self.batch, self.batch.program
        if isinstance(batch, Outline):
            costs = batch.step_costs
        elif batch.written is None and not (
            program.linear.any() or program.quadratic.nnz or batch.constants.any()
        ):
            return np.zeros((len(self.owners), steps))
        else:
            costs = step_costs(batch, x[self.columns], steps)
        return costs[:, :-1] + costs[:, -1:] / steps

    def summary(self) -> tuple[str, int, str, int, int]:
        program, count = self.batch.program, len(self.owners)
        kinds = {
            "mixed-integer": len(self.batch.integers),
            "conic": program.cones,
            "quadratic": program.quadratic.nnz,
            "linear": program.size,
        }
        kind = next((kind for kind, found in kinds.items() if found), "fixed")
        return (
            self.table,
            count,
            kind,
            program.size // count,
            (len(program.lower) + len(program.conic)) // count,
        )


class Scalar(NamedTuple):
    """One template's named variable of one element."""

    group: Group
    member: int
    name: str

    @property
    def column(self) -> int:
        return self.group.columns.start + int(self.group.batch.outputs[self.name].matrix.indices[self.member])


class AgentPrograms:
    """Templates are added one feature at a time. Maps have a row per agent and step.

    Args:
        compiler: For the devices.

    Attributes:
        size: The number of variables so far.
        ties: Pairs of scalar variables of one agent that must be equal.
    """

    def __init__(self, time: Horizon, compiler: DeviceCompiler = compile_devices) -> None:
        self.time, self.size, self._compiler = time, 0, compiler
        self.names: list[str] = []
        self.groups: list[Group] = []
        self.ties: list[tuple[Scalar, Scalar]] = []
        self._sums: dict[Hashable, Affine] = {}
        self._unread = 0, side_by_side([])

    def add(
        self,
        owned: Iterable[tuple[int, Template]],
        *,
        are_devices: bool = False,
        scopes: Mapping[str, Scope] | None = None,
        shows: Collection[str] = (),
    ) -> list[Group]:
        """Compile templates, each given with its owner's place in `names`.

        A device's quantities are its draws, and its outputs as "table.output". A term has none. Those of any
        other template are its outputs, as they are named.

        Args:
            scopes: What terms may refer to, by their owners' names.
            shows: The outputs of terms that are quantities all the same.
        """
        pairs, seen, units = list(owned), Counter[tuple[int, str]](), []
        for owner, device in pairs:
            units.append(seen[key := (owner, table_name(type(device)))])
            seen[key] += 1
        owners, devices = np.array([pair[0] for pair in pairs], dtype=int), [pair[1] for pair in pairs]
        first, unit_of = len(self.groups), np.array(units, dtype=int)
        compiler = self._compiler if are_devices else partial(compile_devices, scopes=scopes)
        for batch in compiler(devices, [self.names[owner] for owner in owners], self.time):
            members, columns = batch.members, slice(self.size, self.size + batch.program.size)
            own = [devices[member] for member in members]
            outputs = (name for name in batch.outputs if not name.startswith(SIZE))
            shown = {n: ("outputs", n) for n in outputs if n in shows or not isinstance(own[0], Term)}
            if are_devices:
                draws = {carrier: ("draws", carrier) for carrier in batch.draws}
                shown = draws | {f"{table_name(type(own[0]))}.{name}": place for name, place in shown.items()}
            self.groups.append(
                Group(
                    batch, own, owners[members], unit_of[members], columns, are_devices, shown, scopes or {}
                )
            )
            self.size = columns.stop
        return self.groups[first:]

    def program(self) -> ConicProgram:
        """All groups in order, with the agents' quantities in their terms. See `Substitution`."""
        return self._tied(self.readings().substituted(self.unread()))

    @property
    def outlines(self) -> list[tuple[Group, Outline]]:
        """The groups whose models are on workers."""
        return [(group, group.batch) for group in self.groups if isinstance(group.batch, Outline)]

    def without_outlines(self) -> ConicProgram:
        """`program`, where those groups' variables have no cost or bound."""
        own = [
            ConicProgram.free(np.zeros(batch.program.size)) if isinstance(batch, Outline) else batch.program
            for batch in (group.batch for group in self.groups)
        ]
        return self._tied(self.readings().substituted(side_by_side(own)))

    def _tied(self, program: ConicProgram) -> ConicProgram:
        if not self.ties:
            return program
        first, second = (
            picking([each.column for each in side], self.size) for side in zip(*self.ties, strict=True)
        )
        return program.subject_to(first - second, 0.0, 0.0)

    def unread(self) -> ConicProgram:
        """`program`, while the variables by which terms read their agents are still free."""
        if self._unread[0] != len(self.groups):
            self._unread = len(self.groups), side_by_side([group.batch.program for group in self.groups])
        return self._unread[1]

    def readings(self, source: Callable[[str, Indices, int], Affine] | None = None) -> Substitution:
        """`source` gives a quantity of some owners, with so many values for each. None: `of_owners`."""
        pairs = []
        for group in self.groups:
            for name, quantity in group.reads.items():
                places = group.columns.start + group.batch.outputs[name].matrix.indices
                values = (source or self.of_owners)(quantity, group.owners, len(places) // len(group.owners))
                pairs.append((places, values))
        return Substitution(pairs, self.size)

    def readers(self, *quantities: str, groups: Iterable[Group] | None = None) -> Mask:
        """Which agents have a term that reads any of these."""
        found = np.zeros(len(self.names), dtype=bool)
        for group in self.groups if groups is None else groups:
            found[group.owners] |= any(quantity in quantities for quantity in group.reads.values())
        return found

    def of_owners(self, name: str, owners: Indices, length: int) -> Affine:
        """A quantity that has so many values for each of these agents."""
        maps = [group.quantities.get(name) for group in self.groups]
        return self._sum(maps, length)[at_each_step(owners, length)]

    def players(self, program: ConicProgram) -> Players:
        """The agents as the players of a game, with this program over their variables."""
        owners = (np.repeat(g.owners, g.batch.program.size // len(g.owners)) for g in self.groups)
        owner = np.concatenate([np.zeros(0, dtype=int), *owners])
        remote = np.zeros(len(self.names), dtype=int)
        for group, outline in self.outlines:
            np.add.at(remote, group.owners, max(outline.whole_size, 1))
        summaries = [group.summary() for group in self.groups]
        integers = np.concatenate([owner[:0], *(g.columns.start + g.batch.integers for g in self.groups)])
        return Players(self.names, program, owner, summaries, remote if remote.any() else None, integers)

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
    def quantity_shapes(self) -> Shapes:
        """Without those of trades, which exist only for the agents whose terms read them."""
        shapes = defaultdict(set)
        for group in self.groups:
            for name, expression in group.quantities_in(group.batch.expressions).items():
                shapes[name].add(expression.shape)
        return {name: found for name, found in shapes.items() if name not in OF_TRADES}

    def _sum(self, maps: list[Affine | None], length: int = 0) -> Affine:
        """Of the maps that have `length` rows for each template. 0: one for each step."""
        length = length or self.time.steps
        rows = len(self.names) * length
        found = [
            (values, group)
            for values, group in zip(maps, self.groups, strict=True)
            if values is not None and len(values) == length * len(group.owners)
        ]
        if not found:
            return Affine.constant(np.zeros(rows), self.size)
        key = rows, self.size, *(id(values) for values, _ in found)
        if key not in self._sums:
            owners = np.concatenate([group.owners for _, group in found])
            firsts = [group.columns.start for _, group in found]
            together = placed_together([values for values, _ in found], firsts, self.size)
            self._sums[key] = together.summed(at_each_step(owners, length), rows)
        return self._sums[key]
