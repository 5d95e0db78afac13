"""Evidence that a result is the equilibrium that it claims to be."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import nan

import pandas as pd

from p2p_cvx.algorithms.central import Central
from p2p_cvx.audit.plain import best_response_gains, least_potential
from p2p_cvx.clearing.cleared import CannotClear
from p2p_cvx.clearing.session import Session
from p2p_cvx.clearing.settings import Settings
from p2p_cvx.formulation.chain import formulate
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.market import Market
from p2p_cvx.results.result import Decisions, Result, check_is_result
from p2p_cvx.studies.comparison import relative_gap


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """Two checks of a result, by plain CVXPY problems. Each is computed when it is first read."""

    _result: Result
    _market: Market
    _decisions: Decisions

    @cached_property
    def gap(self) -> float:
        """The potential's distance from the least, as a share of it.

        A network's limits are those of its model once a central solve has corrected it by the AC flow.
        """
        session = Session(self._market, Settings(method=Central(), concept=self._result.concept))
        try:
            game = (
                session.clear(session.game, session.stop).solution.game
                if self._market.network
                else session.game
            )
        except CannotClear:
            return nan
        return float(
            relative_gap(self._result.potential, least_potential(session.formulation, game.operator.parts))
        )

    @cached_property
    def gains(self) -> pd.DataFrame:
        """Each player's `bill`, and its `gain` from its best response to all the others.

        A player may change all of its devices and grid purchases, and pays the shared limits' prices. At a
        Nash or Wardrop equilibrium the gains are zero. At the social optimum they are its temptations.
        """
        bills = self._result.bills
        gains = best_response_gains(formulate(self._market, self._result.concept), self._decisions)
        return pd.DataFrame({"agent": bills.agent, "bill": bills.total, "gain": gains})

    def __repr__(self) -> str:
        gain = f"{self.gains.gain.max():.2g} {self._result.currency}"
        return f"<Certificate: gap {self.gap:.1e}; no player can gain more than {gain}>"


def certify(result: Result) -> Certificate:
    """The gap to the exact potential, and each player's best-response gain, found without the compiler."""
    check_is_result(result)
    if result.status == "infeasible":
        raise MarketError(f"there is no schedule to certify: {result.message}")
    if "scenarios" in result.details:
        raise MarketError(
            "one scenario of a plan is no equilibrium by itself, so it cannot be certified; compare the "
            "plan's potential with that of the method 'central'"
        )
    if result.market is None or result._decisions is None or "windows" in result.details:
        raise MarketError(
            "only a schedule that clear() has just returned can be certified; clear the market again, "
            "with this result as the warm start"
        )
    if "lower_bound" in result.details:
        raise MarketError(
            "certify needs a convex market, and this one has on/off decisions; read the result's "
            "details['lower_bound'] and its table `deviations`"
        )
    return Certificate(result, result.market, result._decisions)
