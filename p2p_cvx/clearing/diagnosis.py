"""Say why a market has no solution, in the names that the user wrote."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from p2p_cvx.compiler.bounds import LimitNames, limit_rows
from p2p_cvx.formulation.programs import AgentPrograms, Group
from p2p_cvx.game.game import Game
from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.game.potential import Potential, is_small
from p2p_cvx.model.errors import TOO_HIGH, TOO_LOW, Bound, MarketError, Problem
from p2p_cvx.model.time import Array, Horizon, Indices
from p2p_cvx.model.wording import some, whose
from p2p_cvx.solvers.breaches import least_breach
from p2p_cvx.solvers.errors import Infeasible, Unbounded, Unsolved
from p2p_cvx.solvers.general import solve
from p2p_cvx.solvers.program import at_each_step

OPERATOR, LINK, DEVICE, BALANCE = 1.0, 8.0, 64.0, 512.0
"""What it costs to break each kind of row. The cheapest to break is named first."""
BROKEN, HOLDING = 1e-4, 1e-3
"""A breach below this share of the largest, or a dual below this, is the solver's rounding."""


@dataclass(frozen=True, eq=False)
class _Breakable:
    rows: Indices
    cost: float
    name: Callable[[int, bool], Bound]


def explain_infeasible(programs: AgentPrograms, game: Game) -> str:
    """Break the limits as little as possible, and tell which gave way and which others held."""
    potential = Potential(game)
    kinds = list(_breakable(programs, game, potential))
    rows = np.concatenate([kind.rows for kind in kinds])
    kind_of = np.repeat(np.arange(len(kinds)), [len(kind.rows) for kind in kinds])
    costs = np.array([kind.cost for kind in kinds])[kind_of]
    try:
        breach, dual = least_breach(potential.program, rows, costs, is_small=is_small(game))
    except Unsolved:
        return _infeasible_device(programs)

    def names(chosen: Indices, signs: Array) -> list[Bound]:
        return [kinds[kind_of[k]].name(int(rows[k]), bool(signs[k] > 0)) for k in chosen]

    size = np.abs(breach)
    broken = np.flatnonzero(size > BROKEN * size.max())
    lines = _sentences(names(broken, breach), size[broken], game.time)
    holding = np.flatnonzero((np.abs(dual) > HOLDING) & (size <= BROKEN * size.max()) & (costs < BALANCE))
    blamed = {bound.name for bound in names(broken, breach)}
    others = [n for n in dict.fromkeys(bound.name for bound in names(holding, dual)) if n not in blamed]
    conflict = f"; this conflicts with {some(others)}" if others else ""
    return f"the market is infeasible: {some(lines, separator='; ')}{conflict}"


def _breakable(programs: AgentPrograms, game: Game, potential: Potential) -> Iterator[_Breakable]:
    """In the order of the potential's rows."""
    first = 0
    for group in programs.groups:
        yield _device_limits(programs, group, first)
        first += len(group.batch.program.lower)
    first = len(potential.program.lower) - potential.ties - len(game.operator.program.lower)
    yield _link_limits(game, potential, np.arange(len(game.players.program.lower), first))
    for part in game.operator.parts:
        yield _Breakable(
            first + np.arange(len(part.program.lower)), OPERATOR, partial(_part_row, part, first)
        )
        first += len(part.program.lower)

    def name_balance(row: int, short: bool) -> Bound:
        balance, step = divmod(row - first, game.time.steps)
        agent, carrier = game.players.names[game.balances.player[balance]], game.balances.carrier[balance]
        complaint = (
            f"lacks {{}} of {carrier}" if short else f"has {{}} of {carrier} that it can neither use nor sell"
        )
        return Bound(f"agent {agent!r}", complaint, step, units_per_kw=1 / game.scale.units[carrier])

    # One who only passes energy on, as a pool does, is never what lacks it.
    owners = np.concatenate([np.zeros(0, dtype=int), *(group.owners for group in programs.groups)])
    balances = np.flatnonzero(np.isin(game.balances.player, owners))
    yield _Breakable(first + at_each_step(balances, game.time.steps), BALANCE, name_balance)


