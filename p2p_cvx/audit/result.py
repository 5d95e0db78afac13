"""The audit of a whole result: its templates, its balances, its shared limits and its bills."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from p2p_cvx.audit.templates import TemplateAudit
from p2p_cvx.compiler.outline import Outline
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.model.time import Array
from p2p_cvx.model.wording import some, whose
from p2p_cvx.solvers.program import summing

LEEWAY = 2.0
"""In tolerances. The run may use up one, and the tables leave out a solver's dust."""
ROUNDING = 1e-9
"""Of the sum of all payments' sizes: by how much the bills may fail to add up."""


def audit(result: ResultBuilder) -> None:
    """Add to the result's faults, and warn if only a sample was checked."""
    faults = [
        fault
        for check in (_templates, _balances, _subtotals, _trades, _rules, _bills)
        for fault in check(result)
    ]
    if faults:
        result.faults.append(
            f"the audit failed: {some(faults, 3, '; ')}. Try a smaller tolerance or another method, and if "
            "it still fails, please report it as a fault of p2p_cvx"
        )
    batches = [group.batch for group in result.formulation.programs.groups]
    own = [(len(b.written), len(b.members)) for b in batches if b.written is not None]
    checked, count = np.sum([(0, 0), *own], axis=0)
    if checked < count:
        result.warnings.append(f"the audit checked a sample of {checked:,} of your {count:,} own templates")


def _templates(result: ResultBuilder) -> Iterator[str]:
    programs = result.formulation.programs
    for group in programs.groups:
        found = (
            group.batch.faults
            if isinstance(group.batch, Outline)
            else TemplateAudit(group, result.x, result.time, result.tolerance_kw).faults()
        )
        for member, fault in found:
            yield f"{whose(programs.names[group.owners[member]], group.devices[member])}: {fault}"
        for name, quantity in group.reads.items():
            read = group.batch.outputs[name](result.x[group.columns])
            own = programs.of_owners(quantity, group.owners, len(read) // len(group.owners))(result.x)
            if not np.allclose(read, own):
                yield f"{type(group.devices[0]).__name__} reads another {quantity} than its owner has"
    for size, use in programs.ties:
        if not np.isclose(result.x[size.column], result.x[use.column], atol=result.tolerance_kw):
            yield f"{programs.names[use.group.owners[use.member]]!r} pays for another {use.name} than it uses"


def _balances(result: ResultBuilder) -> Iterator[str]:
    """The draws in them have been checked with the templates."""
    game, programs, steps = result.solution.game, result.formulation.programs, result.time.steps
    ends = game.trades
    for carrier, unit in game.scale.units.items():
        brought = (
            summing(ends.owner, len(programs.names), ends.gain * (ends.carrier == carrier)) @ result.trades
        )
        missing = programs.shortfall(carrier)(result.x).reshape(-1, steps) - brought
        if worst := _worst(unit * np.abs(missing), result):
            player, step = worst
            yield (
                f"the {carrier} of {programs.names[player]!r} is out of balance by "
                f"{abs(missing[worst]):.3g} at {result.time.index[step]}"
            )


def _subtotals(result: ResultBuilder) -> Iterator[str]:
    if (subtotals := result.formulation.subtotals) is not None:
        read = subtotals.kw.placed(0, len(result.x))(result.x).reshape(-1, result.time.steps)
        if worst := _worst(np.abs(read - subtotals.sums(result.trades)), result):
            yield f"the terms of {result.names[subtotals.player[worst[0]]]!r} read other trades than it makes"


def _trades(result: ResultBuilder) -> Iterator[str]:
    game, terms, trades = result.solution.game, result.trade_terms, result.trades
    breach = abs(trades[game.trades.opposite] + trades)
    np.maximum(breach, trades - terms.upper, out=breach)
    if worst := _worst(np.multiply(breach, result.end_units, out=breach), result):
        a, b = (game.players.names[player[worst[0]]] for player in (game.trades.owner, game.trades.partner))
        yield f"the trade between {a!r} and {b!r} breaks its terms at {result.time.index[worst[1]]}"


def _rules(result: ResultBuilder) -> Iterator[str]:
    for part in result.solution.game.operator.parts:
        if part.rule is None:
            continue
        for variable, aggregate in zip(part.rule.totals, part.aggregates, strict=True):
            values = result.formulation.programs.values(aggregate.quantity, result.x)
            variable.value = aggregate.unit * values[list(aggregate.players)].sum(axis=0)
        breach = np.concatenate([np.ravel(constraint.violation()) for constraint in part.rule.constraints])
        if worst := _worst((breach / part.rule.units)[None], result):
            yield f"the {part.name} is broken by {breach[worst[1]]:.3g}"


def _bills(result: ResultBuilder) -> Iterator[str]:
    """What players pay one another cancels. That leaves their templates, links and rising prices."""
    formulation, x, players = result.formulation, result.x, len(result.names)
    owed = [
        group.batch.costs(x[group.columns])[group.owners < players] for group in formulation.programs.groups
    ]
    owed.append(result.trade_terms.costs(result.trades))
    owed += [price.payments(x) for price in formulation.rising_prices]
    due = result.time.step_hours * sum(float(part.sum()) for part in owed)
    billed = sum(float(line.sum()) for line in result.costs.values())
    size = sum(float(np.abs(line).sum()) for line in result.costs.values())
    if not abs(billed - due) <= ROUNDING * max(size, result.solution.game.scale.turnover):
        yield f"the bills add up to {billed:.9g}, and the costs to {due:.9g}"


def _worst(breach: Array, result: ResultBuilder) -> tuple[int, int] | None:
    """The row and column of the largest breach, unless all are within the tolerance."""
    if breach.max(initial=0.0) <= LEEWAY * result.tolerance_kw:
        return None
    row, column = np.unravel_index(breach.argmax(), breach.shape)
    return int(row), int(column)
