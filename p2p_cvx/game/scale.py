"""The sizes of a market's powers and prices, from which every step size and tolerance follows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.solvers.presolve import variable_bounds
from p2p_cvx.solvers.program import Affine, ConicProgram

TOLERANCE_KW = 0.01
"""A mismatch that no meter would show. The published rounds of PPP are counted to it too."""
TOLERANCE_SHARE = 2e-3
"""Of the typical power: the default tolerance where that is less, since 0.01 kW is much for small homes."""
PRICE_TOLERANCE = 5e-4
"""Of the typical price: about a hundredth of a cent per kWh, the last digit of a retail price."""
USED_SHARE = 0.25
"""Of a device's range, the share that counts towards its owner's power. Few devices run flat out."""


@dataclass(frozen=True, eq=False)
class Scale:
    """Typical sizes.

    Attributes:
        powers: Each player's, in kW.
        power: Their geometric mean.
        price: Per kWh.
        opening_prices: A first guess of electricity's price at each step.
        turnover: The typical power at the typical price, over the horizon.
    """

    powers: Array
    power: float
    price: float
    opening_prices: Array
    turnover: float

    @property
    def penalty(self) -> float:
        """A typical price per typical kW."""
        return self.price / self.power

    @property
    def tolerance_kw(self) -> float:
        """The mismatch that is allowed by default."""
        return min(TOLERANCE_KW, TOLERANCE_SHARE * self.power)

    @property
    def price_tolerance(self) -> float:
        """The price error that is allowed by default."""
        return PRICE_TOLERANCE * self.price


def measure(program: ConicProgram, draws: Sequence[Affine], opening_prices: Array, hours: float) -> Scale:
    """`draws` holds what the players' devices draw of each carrier, with a row per player and step."""
    least, most = variable_bounds(program)
    reach = np.nan_to_num(np.maximum(np.abs(least), np.abs(most)), posinf=0.0)
    load, free = (
        np.sum(parts, axis=0).reshape(-1, len(opening_prices)).mean(axis=1)
        for parts in ([np.abs(d.offset) for d in draws], [abs(d.matrix) @ reach for d in draws])
    )
    # A rating far above all demand, such as a slack generator's, is never used.
    powers = load + np.minimum(USED_SHARE * free, load.sum() or np.inf)
    power = _geometric_mean(powers)
    price = float(np.abs(opening_prices).mean())
    price = price or _geometric_mean(np.abs(program.linear) + program.quadratic.diagonal() * power)
    return Scale(np.where(powers > 0, powers, power), power, price, opening_prices, price * power * hours)


def _geometric_mean(values: Array) -> float:
    """Of the positive values; 1 if there are none."""
    positive = values[values > 0]
    return float(np.exp(np.log(positive).mean())) if len(positive) else 1.0
