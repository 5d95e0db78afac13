"""A solution on its way to a result: what features read, and where they write."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.programs import Group
from p2p_cvx.game.prices import link_prices
from p2p_cvx.game.solution import Solution
from p2p_cvx.game.trades import TradeTerms
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.network.protocol import Pass
from p2p_cvx.results.over_time import OverTime
from p2p_cvx.results.tables import Tables
from p2p_cvx.solvers.program import summing

ROUNDING = 1e-3
"""Of the tolerance: by how much a mismatch that is worked out anew may differ."""


class ResultBuilder:
    """Arrays have a column per step, and a row per link end or for each of `market.players`.

    Args:
        tolerance_kw: The mismatch that the run allowed.
        last_pass: What the network's operator found. None if no limit was held.

    Attributes:
        x: The players' variables. `untangle` fills in those by which terms read their agents.
        trades: What each link end buys, in the user's units, as all else here.
        end_units: How many of the game's units one of those makes.
        names: Of the players.
        potential: With `mismatch_kw`, that of the schedule as it is reported.
        trades_are_ahead: Whether the trades must not come to depend on anything else in the solution.
        costs: The lines of the bill, in money.
        faults: Why the schedule must not pass for converged.
    """

    def __init__(
        self, formulation: Formulation, solution: Solution, tolerance_kw: float, last_pass: Pass | None
    ) -> None:
        self.formulation, self.market, self.time = formulation, formulation.market, formulation.time
        self.solution, self.tolerance_kw, self.last_pass = solution, tolerance_kw, last_pass
        self.end_units = solution.game.units[solution.game.links]
        self.x, self.trades = solution.plan.x.copy(), solution.trades / self.end_units
        self.names = np.array([player.name for player in self.market.players], dtype=object)
        self.potential, self.mismatch_kw = solution.potential, solution.mismatch_kw
        self.trades_are_ahead = False
        self.tables = Tables()
        self.costs: dict[str, Array] = {}
        self.details: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.faults: list[str] = []

    def note_changes(self, x: Array, trades: Array) -> None:
        """Correct the potential and the mismatch for reporting these deals in place of the solution's."""
        game, program, terms = self.solution.game, self.solution.game.players.program, self.trade_terms
        change = (
            program.cost(x) - program.cost(self.x) + (terms.costs(trades) - terms.costs(self.trades)).sum()
        )
        self.potential += float(change) * self.time.step_hours
        missing = game.balances.shortfall(x) - (game.balances.incidence @ (trades * self.end_units)).ravel()
        if (worst := float(np.abs(missing).max())) > self.mismatch_kw + ROUNDING * self.tolerance_kw:
            self.mismatch_kw = worst

    def quantity(self, name: str) -> Array:
        return self.formulation.programs.values(name, self.x)[: len(self.names)]

    def prices(self, carrier: str) -> Array:
        """What one more kWh is worth to each player. NaN for one who does not balance the carrier."""
        game = self.solution.game
        prices, rows = np.full((len(game.players), self.time.steps), np.nan), game.balances.carrier == carrier
        players, first = np.unique(game.balances.player[rows], return_index=True)
        prices[players] = self.solution.plan.balance_prices[rows][first]
        return prices[: len(self.names)] * game.scale.units[carrier]

    @cached_property
    def trade_terms(self) -> TradeTerms:
        """All that each link end bears."""
        return self.solution.game.trades.terms.in_units(1 / self.end_units)

    @cached_property
    def trade_prices(self) -> Array:
        game = self.solution.game
        return link_prices(game, self.solution.iterate.prices[game.links]) * self.end_units

    def add_table(self, name: str, columns: Mapping[str, Array]) -> None:
        """A table with a row per step and player."""
        self.tables[name] = OverTime.of(self.time, {"agent": self.names}, columns)

    def bill(self, line: str, owners: Indices, rates: Array) -> None:
        """Add costs per hour to a line of the bill. Each row of `rates` is paid by its entry in `owners`."""
        spent = summing(owners, len(self.solution.game.players), self.time.step_hours) @ rates
        self.costs[line] = self.costs.get(line, 0.0) + spent[: len(self.names)]

    def bill_templates(self, line: str, groups: Iterable[Group]) -> None:
        """Add the value of these templates' costs, as they were minimised, to a line of the bill."""
        self.costs.setdefault(line, np.zeros((len(self.names), self.time.steps)))
        for group in groups:
            self.bill(line, group.owners, group.costs(self.x, self.time.steps))
