"""A market as plain CVXPY problems, from each template called with its own numbers. Slow, and simple."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np

from p2p_cvx.compiler.expressions import Inequality
from p2p_cvx.compiler.templates import written
from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.formulation.programs import Group
from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.quantities import OF_TRADES, SUBTOTALS
from p2p_cvx.model.time import Array
from p2p_cvx.results.result import Decisions
from p2p_cvx.solvers.program import ConicProgram, summing
from p2p_cvx.solvers.scaling import FAR

DEVIATION = 100.0
"""In typical prices: what a best response pays to leave its trades. A result meets its balances only within
a tolerance, so a player may be unable to keep them exactly."""


class PlainPlayer:
    """One player's templates."""

    def __init__(self, steps: int) -> None:
        self.cost, self.constraints = cp.Constant(0.0), list[Any]()
        nothing = cp.Constant(np.zeros(steps))
        self.draws: dict[str, Any] = defaultdict(lambda: nothing)
        self.quantities: dict[str, Any] = defaultdict(lambda: nothing)


def plain_players(formulation: Formulation) -> list[PlainPlayer]:
    time = formulation.time
    names = formulation.programs.names
    players, reads = [PlainPlayer(time.steps) for _ in names], []
    outputs: dict[tuple[Group, int], Any] = {}
    for group in formulation.programs.groups:
        for member, (owner, device) in enumerate(zip(group.owners, group.devices, strict=True)):
            player, own = players[owner], written(device, time, group.scopes.get(names[owner]))
            outputs[group, member] = own.outputs
            player.cost += own.cost
            player.constraints += own.constraints
            reads += [(player, own.outputs[name], quantity) for name, quantity in group.reads.items()]
            for carrier, draw in own.draws.items():
                player.draws[carrier] += draw
            for name, value in group.quantities_in(own).items():
                if name in OF_TRADES:
                    player.quantities[name] = value
                elif value.size == time.steps:
                    player.quantities[name] += cp.vec(value, order="C")
    for player, variable, quantity in reads:
        player.constraints.append(variable == player.quantities[quantity])
    for tie in formulation.programs.ties:
        first, second = (outputs[each.group, each.member][each.name] for each in tie)
        players[tie[0].group.owners[tie[0].member]].constraints.append(first == second)
    return players


def least_potential(formulation: Formulation, parts: Sequence[OperatorPart]) -> float:
    """With these parts of the operator's."""
    players, game = plain_players(formulation), formulation.game
    costs, steering = [player.cost for player in players], list[Any]()
    constraints = [constraint for player in players for constraint in player.constraints]
    trades, trade_cost, limits = _trades(formulation)
    for carrier, unit in game.scale.units.items():
        ends = game.trades
        brought = summing(ends.owner, len(players), ends.gain * (ends.carrier == carrier)) @ trades
        constraints.append(unit * cp.vstack([player.draws[carrier] for player in players]) == brought)
    if (subtotals := formulation.subtotals) is not None:
        read = [players[k].quantities[SUBTOTALS] for k in dict.fromkeys(subtotals.player.tolist())]
        constraints.append(cp.vstack(read) == subtotals.sums(trades))
    for part in parts:
        shares = [
            each.unit * cp.vstack([players[k].quantities[each.quantity] for k in each.players])
            for each in part.aggregates
        ]
        totals = [cp.sum(each, axis=0) for each in shares]
        if np.any(part.own_curvature):
            costs += [cp.sum(cp.square(each) @ part.own_curvature) / 2 for each in shares]
        if part.rule:
            constraints += [v == total for v, total in zip(part.rule.totals, totals, strict=True)]
            constraints += part.rule.constraints
        elif part.program.size:
            x, cost, rows = _written_out(part.program)
            constraints += rows
            constraints += (
                [part.totals.matrix @ x + part.totals.offset == cp.hstack(totals)] if totals else []
            )
            (costs if part.counted else steering).append(cost)
    least = _least(cp.sum([*costs, trade_cost, *steering]), [*constraints, *limits], "the market")
    return (least - float(np.sum([cost.value for cost in steering]))) * formulation.time.step_hours


