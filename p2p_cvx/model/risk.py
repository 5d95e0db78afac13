"""An agent's aversion to risk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from p2p_cvx.model.arguments import check_number
from p2p_cvx.model.time import Array


@dataclass(frozen=True)
class CVaR:
    """The agent minimises (1 − weight) · its expected cost + weight · the mean of its worst outcomes.

    It matters only in `clear_scenarios`: where there is one outcome, both are its cost.

    Attributes:
        level: The worst outcomes are those that make up the last 1 − level of the probability.
        weight: From 0, for an agent who does not mind risk, to 1.
    """

    level: float = 0.9
    weight: float = 0.5

    def __post_init__(self) -> None:
        check_number("CVaR: level", self.level, "a share from 0 to below 1", lambda level: 0 <= level < 1)
        check_number("CVaR: weight", self.weight, "a share from 0 to 1", lambda weight: 0 <= weight <= 1)


def tail_mean(costs: Array, probabilities: Array, level: float) -> float:
    """The mean of the highest costs that make up 1 − level of the probability."""
    order = np.argsort(-costs)
    shares = np.diff(np.minimum(np.cumsum(probabilities[order]), 1 - level), prepend=0.0)
    return float(shares @ costs[order] / shares.sum())
