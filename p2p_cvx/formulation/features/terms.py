"""The agents' terms: their own tariffs, limits and wishes.

Adds each term's template. Reads back a line of the bill for each class, and a schedule for each that has
named variables.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from p2p_cvx.formulation.features.grid import MainGrid
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.programs import Group
from p2p_cvx.formulation.reduction import Reduction, Stage
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.formulation.schedules import schedules, unclear_names
from p2p_cvx.model.market import Market
from p2p_cvx.model.market_fields import partners_of
from p2p_cvx.model.quantities import BOUGHT, SOLD, Shapes
from p2p_cvx.model.retail import Retail
from p2p_cvx.model.term import Scope
from p2p_cvx.results.result import SCHEDULES


class Terms(Reduction):
    """Each agent's `Retail` is taken from the grid, which may have capped its feed-in.

    Attributes:
        groups: The compiled terms.
        limit_deals: Which players have a term that puts more than a price on their deals with the grid.
    """

    stage = Stage.TERMS

    def apply(self, formulation: Formulation) -> None:
        market, programs, retail = (
            formulation.market,
            formulation.programs,
            formulation.feature(MainGrid).retail,
        )
        owned = [
            (owner, retail[owner] if isinstance(term, Retail) else term)
            for owner, player in enumerate(market.players)
            for term in player.terms
        ]
        self.groups = programs.add(owned, scopes=scopes_of(market, programs.quantity_shapes)) if owned else []
        self.limit_deals = np.zeros(len(market.players), dtype=bool)
        for group in self.groups:
            self.limit_deals[group.owners] |= _limits_deals(group)

    def invert(self, result: ResultBuilder) -> None:
        for group in self.groups:
            result.bill_templates("grid" if isinstance(group.devices[0], Retail) else group.table, [group])
        tables = schedules([(reporting(self.groups), result.names.tolist())], result.x, result.time)
        result.tables |= {SCHEDULES + name: table for name, table in tables.items()}
        result.warnings += unclear_names(self.groups, result.time.steps)


def _limits_deals(group: Group) -> bool:
    program = group.batch.program
    used = np.concatenate([program.rows.indices, program.conic.matrix.indices, program.quadratic.indices])
    deals = (name for name, quantity in group.reads.items() if quantity in (BOUGHT, SOLD))
    return any(np.isin(group.batch.outputs[name].matrix.indices, used).any() for name in deals)


def scopes_of(market: Market, shapes: Shapes | None = None) -> dict[str, Scope]:
    return {name: Scope(tuple(partners), shapes) for name, partners in partners_of(market).items()}


def reporting(groups: Iterable[Group]) -> list[Group]:
    """The terms that have a schedule."""
    return [group for group in groups if group.reported]
