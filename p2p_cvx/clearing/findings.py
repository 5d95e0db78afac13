"""What a clearing notes of its solution beside the features' tables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.game.game import Game
from p2p_cvx.model.time import Array, Mask
from p2p_cvx.model.wording import some
from p2p_cvx.results.result import Decisions
from p2p_cvx.solvers.fines import are_fines

HUGE = 1e6
"""Times the other costs. A solver has eight digits, so this leaves them two."""


def price_warnings(result: ResultBuilder, loose: Mask) -> Iterator[str]:
    """`loose` is by link end and step: the trades whose price is not unique."""
    game = result.solution.game
    for carrier in game.scale.units if loose.any() else ():
        ends, steps = np.nonzero(loose & (game.trades.carrier == carrier)[:, None])
        if len(ends):
            owners = np.unique(game.trades.owner[ends])
            names = map(repr, result.names[owners[owners < len(result.names)]])
            times = result.time.index[np.unique(steps)].strftime("%Y-%m-%d %H:%M")
            yield (
                f"the price of {carrier} is not unique for {some(names, 3)} at {some(times, 3)}: all that "
                "could respond to it is at a limit, so another method may bill the same trades otherwise. "
                "Leave some capacity to spare, or let some demand follow the price"
            )


def fine_warnings(game: Game, x: Array) -> Iterator[str]:
    """Floating point cannot weigh ordinary costs against such a one, once it is really paid."""
    program = game.players.program
    if not (are_huge := are_fines(program.linear, HUGE)).any():
        return
    least, most = program.bounds
    is_paid = are_huge & ~np.isclose(x, np.where(program.linear > 0, least, most), rtol=1e-12, atol=0)
    if is_paid.any():
        names = (repr(game.players.names[player]) for player in np.unique(game.players.owner[is_paid]))
        yield (
            f"a cost of {np.abs(program.linear[is_paid]).max():.3g} is in play for {some(names, 3)}, so far "
            "above the others that those may be weighed inexactly; lower it, or state it as a limit"
        )


def decisions_of(result: ResultBuilder) -> Decisions:
    formulation, game, x = result.formulation, result.solution.game, result.x
    programs, operator, shape = formulation.programs, game.operator, (len(game.players), result.time.steps)
    limit_prices: dict[str, Array] = defaultdict(lambda: np.zeros(shape))
    for aggregate, price, is_price in zip(
        operator.aggregates, result.solution.aggregate_prices, operator.is_price, strict=True
    ):
        if not is_price:
            limit_prices[aggregate.quantity][list(aggregate.players)] += aggregate.unit * price
    costs = np.zeros(len(game.players))
    for group in programs.groups:
        np.add.at(costs, group.owners, group.batch.costs(x[group.columns]))
    priced = {*limit_prices, *(price.aggregate.quantity for price in formulation.rising_prices)}
    rates = [price.potential_less_payments(x) for price in formulation.rising_prices]
    read = formulation.subtotals.kw.placed(0, len(x))(x) if formulation.subtotals else np.zeros(0)
    losses = result.tables["losses"].get("cost", 0.0) if formulation.network else 0.0
    return Decisions(
        costs=costs,
        imports={carrier: programs.shortfall(carrier)(x).reshape(shape) for carrier in programs.carriers},
        subtotals=read.reshape(-1, result.time.steps),
        quantities={name: programs.values(name, x) for name in priced},
        limit_prices=dict(limit_prices),
        potential_less_cost=sum(rates, np.zeros(result.time.steps)) * result.time.step_hours
        + np.asarray(losses),
    )
