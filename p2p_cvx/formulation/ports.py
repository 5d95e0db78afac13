"""The `Ports` that a user's rule is called with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp

from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.game.parts import Aggregate
from p2p_cvx.model.arguments import as_tuple
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.quantities import check_quantity
from p2p_cvx.model.spelling import suggest


class AskedPorts:
    """Hands the rule one variable for each sum that it asks for, and notes them in `asked`.

    The variables are in the game's units. The rule gets them in the user's.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.time, self._formulation = formulation.time, formulation
        self._shapes = formulation.programs.quantity_shapes
        self._place = {name: k for k, name in enumerate(formulation.programs.names)}
        self.asked: dict[Aggregate, Any] = {}

    def total(self, quantity: str, agents: Sequence[str] | str | None = None) -> Any:
        names, steps = as_tuple(self._place if agents is None else agents), self.time.steps
        check_quantity(quantity, self._shapes, steps)
        if unknown := [name for name in names if name not in self._place]:
            raise MarketError(f"there is no player {unknown[0]!r}; {suggest(unknown[0], self._place)}")
        if not names:
            raise MarketError("it sums over no agents; name at least one")
        label = quantity if agents is None else f"{quantity} of {', '.join(names)}"
        members = sorted({self._place[name] for name in names})
        values = self._formulation.programs.quantity(quantity)
        aggregate = Aggregate.of(label, values, members, steps, self._formulation.sizes.unit(values, members))
        variable = self.asked.setdefault(aggregate, cp.Variable(steps, name=label))
        return variable if aggregate.unit == 1 else variable / aggregate.unit
