"""What is decided before the scenario is known."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p2p_cvx.formulation.features.investments import Investments
from p2p_cvx.formulation.features.keys import is_metered
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.game.solution import Solution
from p2p_cvx.game.trades import Trades, TradeTerms
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.spelling import suggest
from p2p_cvx.model.time import Array
from p2p_cvx.solvers.program import Affine, picking

TRADES, SIZES = "trades", "sizes"


class Commitment(NamedTuple):
    """A size or a variable of one template, in one scenario.

    Attributes:
        key: What it is, whose, and which of those. It is the same in every scenario.
        values: As a map of that scenario's variables.
        unit: How many of the game's units one of its own makes.
    """

    key: tuple[str, int, int]
    owner: int
    name: str
    values: Affine
    unit: float


@dataclass(frozen=True, eq=False)
class Decision:
    """All that was decided ahead, in the user's units.

    Attributes:
        values: Of the commitments, by their keys.
        ends: The link ends with the terms that all scenarios allow. None if trades are not made ahead.
        trades: What each of them buys.
        worth: What a kWh at each is expected to be worth to its owner. The trades' prices follow from that.
        pool_prices: A row for each pool.
    """

    values: dict[Hashable, Array]
    ends: Trades | None
    trades: Array
    worth: Array
    pool_prices: Array


class Ahead:
    """The names in `ahead`, checked against the first scenario."""

    def __init__(self, names: Iterable[str] | str, formulation: Formulation) -> None:
        self.names = tuple(dict.fromkeys([names] if isinstance(names, str) else names))
        groups = formulation.programs.groups
        known = [TRADES, SIZES, *(f"{group.table}.{name}" for group in groups for name in group.reported)]
        for name in self.names:
            if name not in known:
                cure = "give 'trades', 'sizes' or a variable such as 'generator.output_kw'"
                raise MarketError(
                    f"ahead names {name!r}, which the market lacks; {suggest(str(name), known, cure)}"
                )
        self.trades = TRADES in self.names and len(formulation.trades) > 0
        for pool in formulation.market.pools if self.trades else ():
            if is_metered(pool, formulation.market):
                message = (
                    "it goes by the meters, so its trades cannot be made ahead; give it the key 'pro-rata' "
                    "and no reward, or leave 'trades' out of ahead"
                )
                raise MarketError(Problem(message, f"pool {pool.name!r}"))

    def commitments(self, formulation: Formulation) -> list[Commitment]:
        """In an order that is the same for all scenarios."""
        return sorted(self._commitments(formulation), key=lambda each: each.key)

    def _commitments(self, formulation: Formulation) -> Iterator[Commitment]:
        programs, power, count = formulation.programs, formulation.game.scale.power, Counter[int]()
        sizes = formulation.feature(Investments).sizes if SIZES in self.names else {}
        for (owner, invest), size in sizes.items():
            count[owner] += 1
            unit = max(power / invest.at_most, 1.0) if invest.at_most else 1.0
            yield Commitment(
                (SIZES, owner, count[owner]), owner, "size", picking([size.column], programs.size), unit
            )
        for group in programs.groups:
            for variable, output in group.reported.items():
                if (name := f"{group.table}.{variable}") in self.names:
                    values, length = (
                        output.placed(group.columns.start, programs.size),
                        len(output) // len(group.owners),
                    )
                    is_series = group.is_device and length == programs.time.steps
                    unit = formulation.sizes.unit(programs.quantity(name)) if is_series else 1.0
                    for k, (owner, number) in enumerate(
                        zip(group.owners.tolist(), group.units.tolist(), strict=True)
                    ):
                        yield Commitment(
                            (name, owner, number), owner, name, values[k * length : (k + 1) * length], unit
                        )

    def decision(
        self, formulations: Sequence[Formulation], solutions: Sequence[Solution], probabilities: Array
    ) -> Decision:
        """From the scenarios' solutions, whose commitments agree within the tolerance."""
        values: dict[Hashable, Array] = {}
        for formulation, solution, probability in zip(formulations, solutions, probabilities, strict=True):
            for each in self.commitments(formulation):
                values[each.key] = values.get(each.key, 0.0) + probability * each.values(solution.plan.x)
        first, game = solutions[0], solutions[0].game
        units = game.units[game.links]
        return Decision(
            values=values,
            ends=game.trades.under(game.trades.terms.in_units(1 / units)) if self.trades else None,
            trades=first.trades / units,
            worth=first.iterate.prices[game.links] * units,
            pool_prices=first.plan.balance_prices[[pool.player for pool in formulations[0].pools]],
        )


def common_ends(formulations: Sequence[Formulation], labels: Sequence[str]) -> Trades:
    """The link ends within the limits of all scenarios, in the user's units. Their costs must be the same."""
    ends, terms = formulations[0].trades, formulations[0].trades.terms
    for formulation, label in zip(formulations, labels, strict=True):
        own = formulation.trades.terms
        differs = ~(np.isclose(own.buying, terms.buying) & np.isclose(own.selling, terms.selling)).all(axis=1)
        if differs.any():
            a, b = (formulation.programs.names[side[differs.argmax()]] for side in (ends.owner, ends.partner))
            message = (
                f"a trade between {a!r} and {b!r} bears other tariffs, fees or preferences than in "
                f"{labels[0]}; what is traded ahead is paid for ahead, so make those the same, or leave "
                "'trades' out of ahead"
            )
            raise MarketError(Problem(message, label))
        terms = terms + TradeTerms(own.lower, own.upper, np.zeros((1, 1)), np.zeros((1, 1)))
    return ends.under(terms)
