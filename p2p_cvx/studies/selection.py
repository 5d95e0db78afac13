"""Let the operator choose among a market's equilibria."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from p2p_cvx.algorithms.central import Central
from p2p_cvx.algorithms.hsdm import Hsdm
from p2p_cvx.algorithms.method import Method
from p2p_cvx.algorithms.two_stage import TwoStage
from p2p_cvx.clearing.cleared import CannotClear
from p2p_cvx.clearing.on_off import check_is_convex
from p2p_cvx.clearing.session import Session
from p2p_cvx.clearing.settings import Settings
from p2p_cvx.compiler.rules import holds_only
from p2p_cvx.formulation.ports import AskedPorts
from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.game.solution import Solution
from p2p_cvx.model.arguments import check_choice, check_count, check_instance
from p2p_cvx.model.couplings import Ports
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import Array
from p2p_cvx.results.result import Result, extend
from p2p_cvx.solvers.errors import Unsolved
from p2p_cvx.solvers.general import solve
from p2p_cvx.studies.congestion import Congestion, congestion_rule

PREFERENCE = "the operator's preference"
WAYS = ("hsdm", "exact", "modified")
PULL = 4.0
"""In typical prices: how hard the preference pulls at first, whatever its own units."""
EQUILIBRIUM_GAP = 1e-4
"""A schedule counts as an equilibrium if its potential is this close to the least."""


def select(
    market: Market,
    preference: Congestion | Callable[[Ports], Any],
    method: str = "hsdm",
    *,
    concept: str = "nash",
    tolerance: float | None = None,
    max_rounds: int | None = None,
    half_life: int = 200,
) -> Result:
    """Clear a market at the equilibrium that its operator prefers.

    The result's `details` hold `preference`, `preference_unselected` (its value at the central solve's
    equilibrium), `potential_gap` (to that solve) and `is_equilibrium`. Other options are those of `clear`.

    Args:
        preference: `Congestion`, or a function from the `Ports` to a convex CVXPY scalar, to be minimised.
        method: "hsdm" is distributed. "exact" solves centrally, in two stages. "modified" solves centrally
            the game in which the preference is the operator's hourly cost, which has other equilibria.
        half_life: The rounds after which "hsdm" halves its descent step. More are slower and more exact.
    """
    began = time.perf_counter()
    check_choice("the selection's method", method, WAYS)
    check_count("half_life", half_life)
    if isinstance(preference, type) or not callable(preference):
        check_instance(
            "the preference", preference, Congestion, "give Congestion() or a function of the ports"
        )
    settings = Settings(method=Central(), concept=concept, tolerance=tolerance, max_rounds=max_rounds)
    session = Session(market, dataclasses.replace(settings, max_rounds=None))
    check_is_convex(session.game, "select")
    try:
        equilibrium = session.clear(session.game, session.stop)
        if isinstance(preference, Congestion):
            preference = congestion_rule(preference, session.formulation, equilibrium.solution.plan.x)
        rule = _PreferenceRule(preference, AskedPorts(session.formulation))
        way, part = _way(method, rule, equilibrium.solution, half_life)
        # A session of its own, so that its rounds and its network's model start afresh.
        session = Session(market, dataclasses.replace(settings, method=way))
        selected = session.clear(session.game.with_parts(part), session.stop)
    except CannotClear as conflict:
        return session.failure(str(conflict))

    result = session.report(selected)
    # A potential near zero is judged against one player's turnover.
    least = equilibrium.solution.potential
    gap = abs(result.potential - least) / max(abs(least), session.game.scale.turnover)
    details = {
        "preference": rule.value(selected.solution),
        "preference_unselected": rule.value(equilibrium.solution),
        "potential_gap": gap,
        "is_equilibrium": result.converged and gap <= EQUILIBRIUM_GAP,
    }
    warning = f"this schedule is no equilibrium of the market: its potential is {gap:.3%} from the least"
    warnings = (warning,) if gap > EQUILIBRIUM_GAP else ()
    return extend(
        result, details=details, warnings=warnings, method=method, seconds=time.perf_counter() - began
    )


def _way(
    method: str, rule: _PreferenceRule, equilibrium: Solution, half_life: int
) -> tuple[Method, OperatorPart]:
    """The method to run, and the part to add to the game."""
    if method == "modified":
        return Central(), rule.part(1.0)
    part = rule.part(PULL * equilibrium.game.scale.price / rule.steepness(equilibrium))
    return Hsdm(part, half_life) if method == "hsdm" else TwoStage(part), rule.part(0.0)


class _PreferenceRule:
    """A user's preference, checked and compiled."""

    def __init__(self, rule: Any, ports: AskedPorts) -> None:
        try:
            self._expression = expression = rule(ports)
        except Exception as fault:
            reason = str(fault) if isinstance(fault, MarketError) else f"it raised {fault!r}"
            raise MarketError(f"the preference: {reason}") from fault
        if not (isinstance(expression, cp.Expression) and expression.size == 1 and expression.variables()):
            raise MarketError("the preference must return one CVXPY scalar that depends on ports.total(...)")
        if not (expression.is_convex() and holds_only(expression, list(ports.asked.values()))):
            raise MarketError(f"the preference {expression} is not a convex function of the ports alone")
        self._variables = ports.asked

    def part(self, weight: float) -> OperatorPart:
        return OperatorPart.from_cvxpy(
            name=PREFERENCE,
            kind="player",
            aggregates=tuple(self._variables),
            totals=cp.vstack(list(self._variables.values())),
            cost=weight * cp.sum(self._expression) if weight else 0.0,
            counted=False,
        )

    def value(self, solution: Solution) -> float:
        for variable, total in zip(self._variables.values(), self._totals(solution), strict=True):
            variable.value = total
        return float(np.sum(self._expression.value))

    def steepness(self, solution: Solution) -> float:
        """The largest entry of its gradient, or 1 where that vanishes."""
        part, totals = self.part(1.0), self._totals(solution).ravel()
        try:
            held = solve(part.program.subject_to(part.totals, totals, totals), priced=len(totals))
        except Unsolved:
            raise MarketError(
                "the preference has no slope at the market's equilibrium; keep it finite"
            ) from None
        return float(np.abs(held.multipliers).max()) or 1.0

    def _totals(self, solution: Solution) -> Array:
        return np.array([aggregate.values(solution.plan.x).sum(axis=0) for aggregate in self._variables])
