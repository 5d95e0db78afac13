"""The operator's parts: convex templates over sums of the players' quantities."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import scipy.sparse as sp

from p2p_cvx.decomposition.canonical import Tensor
from p2p_cvx.decomposition.contracts import CURVATURES, GridPrices
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.grid import Grid
from p2p_cvx.model.time import Array, per_step
from p2p_cvx.solvers.form import Affine, Form

GRID_PRICE, GRID_IMPORT = "grid price", "grid import"


@dataclass(frozen=True)
class Pool:
    """One quantity (see `Holdings.quantity`), summed over some players: one value per step."""

    name: str
    quantity: str
    players: tuple[int, ...]


@dataclass(frozen=True)
class Bound:
    """One side of one row of a part, in the user's words, for the message that says why a market failed.

    Attributes:
        name: Such as "the grid's max_kw".
        step: None if it spans the horizon.
        units_per_kw: How many of `unit` the row's own unit makes.
    """

    name: str
    step: int | None = None
    unit: str = "kW"
    units_per_kw: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatorPart:
    """Something that ties players together and is the operator's to keep.

    Attributes:
        kind: A "price" is a cost on the pools, ½ Σ curvature · pool². A "limit" only bounds them; its dual
            is its price. A "player" makes decisions of its own, as the network's operator does.
        form: Its program. The cost is hourly rates, summed over the steps, and counts in the potential.
        totals: The pools' values in that program: pool by pool, step by step.
        describe: Names a linear row of the form, given its place and whether the upper side is meant.
        counted: False keeps its cost out of the potential, for a term that only steers.
    """

    name: str
    kind: Literal["price", "limit", "player"]
    pools: tuple[Pool, ...]
    form: Form
    totals: Affine
    describe: Callable[[int, bool], Bound] | None = None
    counted: bool = True

    @classmethod
    def from_rows(cls, *, rows: Any, lower: Array, upper: Array, **fields: Any) -> Self:
        """lower ≤ rows · totals ≤ upper. Scale each row to kW: its violation counts as mismatch."""
        size = rows.shape[1]
        form = Form.free(np.zeros(size)).subject_to(Affine.linear(rows), lower, upper)
        form.rows.eliminate_zeros()
        return cls(form=form, totals=Affine.linear(sp.eye_array(size)), **fields)

    @classmethod
    def from_cvxpy(
        cls, *, totals: Any, cost: Any = 0.0, constraints: Sequence[Any] = (), **fields: Any
    ) -> OperatorPart:
        """Any convex template. `totals` is an affine expression of shape (pools, steps)."""
        filled = Tensor(cost, constraints, [totals], totals.shape[1]).fill({}, 1)
        return cls(form=filled.form, totals=filled.outputs[0], **fields)

    @property
    def is_explicit(self) -> bool:
        """Whether its variables are the pools themselves."""
        matrix, size = self.totals.matrix, self.form.size
        return (
            matrix.shape[0] == size and not self.totals.offset.any() and not (matrix - sp.eye_array(size)).nnz
        )


def grid_parts(
    grid: Grid, prices: GridPrices, passive_kw: Array, concept: str, players: int
) -> list[OperatorPart]:
    """The price that rises with all purchases, and the bounds on the community's import."""
    everyone, steps, parts = tuple(range(players)), len(passive_kw), []
    identity = sp.eye_array(steps)
    if prices.slope.any():
        form = Form.free(np.zeros(steps), CURVATURES[concept][1] * prices.slope)
        pools = (Pool("purchases", "bought_kw", everyone),)
        parts.append(
            OperatorPart(
                name=GRID_PRICE, kind="price", pools=pools, form=form, totals=Affine.linear(identity)
            )
        )
    if grid.min_kw is not None or grid.max_kw is not None:
        parts.append(
            OperatorPart.from_rows(
                name=GRID_IMPORT,
                kind="limit",
                pools=(Pool("import", ELECTRICITY, everyone),),
                rows=identity,
                lower=per_step(-np.inf if grid.min_kw is None else grid.min_kw, steps) - passive_kw,
                upper=per_step(np.inf if grid.max_kw is None else grid.max_kw, steps) - passive_kw,
                describe=_import_bound,
            )
        )
    return parts


def _import_bound(row: int, upper: bool) -> Bound:
    return Bound(f"the grid's {'max_kw' if upper else 'min_kw'}", row)
