"""Any linear system as a device."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any, ClassVar, Self

import cvxpy as cp
import numpy as np
from scipy.linalg import expm

from p2p_cvx.devices.dynamics import previous
from p2p_cvx.devices.matrices import Matrix, Vector, freeze, shape_problems
from p2p_cvx.model.calling import remade
from p2p_cvx.model.device import Device, Model
from p2p_cvx.model.time import Array, Horizon, Series

_CARRIERS = ("electricity", "heat", "gas")
_PER_STATE = ("initial", "state_min", "state_max", "final_min")
_PER_INPUT = ("input_min", "input_max", "cost", "quadratic_cost", *_CARRIERS)


@dataclass(frozen=True, kw_only=True)
class StateSpace(Device):
    """A linear system with states x, inputs u and disturbances w: each step turns x into a x + b u + d w.

    Results name the states `state_1`, `state_2`, ... as at the end of each step, and the inputs
    `input_1`, ... An hour costs cost · u + quadratic_cost · u². A bound of None or infinity is no bound.

    Attributes:
        a: A row and a column per state.
        b: A row per state, a column per input.
        d: A row per state, a column per disturbance: at most three.
        continuous: If true, the matrices give dx/dt per hour instead, and suit any step length.
        initial: Each state at the start.
        disturbance_1: The series that the first column of `d` multiplies.
        disturbance_2: The second column's.
        disturbance_3: The third column's.
        state_min: The least value of each state.
        state_max: The most.
        final_min: The least value of each state at the end.
        input_min: The least value of each input.
        input_max: The most.
        limits: Further rows (f, g, h), each of which means f · x + g · u ≤ h at every step.
        electricity: The kW drawn per unit of each input; negative where it supplies.
        heat: Likewise.
        gas: Likewise.
        cost: Per hour and unit of each input.
        quadratic_cost: Per hour and squared unit of each input.
    """

    a: Matrix
    b: Matrix
    d: Matrix | None = None
    continuous: bool = False
    initial: Vector | Array
    disturbance_1: Series = 0.0
    disturbance_2: Series = 0.0
    disturbance_3: Series = 0.0
    state_min: Vector | None = None
    state_max: Vector | None = None
    final_min: Vector | None = None
    input_min: Vector | None = None
    input_max: Vector | None = None
    limits: Matrix | None = None
    electricity: Vector | None = None
    heat: Vector | None = None
    gas: Vector | None = None
    cost: Vector | None = None
    quadratic_cost: Vector | None = None

    carry_over: ClassVar[Mapping[str, str]] = {"initial": "state"}

    def __post_init__(self) -> None:
        freeze(self, "a", "b", "d", "limits", *_PER_STATE[1:], *_PER_INPUT)

    def model(self, time: Horizon) -> Model:
        states = [cp.Variable(time.steps, name=f"state_{k + 1}") for k in range(len(self.a))]
        inputs = [cp.Variable(time.steps, name=f"input_{k + 1}") for k in range(len(self.b[0]))]
        before = [previous(state, self.initial[k]) for k, state in enumerate(states)]
        causes = [*before, *inputs, self.disturbance_1, self.disturbance_2, self.disturbance_3]
        transition = self._transition(time.step_hours)
        return Model(
            cost=_mix(self.cost, [cp.sum(u) for u in inputs])
            + _mix(self.quadratic_cost, [cp.sum_squares(u) for u in inputs]),
            constraints=[
                *(state == _mix(row, causes) for state, row in zip(states, transition.tolist(), strict=True)),
                *_bounds(states, self.state_min, self.state_max),
                *_bounds([state[-1] for state in states], self.final_min, None),
                *_bounds(inputs, self.input_min, self.input_max),
                *(_mix(row[:-1], states + inputs) <= row[-1] for row in self.limits or ()),
            ],
            draws={name: _mix(row, inputs) for name in _CARRIERS if any(row := getattr(self, name) or ())},
        )

    def problems(self, time: Horizon) -> Iterator[tuple[str, str]]:
        if faults := list(self._shape_problems()):
            yield from faults
            return
        for low, high in (("state_min", "state_max"), ("final_min", "state_max"), ("input_min", "input_max")):
            pairs = zip(getattr(self, low) or (), getattr(self, high) or (), strict=False)
            if any(least > most for least, most in pairs):
                yield low, f"{low} is above {high}; lower it"
        if min(self.quadratic_cost or (0,)) < 0:
            yield "quadratic_cost", f"quadratic_cost is {self.quadratic_cost}; give numbers of 0 or more"
        columns = len(self.d[0]) if self.d else 0
        if columns > 3:
            yield "d", f"d has {columns} columns; add up the disturbances until at most 3 are left"
        for name in ("disturbance_1", "disturbance_2", "disturbance_3")[columns:]:
            if np.any(getattr(self, name)):
                yield "d", f"{name} has no effect; give d a column for it"

    def for_windows(self, ends: Array) -> Self:
        # An array is filled into the compiled template, where a tuple would be compiled into it.
        return remade(self, initial=np.array(self.initial, dtype=float))

    def _shape_problems(self) -> Iterator[tuple[str, str]]:
        if faults := list(shape_problems(self, "b", (None, None), "a row per state and a column per input")):
            yield from faults
            return
        states, inputs = np.shape(self.b)
        yield from shape_problems(
            self, "a", (states, states), f"a row and a column per state (b has {states})"
        )
        yield from shape_problems(self, "d", (states, None), f"a row per state (b has {states})")
        width = states + inputs + 1
        yield from shape_problems(self, "limits", (None, width), f"rows of {width}: states, inputs, bound")
        for names, count, kind in ((_PER_STATE, states, "state"), (_PER_INPUT, inputs, "input")):
            for name in names:
                wanted = f"a list with one per {kind} (b has {count})"
                yield from shape_problems(
                    self, name, (count,), wanted, finite=not name.endswith(("min", "max"))
                )

    def _transition(self, step_hours: float) -> Array:
        """[a b d] for one step, over which inputs and disturbances are constant."""
        system = np.hstack([self.a, self.b] + ([self.d] if self.d else []))
        if not self.continuous:
            return system
        states, width = system.shape
        return expm(step_hours * np.vstack([system, np.zeros((width - states, width))]))[:states]


def _mix(weights: Sequence[float] | None, terms: Sequence[Any]) -> Any:
    products = (weight * term for weight, term in zip(weights or (), terms, strict=False) if weight)
    return sum(products, start=cp.Constant(0.0))


def _bounds(values: Sequence[Any], lows: Vector | None, highs: Vector | None) -> list[Any]:
    return [
        *(value >= low for value, low in zip(values, lows or (), strict=False) if isfinite(low)),
        *(value <= high for value, high in zip(values, highs or (), strict=False) if isfinite(high)),
    ]
