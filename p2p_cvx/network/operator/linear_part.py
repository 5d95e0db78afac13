"""The linear model of every step as one part of the game."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from p2p_cvx.game.parts import Aggregate, OperatorPart
from p2p_cvx.model.errors import TOO_LOW, Bound
from p2p_cvx.network.flow.limits import Limits
from p2p_cvx.network.operator.linearisation import Rows
from p2p_cvx.solvers.program import diagonal_blocks

NETWORK = "network"


def linear_part(
    aggregates: tuple[Aggregate, ...], steps: Sequence[Rows], limits: Limits, *, buys_losses: bool
) -> OperatorPart:
    """All steps' rows. Their cost counts in the potential only if it holds losses; else it just steers."""
    by_pool = np.arange(len(steps) * len(aggregates)).reshape(len(steps), -1).T.ravel()
    slopes, bend = (
        diagonal_blocks([sp.csr_array(getattr(rows, name)) for rows in steps])[:, by_pool]
        for name in ("slopes", "bend")
    )
    centre = np.concatenate([rows.centre for rows in steps])[by_pool]
    upper = np.concatenate([rows.room for rows in steps]) + slopes @ centre
    held = [(step, limit) for step, rows in enumerate(steps) for limit in rows.limits]

    def describe(row: int, _: bool) -> Bound:
        step, limit = held[row]
        return Bound(f"the room left by {limits.label(limit)}", TOO_LOW, step)

    part = OperatorPart.from_rows(
        name=NETWORK,
        kind="player",
        aggregates=aggregates,
        rows=slopes,
        lower=np.full(len(upper), -np.inf),
        upper=upper,
        describe=describe,
        counted=buys_losses,
    )
    hessian = sp.csr_array(bend.T @ bend)
    rise = np.concatenate([np.broadcast_to(rows.rise, len(aggregates)) for rows in steps])[by_pool]
    constant = sum(rows.base for rows in steps) + centre @ (hessian @ centre / 2 - rise)
    program = part.program.replace(quadratic=hessian, linear=rise - hessian @ centre, constant=constant)
    return dataclasses.replace(part, program=program)
