"""The operator's built-in preference: little flow on its lines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from p2p_cvx.formulation.features.network import PhysicalNetwork
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.model.arguments import as_tuple, check_number
from p2p_cvx.model.couplings import Ports
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.spelling import suggest
from p2p_cvx.model.time import Array
from p2p_cvx.network.analysis import branch_flows


@dataclass(frozen=True)
class Congestion:
    """weight · Σ (kW² + kvar²) over some lines and all steps: (13) of Ananduta and Grammatico.

    The flows are the AC flow's, linearised in the players' active power at an equilibrium.

    Attributes:
        lines: Lines or transformers, as `result.branches` names them. None: all.
        weight: Per kVA² and hour. Only the modified game, in which this is money, depends on it.
    """

    lines: Sequence[str] | str | None = None
    _: KW_ONLY
    weight: float = 1.0

    def __post_init__(self) -> None:
        check_number("Congestion: weight", self.weight, "a positive number", lambda weight: weight > 0)


def congestion_rule(wish: Congestion, formulation: Formulation, x: Array) -> Callable[[Ports], Any]:
    """The preference as a user would state it, near these values of the players' variables."""
    market, network = formulation.market, formulation.feature(PhysicalNetwork)
    if market.network is None:
        raise MarketError("the market has no network; give it one, such as Network('ieee37')")
    site, net_kw = network.site, network.draws(x).real
    flows = branch_flows(site, net_kw + 1j * network.draws(0 * x).imag)
    chosen = _chosen(wish.lines, flows.branches.branch.tolist())
    per_kw, passive = flows.per_kw[:, chosen], ~site.is_player
    offset = flows.offset[:, chosen] + np.einsum("tba,ta->tb", per_kw[..., passive], net_kw[:, passive])

    # Players at one node act alike, so the operator needs only their sum.
    players = np.flatnonzero(site.is_player)
    groups = [players[site.nodes[players] == node] for node in np.unique(site.nodes[players])]
    affine = np.dstack([per_kw[..., [group[0] for group in groups]], offset])
    # R of a QR factorisation has the same norm, in no more rows than nodes.
    reduced: Any = np.linalg.qr(np.hstack([affine.real, affine.imag]), mode="r")
    slopes = sp.block_diag([*map(sp.coo_array, reduced[..., :-1])], format="csr")
    constants = reduced[..., -1].ravel()

    def congestion(ports: Ports) -> Any:
        draws = cp.vstack([ports.total(ELECTRICITY, [market.agents[k].name for k in g]) for g in groups])
        return wish.weight * cp.sum_squares(slopes @ cp.vec(draws, order="F") + constants)

    return congestion


def _chosen(wanted: Sequence[str] | str | None, names: list[str]) -> list[int]:
    if wanted is None:
        return list(range(len(names)))
    lines = list(dict.fromkeys(as_tuple(wanted)))
    if not lines:
        raise MarketError("Congestion: lines is empty; name at least one, or leave it out for all")
    for line in lines:
        if line not in names:
            raise MarketError(f"Congestion: the net has no line {line!r}; {suggest(line, names)}")
    return [names.index(line) for line in lines]
