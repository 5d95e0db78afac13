"""Sizes that the agents choose.

Adds a variable with its cost for each agent's `Invest`, and ties it to those that stand for it in the agent's
devices and terms. Reads back `sizes`, and the bill's line `investment`.
"""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import pandas as pd

from p2p_cvx.compiler.sized import check_sizes
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.programs import Scalar
from p2p_cvx.formulation.reduction import Reduction, Stage
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.model.device import Device, Model
from p2p_cvx.model.fields import table_name
from p2p_cvx.model.invest import HOURS_PER_YEAR, SIZE, Invest, investments, sized_fields
from p2p_cvx.model.time import Horizon

SIZES, CHOSEN = "sizes", SIZE + "the investment"


@dataclass(frozen=True)
class Investment(Device):
    """A size s: an hour costs cost_per_year · s / 8760. Its bounds are with the templates that use it."""

    cost_per_year: float

    def model(self, time: Horizon) -> Model:
        size = cp.Variable(name=CHOSEN)
        return Model(cost=self.cost_per_year * time.steps / HOURS_PER_YEAR * size, outputs={CHOSEN: size})


class Investments(Reduction):
    """A market without an `Invest` gets no table and no line.

    Attributes:
        sizes: Each size's variable, by its owner's place and its `Invest`, in the order of their fields.
    """

    stage = Stage.SIZES

    def apply(self, formulation: Formulation) -> None:
        programs = formulation.programs
        uses: list[tuple[tuple[int, Invest], Scalar]] = []
        for group in programs.groups:
            if any(name.startswith(SIZE) for name in group.batch.outputs):
                first, owner = group.devices[0], programs.names[group.owners[0]]
                check_sizes(first, owner, programs.time, group.scopes.get(owner))
                for member, template in enumerate(group.devices):
                    named = investments(template).items()
                    uses += [((group.owners[member], size), Scalar(group, member, n)) for size, n in named]
        players = formulation.market.players
        owners = sorted({owner for (owner, _), _ in uses})
        keys = dict.fromkeys(
            (k, size) for k in owners for t in players[k].templates for size in investments(t)
        )
        order = list(keys)
        self._groups = programs.add((owner, Investment(size.cost_per_year)) for owner, size in order)
        found = {
            order[place]: Scalar(group, member, CHOSEN)
            for group in self._groups
            for member, place in enumerate(group.batch.members)
        }
        self.sizes = {key: found[key] for key in order}
        programs.ties += [(self.sizes[key], use) for key, use in uses]

    def invert(self, result: ResultBuilder) -> None:
        if not self.sizes:
            return
        result.bill_templates("investment", self._groups)
        years, rows = result.time.steps * result.time.step_hours / HOURS_PER_YEAR, []
        unpaid = set(self.sizes)
        for owner in dict.fromkeys(owner for owner, _ in self.sizes):
            for template in (player := result.market.players[owner]).templates:
                for field, value in sized_fields(template):
                    invest = value.parts[0]
                    size = float(result.x[self.sizes[owner, invest].column])
                    cost = invest.cost_per_year * years * size * ((owner, invest) in unpaid)
                    unpaid.discard((owner, invest))
                    size = min(max(size, invest.at_least), size if invest.at_most is None else invest.at_most)
                    rows.append((player.name, table_name(type(template)), field, value.at(size), cost))
        result.tables[SIZES] = pd.DataFrame(rows, columns=["agent", "device", "field", "size", "cost"])
