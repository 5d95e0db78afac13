"""Which way each player's meter can run."""

from __future__ import annotations

import numpy as np

from p2p_cvx.formulation.programs import AgentPrograms
from p2p_cvx.game.players import ModelsNeeded
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.term import READ
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.propagation import propagated
from p2p_cvx.solvers.scaling import FAR


def meter_range(programs: AgentPrograms) -> tuple[Array, Array]:
    """By player and step, the least and the most that its devices and terms let it draw."""
    program, steps = programs.unread(), programs.time.steps
    bounds = program.bounds
    net = programs.quantity(ELECTRICITY)
    low, high = net.extent(*bounds)
    if not np.isfinite([low, high]).all():
        if programs.outlines:
            raise ModelsNeeded
        low, high = net.extent(*propagated(program, *bounds))
    low, high = low.reshape(-1, steps), high.reshape(-1, steps)
    for group in programs.groups:
        if (read := group.batch.outputs.get(READ + ELECTRICITY)) is not None:
            own = group.batch.program
            least, most = read.extent(*propagated(own, *own.bounds))
            np.maximum.at(low, group.owners, least.reshape(-1, steps))
            np.minimum.at(high, group.owners, most.reshape(-1, steps))
    return np.where(low > -FAR, low, -np.inf), np.where(high < FAR, high, np.inf)
