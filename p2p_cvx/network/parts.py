"""The network's models as parts of the game."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from p2p_cvx.decomposition.parts import Bound, OperatorPart, Pool
from p2p_cvx.network.correction import Rows
from p2p_cvx.network.limits import Limits
from p2p_cvx.network.site import Site
from p2p_cvx.network.terminals import Terminals
from p2p_cvx.solvers.form import diagonal_blocks

NETWORK = "network"


def pools_of(site: Site, terminals: Terminals) -> tuple[Pool, ...]:
    """A pool for each terminal, named after the first bus of its node."""
    player = np.cumsum(site.is_player) - 1
    bus = site.circuit.buses.drop_duplicates("node").set_index("node").bus
    return tuple(
        Pool(f"{carrier} at bus {bus[node]}", carrier, tuple(player[members].tolist()))
        for carrier, node, members in zip(terminals.carriers, terminals.nodes, terminals.members, strict=True)
    )


def linear_part(pools: tuple[Pool, ...], steps: Sequence[Rows], limits: Limits) -> OperatorPart:
    """All steps' rows. Their curvature only steers, so it does not count in the potential."""
    by_pool = np.arange(len(steps) * len(pools)).reshape(len(steps), -1).T.ravel()
    slopes, bend = (
        diagonal_blocks([sp.csr_array(getattr(rows, name)) for rows in steps])[:, by_pool]
        for name in ("slopes", "bend")
    )
    centre = np.concatenate([rows.centre for rows in steps])[by_pool]
    upper = np.concatenate([rows.room for rows in steps]) + slopes @ centre
    held = [(step, limit) for step, rows in enumerate(steps) for limit in rows.limits]

    def describe(row: int, _: bool) -> Bound:
        step, limit = held[row]
        return Bound(f"the room left by {limits.label(limit)}", step)

    part = OperatorPart.from_rows(
        name=NETWORK,
        kind="player",
        pools=pools,
        rows=slopes,
        lower=np.full(len(upper), -np.inf),
        upper=upper,
        describe=describe,
        counted=False,
    )
    hessian = sp.csr_array(bend.T @ bend)
    form = part.form.replace(
        quadratic=hessian, linear=-hessian @ centre, constant=centre @ hessian @ centre / 2
    )
    return dataclasses.replace(part, form=form)
