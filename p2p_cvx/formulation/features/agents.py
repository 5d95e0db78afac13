"""The agents: who plays, and the devices that they own.

Adds each device's template, and the passive agents' load. Reads back `agents`, `prices`, a schedule for each
class of device, and the bill's line `devices`.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from p2p_cvx.compiler.time_axis import time_axis
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.programs import AgentPrograms, Group
from p2p_cvx.formulation.reduction import Reduction, Stage
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.device import ELECTRICITY, REACTIVE
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.time import Array, Horizon
from p2p_cvx.model.wording import some, whose
from p2p_cvx.results.frames import over_time
from p2p_cvx.results.result import SCHEDULES

ROUNDING, MOST_ROUNDED = 1e-9, 1e-6
"""A solver's zero is smaller than this share of a column's largest value, and than this value."""
NOISE = 10
"""In tolerances: a store that charges and discharges less at once may do so only because the run stopped."""
_LABELS = ("time", "agent", "unit")


class Agents(Reduction):
    stage = Stage.AGENTS

    def apply(self, formulation: Formulation) -> None:
        market = formulation.market
        self._is_player = np.array([agent.is_player for agent in market.agents])
        self._passive, passive = AgentPrograms(market.time), [a for a in market.agents if not a.is_player]
        _add_devices(self._passive, passive)
        formulation.passive_kw += _passive_load(self._passive, passive, market.grid is not None)
        self._devices = _add_devices(formulation.programs, market.players)

    def with_passive(self, players: Array, carrier: str) -> Array:
        """The players' rows and the passive agents' draws of a carrier, in the order of `market.agents`."""
        rows = np.empty((len(self._is_player), players.shape[1]))
        rows[self._is_player], rows[~self._is_player] = players, self._passive.values(carrier, np.zeros(0))
        return rows

    def invert(self, result: ResultBuilder) -> None:
        result.bill_templates("devices", self._devices)
        rows = [(a.name, a.role, "" if a.bus is None else str(a.bus)) for a in result.market.agents]
        result.tables["agents"] = pd.DataFrame(rows, columns=["agent", "role", "bus"])
        carriers = dict.fromkeys(result.solution.game.balances.carrier)
        result.add_table(
            "prices", {"price" if c == ELECTRICITY else f"{c}_price": result.prices(c) for c in carriers}
        )
        frames = defaultdict(list)
        for groups, names in (
            (self._devices, result.names.tolist()),
            (self._passive.groups, self._passive.names),
        ):
            for group in groups:
                frames[group.table].append(_schedule(group, names, result.x, result.time))
        unclear = (text for group in self._devices for text in _unclear_columns(group, result.time.steps))
        result.warnings += [*dict.fromkeys(unclear), *_shared_tables([*self._devices, *self._passive.groups])]
        for name, parts in frames.items():
            result.tables[SCHEDULES + name] = table = _joined(parts)
            result.warnings += _storage_warnings(name, table, NOISE * result.tolerance_kw)


def _add_devices(programs: AgentPrograms, agents: Sequence[Agent]) -> list[Group]:
    programs.names += [agent.name for agent in agents]
    owned = ((owner, device) for owner, agent in enumerate(agents) for device in agent.devices)
    return programs.add(owned, are_devices=True)


def _passive_load(passive: AgentPrograms, agents: Sequence[Agent], has_grid: bool) -> Array:
    problems = [
        Problem(
            "a passive agent decides nothing, but this device has choices; make the agent a prosumer, or fix "
            "the device's output (curtailable = false)"
            if group.batch.program.size
            else "a passive agent gets only electricity, but this device draws more; change the role",
            whose(passive.names[owner], device),
            device,
        )
        for group in passive.groups
        if group.batch.program.size or set(group.batch.draws) - {ELECTRICITY, REACTIVE}
        for owner, device in zip(group.owners, group.devices, strict=True)
    ]
    if problems:
        raise MarketError(problems)
    load = passive.values(ELECTRICITY, np.zeros(0))
    if load.any() and not has_grid:
        agent = agents[np.flatnonzero(load.any(axis=1))[0]]
        message = (
            "a passive agent takes its load from the grid, and there is none; add one, or change the role"
        )
        raise MarketError(Problem(message, f"agent {agent.name!r}", agent, "role"))
    return np.asarray(load.sum(axis=0))


def _schedule(group: Group, names: Sequence[str], x: Array, time: Horizon) -> pd.DataFrame:
    values = dict(_outputs(group, x[group.columns], time.steps))
    for carrier, draw in group.batch.draws.items():
        name = f"{carrier}_kvar" if carrier == REACTIVE else f"{carrier}_kw"
        values[f"{name}_drawn" if name in values else name] = draw(x[group.columns]).reshape(-1, time.steps)
    values["cost"] = group.costs(x, time.steps) * time.step_hours
    for name, value in values.items():
        values[name] = np.where(np.abs(value) > min(ROUNDING * np.abs(value).max(), MOST_ROUNDED), value, 0.0)
    return over_time(time, {"agent": [names[owner] for owner in group.owners], "unit": group.units}, values)


def _outputs(group: Group, x: Array, steps: int) -> Iterator[tuple[str, Array]]:
    """Named variables as columns. A scalar repeats; a state with steps + 1 values shows each step's end."""
    for name, output in group.batch.outputs.items():
        shape = group.batch.expressions.outputs[name].shape
        values, axis = output(x).reshape(-1, *shape), time_axis(group.batch, output, shape, steps).axis
        values = values[..., None] if axis is None else np.moveaxis(values, axis + 1, -1)[..., -steps:]
        rows = values.reshape(len(values), -1, values.shape[-1])
        label = f"{name}_" if name in (*_LABELS, "cost") else name
        for k in range(rows.shape[1]):
            yield label if values.ndim == 2 else f"{label}_{k}", rows[:, k]


