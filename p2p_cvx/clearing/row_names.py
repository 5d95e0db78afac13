"""From the rows of the compiled program back to the fields that the user wrote."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from p2p_cvx.decomposition.couplings import CouplingPart
from p2p_cvx.decomposition.game import Game
from p2p_cvx.decomposition.holdings import Group
from p2p_cvx.decomposition.parts import Bound, OperatorPart
from p2p_cvx.decomposition.potential import Potential
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.device import Device
from p2p_cvx.model.time import Indices

_UNITS = {"_kw": "kW", "_kwh": "kWh", "_kw_per_hour": "kW", "_kva": "kVA"}


class Named(NamedTuple):
    """A limit, and what to say if it must give way; {} stands for the amount."""

    bound: Bound
    verdict: str


Rows: TypeAlias = tuple[Indices, Callable[[int, bool], Named]]
"""Rows that may give way, and what names one of them, given whether its upper side is meant."""


def device_rows(group: Group, agents: Sequence[Agent], first: int, steps: int) -> Rows:
    """The constraints that set variables against numbers. Dynamics are physics, and never give way."""
    template = group.batch.template
    constraints = [] if group.is_contract else template.statement.constraints
    is_limit = np.array([*(_given_side(constraint) is not None for constraint in constraints), False])
    source = np.zeros(0, int) if template.tensor is None else template.tensor.row_constraint
    chosen = np.flatnonzero(np.tile(is_limit[np.minimum(source, len(constraints))], len(group.owners)))

    def name(row: int, upper: bool) -> Named:
        assert template.tensor is not None
        member, local = divmod(row - first, len(source))
        constraint, device = constraints[source[local]], group.devices[member]
        side = _given_side(constraint)
        fields = _fields(constraint.args[side], device)
        unit = next(
            (unit for field in fields for suffix, unit in _UNITS.items() if field.endswith(suffix)), ""
        )
        subject = " with ".join(fields) or f"the bound in {constraint}"
        # CVXPY writes left == right as right − left == 0.
        too_low = side == 1 if isinstance(constraint, cp.constraints.Inequality) else upper != (side == 1)
        spans = constraint.size not in (steps, steps - 1)
        step = None if spans else int(template.tensor.row_element[local]) + steps - constraint.size
        whose = f"the {type(device).__name__} of {agents[group.owners[member]].name!r}"
        return Named(
            Bound(f"{subject} in {whose}", step, unit), "is {} too low" if too_low else "is {} too high"
        )

    return first + chosen, name


def _given_side(constraint: Any) -> int | None:
    """Which side of a comparison holds no variable, unless it is a plain zero."""
    if not isinstance(constraint, (cp.constraints.Inequality, cp.constraints.Equality)):
        return None
    given = (k for k, side in enumerate(constraint.args) if not side.variables())
    return next(
        (k for k in given if constraint.args[k].parameters() or np.any(constraint.args[k].value)), None
    )


def _fields(side: Any, device: Device) -> list[str]:
    """The fields in an expression. A template compiled with numbers shows them only by their values."""
    if side.parameters():
        return [parameter.name() for parameter in side.parameters()]

    def matches(value: Any) -> bool:
        is_number = isinstance(value, (int, float, np.ndarray)) and not isinstance(value, bool)
        return is_number and np.shape(value) in ((), side.shape) and bool(np.all(value == side.value))

    return [name for name, value in getattr(device, "__dict__", {}).items() if matches(value)][:1]


def link_rows(game: Game, potential: Potential, first: int, last: int) -> Rows:
    """The links' limits. Each row here bounds one variable; a role's bound of zero is left standing."""
    form, steps, ends = potential.form, game.time.steps, game.ends
    rows = np.arange(first, last)
    limited = np.isfinite(form.upper[rows] - form.lower[rows]) & (form.upper[rows] > form.lower[rows])
    ports = potential.ports.matrix.tocsc()

    def name(row: int, _: bool) -> Named:
        column = form.rows.indices[form.rows.indptr[row]]
        end, step = divmod(int(ports.indices[ports.indptr[column]]), steps)
        a, b = (game.players.agents[player].name for player in (ends.owner[end], ends.partner[end]))
        return Named(Bound(f"limit_kw of the link between {a!r} and {b!r}", step), "is {} too low")

    return rows[limited], name


def part_row(part: OperatorPart, first: int, row: int, upper: bool) -> Named:
    """A row of one of the operator's parts, whose own rows start at `first`."""
    bound = part.describe(row - first, upper) if part.describe else Bound(f"a limit of the {part.name}")
    return Named(
        bound, f"is {{}} too {'tight' if isinstance(part, CouplingPart) else 'low' if upper else 'high'}"
    )
