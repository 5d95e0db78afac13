"""Each device's schedule and cost, under the names that its template gave."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.holdings import Group, Holdings
from p2p_cvx.model.device import REACTIVE
from p2p_cvx.model.time import Array, Horizon
from p2p_cvx.model.wording import some
from p2p_cvx.results.frames import over_time
from p2p_cvx.results.result import SCHEDULES
from p2p_cvx.solvers.form import summing

ROUNDING = 1e-9
"""Of a column's largest value: anything smaller is a solver's zero."""
_LABELS = ("time", "agent", "unit")


def step_costs(group: Group, x: Array, time: Horizon) -> Array:
    """What each device of a group costs in each step. What belongs to no step is spread evenly."""
    batch, tensor = group.batch, group.batch.template.tensor
    costs = np.zeros((len(group.owners), time.steps + 1))
    if tensor is not None:
        by_step = summing(tensor.variable_step % (time.steps + 1), time.steps + 1)
        costs = batch.form.costs(x).reshape(len(group.owners), -1) @ by_step.T
    return (costs[:, :-1] + (costs[:, -1] + batch.constants)[:, None] / time.steps) * time.step_hours


def schedule_tables(game: Game, x: Array) -> dict[str, pd.DataFrame]:
    """One table per device class."""
    frames = defaultdict(list)
    for holdings in game.players, game.passive:
        for group, span in holdings.spans():
            if not group.is_contract:
                frames[group.table].append(_schedule(holdings, group, x[span], game.time))
    return {SCHEDULES + table: _joined(parts) for table, parts in frames.items()}


def _schedule(holdings: Holdings, group: Group, x: Array, time: Horizon) -> pd.DataFrame:
    values = dict(_outputs(group, x, time.steps))
    for carrier, draw in group.batch.draws.items():
        name = f"{carrier}_kvar" if carrier == REACTIVE else f"{carrier}_kw"
        values[f"{name}_drawn" if name in values else name] = draw(x).reshape(-1, time.steps)
    values["cost"] = step_costs(group, x, time)
    for name, value in values.items():
        values[name] = np.where(np.abs(value) > ROUNDING * np.abs(value).max(), value, 0.0)
    owners = [holdings.agents[owner] for owner in group.owners]
    return over_time(time, {"agent": [owner.name for owner in owners], "unit": group.units}, values)


def _outputs(group: Group, x: Array, steps: int) -> Iterator[tuple[str, Array]]:
    """Named variables as columns. A scalar repeats; a state with steps + 1 values shows each step's end."""
    for name, output in group.batch.outputs.items():
        shape = group.batch.template.statement.outputs[name].shape
        values = output(x).reshape(-1, *shape)
        axis = next((k + 1 for size in (steps, steps + 1) for k, n in enumerate(shape) if n == size), None)
        values = values[..., None] if axis is None else np.moveaxis(values, axis, -1)[..., -steps:]
        rows = values.reshape(len(values), -1, values.shape[-1])
        label = f"{name}_" if name in (*_LABELS, "cost") else name
        for k in range(rows.shape[1]):
            yield label if values.ndim == 2 else f"{label}_{k}", rows[:, k]


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    return pd.concat(frames).sort_values(["time", "unit"], kind="stable", ignore_index=True)


def storage_warnings(tables: dict[str, pd.DataFrame], noise_kw: float) -> Iterator[str]:
    """A convex model lets a store charge and discharge at once, which wastes energy and no real one does."""
    for name, table in tables.items():
        if not {"charge_kw", "discharge_kw"} <= set(table.columns):
            continue
        both = table[np.minimum(table.charge_kw, table.discharge_kw) > noise_kw]
        if len(both):
            steps = both.time.dt.strftime("%Y-%m-%d %H:%M").groupby(both.agent)
            cases = some((f"{agent!r} at {some(times, 4)}" for agent, times in steps), 3, "; ")
            yield (
                f"a {name.removeprefix(SCHEDULES)} charges and discharges at once ({cases}): "
                "energy is worth nothing or less there, or the store loses none. Give it a quadratic_cost, "
                "let generation be curtailed, or allow selling at a feed_in above 0"
            )
