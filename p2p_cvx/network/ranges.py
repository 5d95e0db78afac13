"""What each agent draws at rest, and how far its devices can move that."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from p2p_cvx.decomposition.holdings import Holdings
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.device import ELECTRICITY, REACTIVE
from p2p_cvx.model.time import Array, Horizon
from p2p_cvx.solvers.presolve import variable_bounds


class Ranges(NamedTuple):
    """Draws with a row per step. The bounds come from the variables' own, so they may be wide or infinite."""

    idle: Array
    least: Array
    most: Array


def draw_ranges(agents: Sequence[Agent], time: Horizon) -> dict[str, Ranges]:
    """For electricity and for reactive power, with a column per agent."""
    holdings, ranges = Holdings.of(agents, time), {}
    low, high = variable_bounds(holdings.form)
    for carrier in (ELECTRICITY, REACTIVE):
        draw = holdings.quantity(carrier)
        rising, falling = draw.matrix.maximum(0), draw.matrix.minimum(0)
        moves = 0.0, rising @ low + falling @ high, rising @ high + falling @ low
        ranges[carrier] = Ranges(*((draw.offset + move).reshape(-1, time.steps).T for move in moves))
    return ranges