def best_response_gains(formulation: Formulation, decisions: Decisions) -> Array:
    """Each player's gain, in money. It pays the shared limits' prices, and its trades stay as they are."""
    gains, scale = [], formulation.game.scale
    for k, player in enumerate(plain_players(formulation)[: len(formulation.market.players)]):
        before = {name: cp.Constant(values[k]) for name, values in decisions.quantities.items()}
        paid = decisions.costs[k] + _payments(formulation, decisions, k, before).value
        cost = player.cost + _payments(formulation, decisions, k, player.quantities)
        for carrier, imports in decisions.imports.items():
            cost += (
                DEVIATION
                * scale.price
                * cp.norm1(scale.units[carrier] * (player.draws[carrier] - imports[k]))
            )
        if (subtotals := formulation.subtotals) is not None and k in subtotals.player:
            kept = decisions.subtotals[subtotals.player == k]
            cost += DEVIATION * scale.price * cp.sum(cp.abs(player.quantities[SUBTOTALS] - kept))
        gains.append(paid - _least(cost, player.constraints, f"agent {formulation.programs.names[k]!r}"))
    return np.clip(gains, 0, None) * formulation.time.step_hours


def _payments(formulation: Formulation, decisions: Decisions, player: int, quantities: Any) -> Any:
    """What a player expects to pay beyond its templates."""
    paid = cp.Constant(0.0)
    for name, prices in decisions.limit_prices.items():
        paid += prices[player] @ quantities[name]
    for price in formulation.rising_prices:
        name, members = price.aggregate.quantity, list(price.aggregate.players)
        if player in members:
            before = decisions.quantities[name]
            paid += price.expected_payment(quantities[name], before[player], before[members].sum(axis=0))
    return paid


def _trades(formulation: Formulation) -> tuple[Any, Any, list[Any]]:
    """What each link end buys, in the game's units; the cost of that; and its constraints."""
    ends, shape = formulation.game.trades, (len(formulation.trades), formulation.time.steps)
    if not len(ends):
        return np.zeros(shape), 0.0, []
    trades, (lower, upper, buying, selling) = (
        cp.Variable(shape),
        (np.broadcast_to(values, shape) for values in vars(ends.terms).values()),
    )
    limits = [trades[ends.is_first] + trades[ends.opposite[ends.is_first]] == 0]
    for side, bound in (trades, upper), (-trades, -lower):
        limits += [
            side[where] <= bound[where]
            for where in (bound < FAR, (bound >= FAR) & (bound < np.inf))
            if where.any()
        ]
    kink = np.clip(buying + selling, 0, None)
    return trades, cp.sum(cp.multiply(kink, cp.pos(trades)) + cp.multiply(buying - kink, trades)), limits


def _written_out(program: ConicProgram) -> tuple[Any, Any, list[Any]]:
    """One of the operator's own programs. Their only cones are of the second order."""
    x, equal = cp.Variable(program.size), program.lower == program.upper
    cost = program.linear @ x + program.constant
    if program.quadratic.nnz:
        cost += cp.quad_form(x, program.quadratic, assume_PSD=True) / 2
    rows = [program.rows[equal] @ x == program.upper[equal]] if equal.any() else []
    for sign, bound in (1, program.upper), (-1, program.lower):
        if (where := ~equal & np.isfinite(bound)).any():
            rows.append(sign * program.rows[where] @ x <= sign * bound[where])
    sizes = np.array([cone.rows for cone in program.cones], dtype=int)
    for size in np.unique(sizes):
        conic = program.conic[sizes[program.cone_of_row] == size]
        points = cp.reshape(conic.matrix @ x + conic.offset, (len(conic) // size, size), order="C")
        rows.append(cp.SOC(points[:, 0], points[:, 1:], axis=1))
    return x, cost, rows


def _least(cost: Any, constraints: Iterable[Any], subject: str) -> float:
    """A bound such as 1e9 ruins a solver's arithmetic, so the first try is without those."""
    far, near = list[Any](), list[Any]()
    for constraint in constraints:
        (far if _is_far(constraint) else near).append(constraint)
    for kept in (near, near + far)[: 1 + bool(far)]:
        problem = _solved(cost, kept)
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) and (
            kept is not near or all(np.all(limit.expr.value <= 0) for limit in far)
        ):
            return float(problem.solution.opt_val)
    raise MarketError(f"CVXPY finds no optimum for {subject} ({problem.status or 'its solver failed'})")


def _solved(cost: Any, constraints: list[Any]) -> Any:
    """With a quadratic objective, CVXPY fails on an atom such as cumsum inside quad_form."""
    for use_quad_obj in True, False:
        problem = cp.Problem(cp.Minimize(cost), constraints)
        with suppress(cp.SolverError, NotImplementedError):
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                problem.solve(cp.CLARABEL, use_quad_obj=use_quad_obj)
            break
    return problem


def _is_far(constraint: Any) -> bool:
    if not isinstance(constraint, Inequality):
        return False
    low, high = constraint.args
    return bool(
        (high.is_constant() and np.min(high.value) >= FAR)
        or (low.is_constant() and np.max(low.value) <= -FAR)
    )
