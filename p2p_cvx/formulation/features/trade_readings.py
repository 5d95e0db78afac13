"""The trades that terms read.

A link end is no variable of its owner's program. For a player whose terms read its trades, this adds a
variable for each sum of link ends that they tell apart: by partner, by direction, or by both. Each sum is a
balance of its own, so every method handles it as it does the player's whole balance.
"""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from p2p_cvx.formulation.formulation import Formulation, Subtotals
from p2p_cvx.formulation.reduction import Reduction, Stage
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.model.device import ELECTRICITY, Device, Model
from p2p_cvx.model.market_fields import partners_of
from p2p_cvx.model.quantities import RECEIVED, SENT, SUBTOTALS, TRADES
from p2p_cvx.model.time import Horizon
from p2p_cvx.solvers.program import stacked


@dataclass(frozen=True)
class TradeReading(Device):
    """The kW that a player buys from each of some partners, or from all as one. It costs nothing.

    Attributes:
        by_direction: Whether purchases and sales have rows of their own, the purchases first.
    """

    partners: int
    by_direction: bool

    def model(self, time: Horizon) -> Model:
        kw = cp.Variable(((1 + self.by_direction) * self.partners, time.steps), name=SUBTOTALS)
        if not self.by_direction:
            return Model(outputs={TRADES: kw})
        bought, sold = kw[: self.partners], -kw[self.partners :]
        outputs = {TRADES: bought - sold, RECEIVED: cp.sum(bought, axis=0), SENT: cp.sum(sold, axis=0)}
        return Model(constraints=[bought >= 0, sold >= 0], outputs=outputs)


class TradeReadings(Reduction):
    stage = Stage.READINGS

    def apply(self, formulation: Formulation) -> None:
        programs, ends = formulation.programs, formulation.trades
        by_partner, by_direction = programs.readers(TRADES), programs.readers(RECEIVED, SENT)
        read = np.flatnonzero((ends.carrier == ELECTRICITY) & (by_partner | by_direction)[ends.owner])
        if not len(read):
            return
        owner, partners = ends.owner[read], partners_of(formulation.market)
        places = {
            player: {name: k for k, name in enumerate(partners[programs.names[player]])}
            for player in np.flatnonzero(by_partner).tolist()
        }
        counts = np.array([len(places[k]) if k in places else 1 for k in range(len(programs.names))])
        readings = ((k, TradeReading(int(counts[k]), bool(by_direction[k]))) for k in np.unique(owner))
        groups = programs.add(readings)

        rows = counts * (1 + by_direction)
        in_order = np.concatenate([group.owners for group in groups])
        first = np.zeros(len(rows), dtype=int)
        first[in_order] = np.cumsum(rows[in_order]) - rows[in_order]
        place = [
            places[player][programs.names[partner]] if player in places else 0
            for player, partner in zip(owner.tolist(), ends.partner[read].tolist(), strict=True)
        ]
        formulation.subtotals = Subtotals(
            player=np.repeat(in_order, rows[in_order]),
            kw=stacked([g.batch.outputs[SUBTOTALS].placed(g.columns.start, programs.size) for g in groups]),
            ends=read,
            of_end=first[owner] + place + counts[owner] * (by_direction[owner] & (ends.way[read] < 0)),
        )

    def invert(self, result: ResultBuilder) -> None:
        """Nothing: the trades are the links' to report."""
