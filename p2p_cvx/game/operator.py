"""The operator's side of a game: its parts as one program, and who belongs to which aggregate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.model.time import Array, Mask
from p2p_cvx.solvers.program import Affine, ConicProgram, apart, side_by_side, stacked, summing


class Operator:
    """The parts, and one port for each member of each of their aggregates.

    Args:
        variables: How many the players have.

    Attributes:
        aggregate_of: Each such port's aggregate.
        player_of: Each such port's player.
        members: How many players have one.
        adder: Sums those ports by aggregate.
        kinds: The kind of each aggregate's part.
        is_price: For each aggregate, whether that is "price": nobody has to agree to its value.
    """

    def __init__(self, parts: Sequence[OperatorPart], steps: int, variables: int) -> None:
        self.parts, self.steps, self._variables = tuple(parts), steps, variables
        self.aggregates = tuple(aggregate for part in parts for aggregate in part.aggregates)
        self.kinds = np.array([part.kind for part in parts for _ in part.aggregates], dtype=str)
        self.is_price = self.kinds == "price"
        self.aggregate_of = np.repeat(
            np.arange(len(self.aggregates)), [len(aggregate.players) for aggregate in self.aggregates]
        )
        self.player_of = np.array(
            [player for aggregate in self.aggregates for player in aggregate.players], dtype=int
        )
        self.members = len(np.unique(self.player_of))
        self.adder = summing(self.aggregate_of, len(self.aggregates))
        self.program = side_by_side([part.program for part in parts])
        self.totals = apart([part.totals for part in parts])

    def spans(self) -> Iterator[tuple[OperatorPart, slice, slice]]:
        """Each part with the places of its aggregates and of its variables."""
        aggregate = variable = 0
        for part in self.parts:
            aggregates = slice(aggregate, aggregate := aggregate + len(part.aggregates))
            yield part, aggregates, slice(variable, variable := variable + part.program.size)

    def add(self, shares: Array) -> Array:
        """These rows, one per port, summed by aggregate. Without any, SciPy's overhead is spared."""
        return self.adder @ shares if self.aggregates else shares

    def aggregates_of(self, name: str) -> slice:
        """The places of one part's aggregates."""
        return next(aggregates for part, aggregates, _ in self.spans() if part.name == name)

    def per_aggregate(self, value_of: Callable[[OperatorPart], Array | float]) -> Array:
        """Something of each part, with a row for each of its aggregates and a column per step."""
        values = np.zeros((len(self.aggregates), self.steps))
        for part, aggregates, _ in self.spans():
            values[aggregates] = value_of(part)
        return values

    @cached_property
    def curvature(self) -> Array:
        """For each aggregate and step, how fast a "price" rises with it; 0 for the other kinds."""
        return self.per_aggregate(
            lambda p: p.program.quadratic.diagonal().reshape(-1, self.steps) if p.kind == "price" else 0.0
        )

    @cached_property
    def shares(self) -> Affine:
        """The ports as a map of the players' variables, port by port and step by step."""
        maps = [aggregate.shares.placed(0, self._variables) for aggregate in self.aggregates]
        return stacked([Affine.constant(np.zeros(0), self._variables), *maps])

    @cached_property
    def movable_steps(self) -> Mask:
        """At which steps each share depends on a decision."""
        return self.shares.varies.reshape(-1, self.steps)

    @cached_property
    def movable(self) -> Mask:
        """Which shares do at any step."""
        return np.asarray(self.movable_steps.any(axis=1))

    def violation(self, totals: Array) -> float:
        """By how many kW these values break the rows that are written in the aggregates themselves."""
        worst = 0.0
        for program, aggregates in self._explicit:
            rows = program.rows @ totals[aggregates].ravel()
            worst = max(worst, np.max(np.maximum(rows - program.upper, program.lower - rows), initial=0.0))
        return worst

    def cost(self, totals: Array, x: Array | None) -> float:
        """The parts' cost at these aggregate values. A part with variables of its own needs them, as `x`."""
        cost = 0.0
        for part, aggregates, variables in self.spans():
            if not part.counted:
                continue
            if part.is_explicit:
                cost += part.program.cost(totals[aggregates].ravel())
            elif x is not None:
                cost += part.program.cost(x[variables])
        return cost

    @cached_property
    def _explicit(self) -> list[tuple[ConicProgram, slice]]:
        return [
            (part.program, aggregates)
            for part, aggregates, _ in self.spans()
            if part.is_explicit and len(part.program.lower)
        ]
