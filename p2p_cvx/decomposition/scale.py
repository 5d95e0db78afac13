"""The sizes of a market's powers and prices, from which every step size and tolerance follows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from p2p_cvx.decomposition.contracts import GridPrices
from p2p_cvx.decomposition.holdings import Holdings
from p2p_cvx.decomposition.post import Post
from p2p_cvx.model.device import REACTIVE
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.presolve import variable_bounds

TOLERANCE_KW = 0.01
TOLERANCE_SHARE = 2e-3
"""Of the typical power: the default tolerance where that is less than `TOLERANCE_KW`."""
PRICE_TOLERANCE = 5e-4
"""Of the typical price."""
USED_SHARE = 0.25
"""Of a device's range, the share that counts towards its owner's power."""


@dataclass(frozen=True, eq=False)
class Scale:
    """Typical sizes.

    Attributes:
        powers: Each player's, in kW.
        power: Their geometric mean.
        price: Per kWh.
        opening_prices: A first guess of each step's price.
    """

    powers: Array
    power: float
    price: float
    opening_prices: Array

    @property
    def stiffness(self) -> float:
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


def measure(holdings: Holdings, grid: GridPrices | None, post: Post) -> Scale:
    form, steps = holdings.form, holdings.steps
    least, most = variable_bounds(form)
    reach = np.nan_to_num(np.maximum(np.abs(least), np.abs(most)), posinf=0.0)
    fixed, free = np.zeros((2, len(holdings.agents), steps))
    for carrier in holdings.carriers:
        if carrier != REACTIVE:
            draws = holdings.quantity(carrier)
            fixed += np.abs(draws.offset).reshape(-1, steps)
            free += (abs(draws.matrix) @ reach).reshape(-1, steps)
    load, free = fixed.mean(axis=1), USED_SHARE * free.mean(axis=1)
    # A rating far above all demand, such as a slack generator's, is never used.
    demand = post.add(np.append(fixed.sum(axis=0), load.sum()))
    powers = load + (np.minimum(free, demand[-1]) if demand[-1] else free)
    power = _geometric_mean(powers, post) or 1.0
    powers = np.where(powers > 0, powers, power)

    opening = np.zeros(steps) if grid is None else grid.base + grid.slope * demand[:-1] / 2
    price = float(np.abs(opening).mean())
    if not price:
        costs = np.abs(form.linear) + form.quadratic.diagonal() * power
        price = _geometric_mean(costs, post) or 1.0
    return Scale(powers, power, price, opening)


def _geometric_mean(values: Array, post: Post) -> float:
    """Of the positive values; 0 if there are none."""
    positive = values[values > 0]
    logarithms, count = post.add(np.array([np.log(positive).sum(), len(positive)]))
    return float(np.exp(logarithms / count)) if count else 0.0