def _device_limits(programs: AgentPrograms, group: Group, first: int) -> _Breakable:
    is_limit = limit_rows(group.batch)

    @cache
    def names(member: int) -> LimitNames:
        owner = programs.names[group.owners[member]]
        return LimitNames(group.batch, group.devices[member], owner, programs.time, group.scopes.get(owner))

    def name(row: int, upper: bool) -> Bound:
        member, own_row = divmod(row - first, len(is_limit))
        return names(member)(own_row, upper)

    return _Breakable(first + np.flatnonzero(np.tile(is_limit, len(group.owners))), DEVICE, name)


def _link_limits(game: Game, potential: Potential, rows: Indices) -> _Breakable:
    """Each of these rows bounds one variable. A role's bound of zero is left standing."""
    program, ports = potential.program, potential.ports.matrix.tocsc()
    width = program.upper[rows] - program.lower[rows]

    def name(row: int, _: bool) -> Bound:
        column = program.rows.indices[program.rows.indptr[row]]
        end, step = divmod(int(ports.indices[ports.indptr[column]]), game.time.steps)
        a, b = (game.players.names[player[end]] for player in (game.trades.owner, game.trades.partner))
        name = f"limit_kw of the link between {a!r} and {b!r}"
        return Bound(name, TOO_LOW, step, units_per_kw=1 / game.units[end, 0])

    return _Breakable(rows[np.isfinite(width) & (width > 0)], LINK, name)


def _part_row(part: OperatorPart, first: int, row: int, upper: bool) -> Bound:
    if part.describe:
        return part.describe(row - first, upper)
    return Bound(f"a limit of the {part.name}", TOO_LOW if upper else TOO_HIGH)


def _sentences(bounds: list[Bound], sizes: Array, time: Horizon) -> list[str]:
    """One per limit, the largest breach first."""
    totals: dict[Bound, float] = defaultdict(float)
    for limit, size in zip(bounds, sizes, strict=True):
        totals[limit] += size  # One limit may bound several variables.
    cases = defaultdict(list)
    for bound, size in sorted(totals.items(), key=lambda pair: -pair[1]):
        cases[bound.name, bound.complaint].append((size * abs(bound.units_per_kw), bound))
    lines = []
    for (name, complaint), breaches in cases.items():
        size, bound = breaches[0]
        when = "" if bound.step is None else f" at {time.index[bound.step]:%H:%M on %Y-%m-%d}"
        more = f" (the worst of {len(breaches)} steps)" if len(breaches) > 1 and when else ""
        amount = f"{np.format_float_positional(size, 4, fractional=False, trim='-')} {bound.unit}".strip()
        lines.append(f"{name} {complaint.replace('{}', amount, 1)}{when}{more}")
    return lines


def _infeasible_device(programs: AgentPrograms) -> str:
    """The conflict is not among linear rows, so look for a device that contradicts itself."""
    for group in programs.groups:
        program = group.batch.program
        for owner, columns in zip(
            group.owners, np.arange(program.size).reshape(len(group.owners), -1), strict=True
        ):
            try:
                solve(program.restricted(columns))
            except Infeasible:
                device = whose(programs.names[owner], group.devices[0])
                return f"the market is infeasible: the constraints of {device} contradict one another"
            except Unsolved:
                continue
    return "the market is infeasible: no schedule meets all of its limits"


def blame(programs: AgentPrograms, failure: Unsolved) -> MarketError:
    """The error for an unbounded market or a solver that gave up, with the devices that it concerns."""
    columns = np.zeros(0, dtype=int) if failure.columns is None else failure.columns
    found, running = [], set(columns.tolist())
    for _, use in programs.ties if isinstance(failure, Unbounded) else ():
        if use.column in running:
            device = use.group.devices[use.member]
            message = f"the {use.name} grows without end, since more always pays; give its Invest an at_most"
            return MarketError(
                Problem(message, whose(programs.names[use.group.owners[use.member]], device), device)
            )
    for group in programs.groups:
        span = group.columns
        inside = columns[(columns >= span.start) & (columns < span.stop)] - span.start
        for member in np.unique(inside * len(group.owners) // max(group.batch.program.size, 1)).tolist():
            name = programs.names[group.owners[member]]
            found.append((not group.is_device, whose(name, group.devices[member])))
    where = some((text for is_contract, text in found if is_contract == min(found)[0]), separator="; ")
    if isinstance(failure, Unbounded):
        return MarketError(
            Problem("the cost falls without end; bound the variables, or give the links a limit", where)
        )
    cure = "look for numbers of very different sizes in its fields"
    return MarketError(Problem(f"no solver could solve it ({failure}); {cure}", where or "the market"))
