"""The limits that a plan kept and its delivery breaks. The network's are in `flows.py`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import Array, Horizon, per_step
from p2p_cvx.model.wording import some
from p2p_cvx.results.result import SCHEDULES, Result
from p2p_cvx.rolling.budgets import is_budget
from p2p_cvx.rolling.contracts import may_export, supply_purchases
from p2p_cvx.rolling.quantities import ACCURACY, KnownPorts, quantity, violations


def breaches(plan: Result, real: Result, market: Market, steps: int) -> tuple[str, ...]:
    """A warning for each limit that is broken in the window's first steps."""
    check = _Check(plan, real, market, steps)
    found = (*check.import_bounds(), *check.contracts(), *check.supplies(), *check.couplings())
    return tuple(f"as delivered, {breach}" for breach in found)


class _Check:
    def __init__(self, plan: Result, real: Result, market: Market, steps: int) -> None:
        self._plan, self._real, self._market, self._steps = plan, real, market, steps
        self._time = market.time

    def import_bounds(self) -> Iterator[str]:
        grid = self._market.grid
        planned, kw = (each.grid.import_kw.to_numpy() for each in (self._plan, self._real))
        noise_kw = self._plan.max_mismatch_kw + self._noise_kw(ELECTRICITY).sum()
        for name, sign, side in (("max_kw", 1, "above"), ("min_kw", -1, "below")):
            if (bound := getattr(grid, name)) is not None:
                limit = per_step(bound, self._time.steps)
                excess = (sign * (kw - limit) - (sign * (planned - limit)).clip(min=0))[: self._steps]
                if excess.max() > noise_kw:
                    step = excess.argmax()
                    yield (
                        f"the import is {kw[step]:.6g} kW {_when(excess - noise_kw, self._time)}, "
                        f"{side} the grid's {name} of {limit[step]:g}"
                    )

    def contracts(self) -> Iterator[str]:
        market, players = self._market, [player.name for player in self._market.players]
        flows = self._real.exchange.pivot(index="time", columns="agent")
        rules = (
            (
                "sold_kw",
                [may_export(p, market) for p in market.players],
                "exports",
                "may not sell to the grid",
            ),
            ("bought_kw", [p.may_buy for p in market.players], "imports", "is a producer, which may not buy"),
        )
        for column, allowed, verb, rule in rules:
            kw = flows[column][players].loc[:, np.logical_not(allowed)]
            if cases := self._cases(kw, ELECTRICITY, verb):
                yield f"{cases}, but {rule}"

    def supplies(self) -> Iterator[str]:
        for carrier in self._market.supplies:
            spare = -supply_purchases(self._real, self._market, carrier)
            if cases := self._cases(spare, carrier, "is left with"):
                yield f"{cases} of {carrier}, which the supply does not take back"

    def couplings(self) -> Iterator[str]:
        """Budgets are left out, since the later windows make up for them."""
        planned = KnownPorts(self._time, lambda name: quantity(self._plan, self._market, name))
        delivered = KnownPorts(self._time, self._delivered)
        for coupling in self._market.couplings:
            if is_budget(coupling):
                continue
            pairs = zip(violations(coupling, planned), violations(coupling, delivered), strict=True)
            for (before, size_before), (after, size) in pairs:
                excess = after - before - ACCURACY * np.maximum(size, size_before)
                if excess.max() > 0:
                    is_per_step = len(excess) == self._time.steps
                    when = f" {_when(excess, self._time)}" if is_per_step else ""
                    amount = after[excess.argmax()]
                    yield f"the shared limit {coupling.name!r} is broken by {amount:.4g}{when}"

    def _delivered(self, name: str) -> pd.DataFrame:
        """A quantity as delivered in the steps that count, and as planned where it differs by noise alone."""
        planned, real = (quantity(each, self._market, name) for each in (self._plan, self._real))
        is_carrier = "." not in name and name not in ("bought_kw", "sold_kw")
        noise = self._noise_kw(name if is_carrier else ELECTRICITY)[planned.columns]
        differs = (real - planned).abs() > (ACCURACY * planned.abs().max() if "." in name else noise)
        differs.iloc[self._steps :] = False
        return real.where(differs, planned)

    def _cases(self, kw: pd.DataFrame, carrier: str, verb: str) -> str:
        """The agents whose kW are above zero in the steps that count, each at its worst step."""
        kw = kw.head(self._steps)
        excess = kw - self._noise_kw(carrier)[kw.columns] - self._plan.max_mismatch_kw
        cases = (
            f"{_when(excess[name].to_numpy(), self._time)} agent {name!r} {verb} {kw[name].max():.4g} kW"
            for name in kw.columns[excess.max() > 0]
        )
        return some(cases, 3, "; ")

    def _noise_kw(self, carrier: str) -> pd.Series:
        """How far a solver may be off in each agent's draw, given the largest flow of its devices."""
        largest = pd.Series(0.0, index=[agent.name for agent in self._market.agents])
        for name, table in self._real.tables.items():
            if name.startswith(SCHEDULES) and f"{carrier}_kw" in table:
                kw = table[f"{carrier}_kw"].abs().groupby(table.agent).max()
                largest = np.fmax(largest, kw.reindex(largest.index))
        return ACCURACY * largest


def _when(excess: Array, time: Horizon) -> str:
    count = np.count_nonzero(excess > 0)
    return f"at {time.index[excess.argmax()]}" + (f" (the worst of {count} steps)" if count > 1 else "")
