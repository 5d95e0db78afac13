"""Bill the terms on a window's flows as they were, and only on the steps that count.

A plan's peak may lie in its look-ahead, or be missed in delivery. So each term is solved once more, with its
owner's flows as numbers. What it then costs is billed, and its named variables are carried over.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from p2p_cvx.formulation.features.terms import reporting, scopes_of
from p2p_cvx.formulation.programs import AgentPrograms
from p2p_cvx.formulation.readings import Readings
from p2p_cvx.formulation.schedules import schedules
from p2p_cvx.model.market import Market
from p2p_cvx.model.market_fields import partners_of
from p2p_cvx.model.quantities import RECEIVED, SENT, TRADES
from p2p_cvx.model.retail import Retail
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.model.wording import some, whose
from p2p_cvx.results.result import SCHEDULES, Result, extend
from p2p_cvx.rolling.cutting import cut_fields
from p2p_cvx.rolling.quantities import ACCURACY, by_agent, quantity
from p2p_cvx.solvers.errors import Unsolved
from p2p_cvx.solvers.general import solve
from p2p_cvx.solvers.program import Affine, ConicProgram, summing


class KeptTerms:
    """The terms of a window's market over its first steps. `Retail` is left to the imbalance."""

    def __init__(self, market: Market, steps: int) -> None:
        self._market, self._programs = market, AgentPrograms(replace(market.time, steps=steps))
        self._programs.names += [player.name for player in market.players]
        owned = [
            (owner, cut_fields(term, slice(steps), market.time.steps))
            for owner, player in enumerate(market.players)
            for term in player.terms
            if not isinstance(term, Retail)
        ]
        if owned:
            self._programs.add(owned, scopes=scopes_of(market))

    def billed(self, result: Result) -> Result:
        """The result with the terms' costs and schedules for its flows."""
        programs, time = self._programs, self._programs.time
        if not programs.groups:
            return result
        readings, program = self._with_flows(result)
        try:
            # Rows without a variable are the flows' to keep, and can no longer be changed.
            x = readings.filled(solve(program.restricted(np.arange(program.size))).x)
        except Unsolved:
            warning = (
                "some term has no solution for the flows as they were, so all terms are billed as planned"
            )
            return extend(result, warnings=(warning,))
        lines: dict[str, Array] = {}
        for group in programs.groups:
            paid = summing(group.owners, len(programs.names), time.step_hours) @ group.costs(x, time.steps)
            lines[group.table] = lines.get(group.table, 0.0) + paid
        later = [(0, 0), (0, result.time.steps - time.steps)]
        costs = result.costs.assign(**{name: np.pad(paid, later).T.ravel() for name, paid in lines.items()})
        tables = schedules([(reporting(programs.groups), programs.names)], x, time)
        return extend(result, tables={"costs": costs} | {SCHEDULES + n: table for n, table in tables.items()})

    def breaches(self, plan: Result, real: Result) -> tuple[str, ...]:
        """A warning of the terms' limits that the plan kept and its delivery breaks."""
        if not self._programs.groups:
            return ()
        planned, delivered = (_excess(self._with_flows(each)[1]) for each in (plan, real))
        noise = plan.max_mismatch_kw + ACCURACY * real.exchange.net_kw.abs().max()
        cases = some(self._broken(np.where(delivered - planned > noise, delivered, 0.0)), 3, "; ")
        return (f"as delivered, {cases}",) if cases else ()

    def _broken(self, excess: Array) -> Iterator[str]:
        first = 0
        for group in self._programs.groups:
            own = excess[first : (first := first + len(group.batch.program.lower))]
            worst = own.reshape(len(group.owners), len(own) // len(group.owners)).max(axis=1, initial=0.0)
            for member in np.flatnonzero(worst):
                name = self._programs.names[group.owners[member]]
                yield f"a limit of {whose(name, group.devices[member])} is broken by {worst[member]:.4g}"

    def _with_flows(self, result: Result) -> tuple[Readings, ConicProgram]:
        programs, market = self._programs, self._market

        def known(name: str, owners: Indices, _: int) -> Affine:
            names = [programs.names[owner] for owner in owners]
            values = _flows(result, market, name, names).head(programs.time.steps)
            return Affine.constant(values.to_numpy().T.ravel(), programs.size)

        readings = programs.readings(known)
        return readings, readings.substituted(programs.unread())


def _flows(result: Result, market: Market, name: str, owners: list[str]) -> pd.DataFrame:
    """A row per step, and a column per owner, or for its trades one per partner."""
    trades, time = result.trades, result.time
    if name in (RECEIVED, SENT):
        rows = trades.assign(agent=trades.buyer if name == RECEIVED else trades.seller)
        return by_agent(rows, "kw", time, list(dict.fromkeys(owners)))[owners]
    if name != TRADES:
        return quantity(result, market, name)[owners]
    partners, columns = partners_of(market), []
    for owner in owners:
        bought = trades[trades.buyer == owner].rename(columns={"seller": "agent"})
        sold = trades[trades.seller == owner].rename(columns={"buyer": "agent"})
        columns.append(
            by_agent(bought, "kw", time, partners[owner]) - by_agent(sold, "kw", time, partners[owner])
        )
    return pd.concat(columns, axis=1)


def _excess(program: ConicProgram) -> Array:
    """By how much each row without a variable is broken."""
    return np.where(np.diff(program.rows.indptr) == 0, np.maximum(program.lower, -program.upper), 0.0).clip(
        min=0
    )