def _unclear_columns(group: Group, steps: int) -> Iterator[str]:
    """Warnings of the columns of a schedule that could mean two things."""
    batch, cls = group.batch, type(group.devices[0]).__name__
    for name in batch.expressions.repeated_names:
        yield f"{cls} has several variables named {name!r}, and only the last is reported; rename the others"
    for name, output in batch.outputs.items():
        axis, is_guess = time_axis(batch, output, shape := batch.expressions.outputs[name].shape, steps)
        if is_guess:
            yield (
                f"{name!r} of {cls} has the shape {shape}, so more than one axis could be the steps, and "
                f"axis {axis} is reported as such; to be sure, list its rows as outputs"
            )


def _shared_tables(groups: Sequence[Group]) -> Iterator[str]:
    classes: dict[str, set[type]] = defaultdict(set)
    for group in groups:
        classes[group.table].add(type(group.devices[0]))
    for table, own in classes.items():
        if len(own) > 1:
            yield (
                f"{len(own)} different classes of device are called {table!r} in tables and quantities; "
                "rename one, or if you defined a class again, make all its devices anew"
            )


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    return pd.concat(frames).sort_values(["time", "unit"], kind="stable", ignore_index=True)


def _storage_warnings(name: str, table: pd.DataFrame, noise_kw: float) -> Iterator[str]:
    """A convex model lets a store charge and discharge at once, which wastes energy and no real one does."""
    if not {"charge_kw", "discharge_kw"} <= set(table.columns):
        return
    both = table[np.minimum(table.charge_kw, table.discharge_kw) > noise_kw]
    if len(both):
        steps = both.time.dt.strftime("%Y-%m-%d %H:%M").groupby(both.agent)
        cases = some((f"{agent!r} at {some(times, 4)}" for agent, times in steps), 3, "; ")
        yield (
            f"a {name} charges and discharges at once ({cases}): energy is worth nothing or less there, or "
            "the store loses none. Give it a quadratic_cost, let generation be curtailed, or allow selling "
            "at a feed_in above 0"
        )
