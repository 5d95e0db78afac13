"""What each player could gain by changing its own decisions alone."""

from __future__ import annotations

import numpy as np

from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.model.time import Array
from p2p_cvx.results.result import Decisions
from p2p_cvx.solvers.general import solve
from p2p_cvx.solvers.program import ConicProgram


def decisions_of(result: ResultBuilder) -> Decisions:
    solution, operator = result.solution, result.solution.game.operator
    prices = (solution.aggregate_prices * ~operator.is_price[:, None])[operator.aggregate_of]
    rates = [price.potential_less_payments(result.x) for price in result.formulation.rising_prices]
    excess = sum(rates, np.zeros(result.time.steps)) * result.time.step_hours
    return Decisions(solution.plan.x, operator.shares.matrix.T @ prices.ravel(), excess)


def best_response_gains(formulation: Formulation, decisions: Decisions) -> Array:
    """Each player's gain, in money. It pays the shared limits' prices, and its trades stay as they are."""
    game, x, program = formulation.game, decisions.x, formulation.programs.program()
    for price in formulation.rising_prices:
        program = price.in_best_response(program, x)
    program = _admitting(program.replace(linear=program.linear + decisions.limit_costs), x)
    imports = game.balances.shortfall(x)
    best = solve(program.subject_to(game.balances.shortfall, imports, imports)).x
    gains = np.bincount(game.players.owner, program.costs(x) - program.costs(best), len(game.players))
    return gains.clip(min=0) * game.time.step_hours


def _admitting(program: ConicProgram, x: Array) -> ConicProgram:
    """The program with its bounds moved by the little that a solver's answer breaks them."""
    values, is_equality = program.rows @ x, program.lower == program.upper
    return program.replace(
        lower=np.where(is_equality, values, np.minimum(program.lower, values)),
        upper=np.where(is_equality, values, np.maximum(program.upper, values)),
    )
