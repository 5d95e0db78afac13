"""Say why a market has no solution, in the names that the user wrote."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from p2p_cvx.clearing.row_names import Named, device_rows, link_rows, part_row
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.parts import Bound
from p2p_cvx.decomposition.potential import Potential
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.time import Array, Horizon, Indices
from p2p_cvx.model.wording import some, whose
from p2p_cvx.solvers.errors import Infeasible, Unbounded, Unsolved
from p2p_cvx.solvers.form import Affine, Form, side_by_side
from p2p_cvx.solvers.general import solve

OPERATOR, LINK, DEVICE, BALANCE = 1.0, 8.0, 64.0, 512.0
"""What it costs to break each kind of row. The cheapest to break is named first."""


@dataclass(frozen=True, eq=False)
class _Breakable:
    rows: Indices
    cost: float
    name: Callable[[int, bool], Named]


def explain_infeasible(game: Game) -> str:
    """Break the limits as little as possible, and tell which gave way and which others held."""
    potential = Potential(game)
    kinds = list(_breakable(game, potential))
    rows = np.concatenate([kind.rows for kind in kinds])
    kind_of = np.repeat(np.arange(len(kinds)), [len(kind.rows) for kind in kinds])
    costs = np.array([kind.cost for kind in kinds])[kind_of]
    try:
        breach, force = _least_breach(potential.form, rows, costs)
    except Unsolved:
        return _infeasible_device(game)

    def names(chosen: Indices, signs: Array) -> list[Named]:
        return [kinds[kind_of[k]].name(int(rows[k]), bool(signs[k] > 0)) for k in chosen]

    size = np.abs(breach)
    broken = np.flatnonzero(size > 1e-4 * size.max())
    lines = _sentences(names(broken, breach), size[broken], game.time)
    holding = np.flatnonzero((np.abs(force) > 1e-3) & (size <= 1e-4 * size.max()) & (costs < BALANCE))
    blamed = {named.bound.name for named in names(broken, breach)}
    others = [
        n for n in dict.fromkeys(named.bound.name for named in names(holding, force)) if n not in blamed
    ]
    conflict = f"; this conflicts with {some(others)}" if others else ""
    return f"the market is infeasible: {some(lines, separator='; ')}{conflict}"


def _breakable(game: Game, potential: Potential) -> Iterator[_Breakable]:
    steps, first = game.time.steps, 0
    for group in game.players.groups:
        rows, name = device_rows(group, game.players.agents, first, steps)
        yield _Breakable(rows, DEVICE, name)
        first += len(group.batch.form.lower)
    last = len(potential.form.lower) - potential.ties - len(game.operator.form.lower)
    rows, name = link_rows(game, potential, first, last)
    yield _Breakable(rows, LINK, name)
    for part in game.operator.parts:
        yield _Breakable(last + np.arange(len(part.form.lower)), OPERATOR, partial(part_row, part, last))
        last += len(part.form.lower)

    def name_balance(row: int, short: bool) -> Named:
        balance, step = divmod(row - last, steps)
        agent, carrier = game.players.agents[game.balances.player[balance]], game.balances.carrier[balance]
        verdict = (
            f"lacks {{}} of {carrier}" if short else f"has {{}} of {carrier} that it can neither use nor sell"
        )
        return Named(Bound(f"agent {agent.name!r}", step), verdict)

    yield _Breakable(last + np.arange(len(game.balances.shortfall)), BALANCE, name_balance)


def _least_breach(form: Form, rows: Indices, costs: Array) -> tuple[Array, Array]:
    """How far each row goes above (positive) or below its bounds, and its multiplier."""
    picks = sp.eye_array(len(form.lower), format="csc")[:, rows]
    slack = Form.free(np.tile(costs, 2))
    feasibility = form.replace(quadratic=sp.csr_array(form.quadratic.shape), linear=np.zeros(form.size))
    whole = side_by_side([feasibility, slack]).replace(
        rows=sp.hstack([form.rows, -picks, picks], format="csr")
    )
    positive = sp.eye_array(whole.size, format="csr")[form.size :]
    whole = whole.subject_to(Affine.linear(positive), 0.0, np.inf)
    optimum = solve(whole, priced=len(whole.lower))
    above, below = optimum.x[form.size :].reshape(2, -1)
    return above - below, _net_forces(form, optimum.multipliers[: len(form.lower)])[rows]


def _net_forces(form: Form, multipliers: Array) -> Array:
    """Two bounds that pin a variable can push against each other at will. Only the difference counts."""
    single = np.flatnonzero(np.diff(form.rows.indptr) == 1)
    bounds, forces = form.rows[single], multipliers.copy()
    net = (multipliers[single] @ bounds)[bounds.indices] / bounds.data
    forces[single] = multipliers[single].clip(np.minimum(net, 0), np.maximum(net, 0))
    return forces


def _sentences(named: list[Named], sizes: Array, time: Horizon) -> list[str]:
    """One per limit, the largest breach first."""
    totals: dict[Named, float] = defaultdict(float)
    for limit, size in zip(named, sizes, strict=True):
        totals[limit] += size  # One limit may bound several variables.
    cases = defaultdict(list)
    for (bound, verdict), size in sorted(totals.items(), key=lambda pair: -pair[1]):
        cases[bound.name, verdict].append((size * abs(bound.units_per_kw), bound))
    lines = []
    for (name, verdict), breaches in cases.items():
        size, bound = breaches[0]
        when = "" if bound.step is None else f" at {time.index[bound.step]:%H:%M on %Y-%m-%d}"
        more = f" (the worst of {len(breaches)} steps)" if len(breaches) > 1 and when else ""
        amount = f"{np.format_float_positional(size, 4, fractional=False, trim='-')} {bound.unit}".strip()
        lines.append(f"{name} {verdict.replace('{}', amount, 1)}{when}{more}")
    return lines


def _infeasible_device(game: Game) -> str:
    """The conflict is not among linear rows, so look for a device that contradicts itself."""
    for group in game.players.groups:
        form = group.batch.form
        for owner, columns in zip(
            group.owners, np.arange(form.size).reshape(len(group.owners), -1), strict=True
        ):
            try:
                solve(form.restricted(columns))
            except Infeasible:
                device = whose(game.players.agents[owner].name, group.devices[0])
                return f"the market is infeasible: the constraints of {device} contradict one another"
            except Unsolved:
                continue
    return "the market is infeasible: no schedule meets all of its limits"


def blame(game: Game, failure: Unsolved) -> MarketError:
    """The error for an unbounded market or a solver that gave up, with the devices that it concerns."""
    columns = np.zeros(0, dtype=int) if failure.columns is None else failure.columns
    found = []
    for group, span in game.players.spans():
        inside = columns[(columns >= span.start) & (columns < span.stop)] - span.start
        for member in np.unique(inside * len(group.owners) // max(group.batch.form.size, 1)).tolist():
            name = game.players.agents[int(group.owners[member])].name
            found.append((group.is_contract, whose(name, group.devices[member])))
    where = some((text for is_contract, text in found if is_contract == min(found)[0]), separator="; ")
    if isinstance(failure, Unbounded):
        return MarketError(
            Problem("the cost falls without end; bound the variables, or give the links a limit", where)
        )
    cure = "look for numbers of very different sizes in its fields"
    return MarketError(Problem(f"no solver could solve it ({failure}); {cure}", where or "the market"))
