"""Constraints that several agents share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, Protocol

import cvxpy as cp

from p2p_cvx.model.time import Horizon, Series, per_step


class Ports(Protocol):
    """The players' quantities, as CVXPY vectors with one value per step.

    A quantity is a carrier ("electricity", "gas": what the agent's devices draw), "bought_kw" or "sold_kw"
    (with the grid), or a device's named variable ("generator.output_kw").
    """

    time: Horizon

    def total(self, quantity: str, agents: Sequence[str] | str | None = None) -> Any:
        """The quantity summed over these agents, or over all players."""


@dataclass(frozen=True)
class Coupling:
    """Any affine constraint across agents. Its price is in `result.coupling_prices`, under its name.

    Attributes:
        rule: Takes the `Ports` and returns one affine CVXPY constraint on them.
    """

    name: str
    rule: Callable[[Ports], Any]


@dataclass(frozen=True)
class SharedLimit:
    """A bound on a weighted sum of quantities. Unlike a `Coupling` it is data, so a folder can hold it.

    Attributes:
        terms: The weight of each quantity, such as `{"generator.output_kw": 0.6, "bought_kw": 0.3}`.
        at_most: The upper bound.
        at_least: The lower bound.
        over: "step" bounds the sum at each step. "horizon" bounds its integral, so that kW become kWh.
        agents: Whose quantities count. None: every player's.
    """

    name: str
    terms: Mapping[str, Series]
    _: KW_ONLY
    at_most: Series | None = None
    at_least: Series | None = None
    over: Literal["horizon", "step"] = "horizon"
    agents: Sequence[str] | None = None

    def rule(self, ports: Ports) -> list[Any]:
        time = ports.time
        total = sum(
            cp.multiply(per_step(weight, time.steps), ports.total(quantity, self.agents))
            for quantity, weight in self.terms.items()
        )
        if self.over == "horizon":
            total = cp.sum(total) * time.step_hours
        upper = [] if self.at_most is None else [total <= self.at_most]
        lower = [] if self.at_least is None else [total >= self.at_least]
        return upper + lower
