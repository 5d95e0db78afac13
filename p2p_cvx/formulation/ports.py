"""The `Ports` that a user's rule is called with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp

from p2p_cvx.formulation.programs import AgentPrograms
from p2p_cvx.game.parts import Aggregate
from p2p_cvx.model.arguments import as_tuple
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.spelling import suggest


class AskedPorts:
    """Hands the rule one variable for each sum that it asks for, and notes them in `asked`."""

    def __init__(self, programs: AgentPrograms) -> None:
        self.time, self._programs, self._quantities = programs.time, programs, programs.quantity_names
        self._place = {name: k for k, name in enumerate(programs.names)}
        self.asked: dict[Aggregate, Any] = {}

    def total(self, quantity: str, agents: Sequence[str] | str | None = None) -> Any:
        names = as_tuple(self._place if agents is None else agents)
        if quantity not in self._quantities:
            raise MarketError(f"there is no quantity {quantity!r}; {suggest(quantity, self._quantities)}")
        if unknown := [name for name in names if name not in self._place]:
            raise MarketError(f"there is no player {unknown[0]!r}; {suggest(unknown[0], self._place)}")
        if not names:
            raise MarketError("it sums over no agents; name at least one")
        label = quantity if agents is None else f"{quantity} of {', '.join(names)}"
        members = sorted({self._place[name] for name in names})
        aggregate = Aggregate.of(label, self._programs.quantity(quantity), members, self.time.steps)
        return self.asked.setdefault(aggregate, cp.Variable(self.time.steps, name=label))
