"""Read a user's shared constraint: who takes part, and which sums the operator needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from p2p_cvx.decomposition.canonical import Tensor
from p2p_cvx.decomposition.parts import Bound, OperatorPart, Pool
from p2p_cvx.model.arguments import as_tuple
from p2p_cvx.model.couplings import Coupling, SharedLimit
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.spelling import suggest
from p2p_cvx.model.time import Array, Horizon, Indices
from p2p_cvx.solvers.form import Affine, Form
from p2p_cvx.solvers.general import solve


@dataclass(frozen=True, eq=False, kw_only=True)
class CouplingPart(OperatorPart):
    """A user's coupling.

    Attributes:
        title: The user's name for it. `name` differs, so that it cannot be that of another part.
        row_steps: Each row's step, or -1 if it spans several.
        row_units: How many of the user's units make one of the row's.
    """

    title: str
    row_steps: Indices
    row_units: Array

    def multipliers(self, totals: Array, prices: Array) -> tuple[Array, Array]:
        """Each row's multiplier and slack, in the user's units, given the pools' values and prices."""
        form = self.form
        slack = form.upper - form.rows @ totals.ravel()
        # Rows may be dependent, as two bounds on one sum are. The tight ones then take the price.
        hesitation = 1e-4 * np.abs(prices).max() * np.abs(slack) / (np.abs(totals).max() or 1)
        rows = Affine.linear(sp.eye_array(len(slack)))
        fit = Form.free(hesitation - form.rows @ prices.ravel()).replace(quadratic=form.rows @ form.rows.T)
        fit = fit.subject_to(rows, np.where(np.isfinite(form.lower), -np.inf, 0.0), np.inf)
        return solve(fit, accuracy=1e-12).x / self.row_units, slack * self.row_units


class AskedPorts:
    """Hands the rule one variable for each sum that it asks for."""

    def __init__(self, time: Horizon, players: Sequence[str], quantities: Sequence[str]) -> None:
        self.time, self._quantities = time, quantities
        self._place = {name: k for k, name in enumerate(players)}
        self.asked: dict[Pool, Any] = {}

    def total(self, quantity: str, agents: Sequence[str] | str | None = None) -> Any:
        names = as_tuple(self._place if agents is None else agents)
        if quantity not in self._quantities:
            raise MarketError(f"there is no quantity {quantity!r}; {suggest(quantity, self._quantities)}")
        if unknown := [name for name in names if name not in self._place]:
            raise MarketError(f"there is no player {unknown[0]!r}; {suggest(unknown[0], self._place)}")
        if not names:
            raise MarketError("it sums over no agents; name at least one")
        label = quantity if agents is None else f"{quantity} of {', '.join(names)}"
        pool = Pool(label, quantity, tuple(sorted({self._place[name] for name in names})))
        return self.asked.setdefault(pool, cp.Variable(self.time.steps, name=label))


def coupling_part(
    coupling: Coupling | SharedLimit, time: Horizon, players: Sequence[str], quantities: Sequence[str]
) -> CouplingPart:
    ports = AskedPorts(time, players, quantities)
    try:
        constraints = _affine_constraints(coupling.rule(ports), list(ports.asked.values()))
    except Exception as fault:
        reason = str(fault) if isinstance(fault, MarketError) else f"its rule raised {fault!r}"
        raise MarketError(Problem(reason, f"coupling {coupling.name!r}", coupling)) from fault

    totals = cp.hstack(list(ports.asked.values()))
    filled = Tensor(0, [], [totals, *(c.expr for c in constraints)], time.steps).fill({}, 1)
    rows = sp.vstack([side.matrix for side in filled.outputs[1:]]) @ filled.outputs[0].matrix.T
    upper = -np.concatenate([side.offset for side in filled.outputs[1:]])
    is_equality = np.repeat(
        [isinstance(c, cp.constraints.Equality) for c in constraints], [c.size for c in constraints]
    )
    units = abs(rows).max(axis=1).toarray().ravel()
    units[units == 0] = 1
    rows = sp.csr_array(sp.diags_array(1 / units) @ rows)
    touched = [np.unique(columns % time.steps) for columns in np.split(rows.indices, rows.indptr[1:-1])]
    steps = np.array([step[0] if len(step) == 1 else -1 for step in touched])

    def describe(row: int, _: bool) -> Bound:
        step = None if steps[row] < 0 else int(steps[row])
        return Bound(f"the coupling {coupling.name!r}", step, "", units[row])

    return CouplingPart.from_rows(
        name=f"coupling {coupling.name!r}",
        title=coupling.name,
        kind="limit",
        pools=tuple(ports.asked),
        rows=rows,
        lower=np.where(is_equality, upper / units, -np.inf),
        upper=upper / units,
        describe=describe,
        row_steps=steps,
        row_units=units,
    )


def _affine_constraints(returned: Any, variables: list[Any]) -> list[Any]:
    constraints = list(returned) if isinstance(returned, (list, tuple)) else [returned]
    if not constraints or not variables:
        raise MarketError("it constrains nothing; return a constraint on ports.total(...)")
    known = {variable.id for variable in variables}
    for constraint in constraints:
        if not isinstance(constraint, (cp.constraints.Equality, cp.constraints.Inequality)):
            raise MarketError(
                f"its rule returned {constraint!r}; return a constraint written with <=, >= or =="
            )
        if not constraint.expr.is_affine() or any(v.id not in known for v in constraint.variables()):
            raise MarketError(f"{constraint} is not affine in the ports; move the rest into a device")
    return constraints
