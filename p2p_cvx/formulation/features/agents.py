"""The agents: who plays, and the devices that they own.

Adds each device's template, and the passive agents' load. Reads back `agents`, `prices`, a schedule for each
class of device, and the bill's line `devices`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.programs import AgentPrograms, Group
from p2p_cvx.formulation.reduction import Reduction, Stage
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.formulation.schedules import schedules, unclear_names
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.device import ELECTRICITY, REACTIVE
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.time import Array
from p2p_cvx.model.wording import some, whose
from p2p_cvx.results.over_time import OverTime
from p2p_cvx.results.result import SCHEDULES

NOISE = 10
"""In tolerances: a store that charges and discharges less at once may do so only because the run stopped."""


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
        owned = (self._devices, result.names.tolist()), (self._passive.groups, self._passive.names)
        for name, table in schedules(owned, result.x, result.time).items():
            result.tables[SCHEDULES + name] = table
            result.warnings += _storage_warnings(name, table, NOISE * result.tolerance_kw)
        result.warnings += unclear_names([*self._devices, *self._passive.groups], result.time.steps)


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


def _storage_warnings(name: str, table: OverTime, noise_kw: float) -> Iterator[str]:
    """A convex model lets a store charge and discharge at once, which wastes energy and no real one does."""
    if not {"charge_kw", "discharge_kw"} <= set(table.columns):
        return
    if (at_once := np.minimum(table.column("charge_kw"), table.column("discharge_kw")) > noise_kw).any():
        both = table.frame()[at_once.T.ravel()]
        steps = both.time.dt.strftime("%Y-%m-%d %H:%M").groupby(both.agent)
        cases = some((f"{agent!r} at {some(times, 4)}" for agent, times in steps), 3, "; ")
        cure = "a quadratic_cost"
        if name == "battery":
            cure = "one_way or a quadratic_cost, let generation be curtailed, or sell at a feed_in above 0"
        yield (
            f"a {name} charges and discharges at once ({cases}): energy is worth nothing or less there, or "
            f"the store loses none. Give it {cure}"
        )
