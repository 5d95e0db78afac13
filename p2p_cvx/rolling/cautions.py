"""Warnings about what a market says of its whole horizon, and a run in windows cannot keep."""

from __future__ import annotations

import dataclasses
import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from p2p_cvx.compiler.step_costs import terms_without_step
from p2p_cvx.compiler.templates import compile_devices
from p2p_cvx.devices.vehicle import ElectricVehicle
from p2p_cvx.formulation.features.terms import scopes_of
from p2p_cvx.model.calling import is_built_in, own_model
from p2p_cvx.model.couplings import Coupling
from p2p_cvx.model.device import Model, Template
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.fields import fields_of
from p2p_cvx.model.market import Market
from p2p_cvx.model.term import Scope, Term
from p2p_cvx.model.time import Horizon
from p2p_cvx.model.wording import some
from p2p_cvx.results.result import Result
from p2p_cvx.rolling.cutting import cut_fields
from p2p_cvx.rolling.quantities import ACCURACY, KnownPorts, quantity, violations
from p2p_cvx.rolling.windows import DAY_HOURS, Window, horizon_of

SUM_STEPS = 3
"""A state ties a step to the one before. A constraint on this many steps is a sum over time."""
SAMPLED = 8
"""Of a run's windows. A template may tie steps together in some of them only."""


def cautions(market: Market, windows: Sequence[Window], result: Result) -> tuple[str, ...]:
    if len(windows) == 1:
        return ()
    sampled = windows[:: -(-len(windows) // SAMPLED)]
    scopes = scopes_of(market) if any(agent.terms for agent in market.agents) else {}
    return (
        *dict.fromkeys(text for window in sampled for text in _devices(market, window, scopes)),
        *_uncut(market),
        *dict.fromkeys(_costs_without_step(market, windows[0], scopes)),
        *_departures(market, windows),
        *_couplings(market, result),
    )


def _devices(market: Market, window: Window, scopes: Mapping[str, Scope]) -> Iterator[str]:
    stop = min(max(window.stop, window.first + SUM_STEPS), market.time.steps)
    time = horizon_of(dataclasses.replace(window, stop=stop), market.time)
    warned: set[type] = set()
    seen: set[object] = set()
    for name, device in ((agent.name, each) for agent in market.agents for each in agent.templates):
        if (cls := type(device)) in warned:
            continue
        if states := list(_lost_states(device)):
            warned.add(cls)
            yield (
                f"{cls.__name__} starts every window from the same {states[0]}; to continue it, give the "
                f'class carry_over = {{"{states[0]}": "the name of its variable"}}'
            )
        elif not inspect.getattr_static(cls, "model").__module__.startswith("p2p_cvx.") and _ties_steps(
            cut_fields(device, slice(window.first, stop), market.time.steps), time, scopes.get(name), seen
        ):
            warned.add(cls)
            yield (
                f"{cls.__name__} has a constraint or cost across steps that nothing carries over, so it "
                "holds anew in each window with its look-ahead, and not for the run; keep its running total "
                "or state in a variable, and name that in carry_over"
            )


def _lost_states(device: Template) -> Iterator[str]:
    """The fields that seem to be a state, in a class with no rule to carry one over."""
    if dataclasses.is_dataclass(device) and not device.carry_over:
        yield from (
            field.name for field in fields_of(type(device)) if re.search(r"initial|^start", field.name)
        )


def _ties_steps(device: Any, time: Horizon, scope: Scope | None, seen: set[object]) -> bool:
    """Whether a user's template ties steps together beyond what it carries over. Like ones count once."""
    cls: type = type(device)
    with suppress(Exception):  # The clearing reports a faulty template, in better words.
        model = own_model(device, time, scope)
        constraints = [*model.constraints, *(inner == 0 for inner in _within_curves(model.cost))]
        if (form := (cls, *map(_form, constraints))) in seen:
            return False
        seen.add(form)
        if not device.carry_over:
            return any(_steps_tied(constraint, time.steps) > 1 for constraint in constraints)
        return any(
            constraint.size < time.steps
            and not any(variable.name() in device.carry_over.values() for variable in constraint.variables())
            and _steps_tied(constraint, time.steps) >= SUM_STEPS
            for constraint in constraints
        )
    return False


def _within_curves(cost: Any) -> Iterator[Any]:
    """The affine expressions that a cost is not linear in, such as the differences in a cost on ramps."""
    for argument in getattr(cost, "args", ()):
        if not argument.is_affine():
            yield from _within_curves(argument)
        elif not cost.is_atom_affine() and not argument.is_constant():
            yield argument


def _form(constraint: Any) -> tuple[object, ...]:
    shapes = [variable.shape for variable in constraint.variables()]
    return constraint.shape, frozenset(constraint.atoms()), *shapes


def _steps_tied(constraint: Any, steps: int) -> int:
    """The most steps that one row of a constraint holds. A variable without steps stands for them all."""
    touched = sp.csr_array((steps + 1, constraint.size))
    for variable in constraint.variables():
        # Unequal values, since an absolute difference has no slope between equal ones.
        variable.value = variable.project(np.linspace(1, 2, variable.size).reshape(variable.shape))
    with suppress(ValueError, TypeError, NotImplementedError):  # A cone has no single expression.
        for variable, slopes in constraint.expr.grad.items():
            axis = next((k for k, size in enumerate(variable.shape) if size in (steps, steps + 1)), None)
            if axis is None:
                return steps
            step = np.indices(variable.shape)[axis].ravel(order="F")
            by_step = sp.csr_array((np.ones(len(step)), (step, np.arange(len(step)))), (steps + 1, len(step)))
            touched += by_step @ abs(sp.csr_array(slopes))
    return int((touched > 0).sum(axis=0).max())


def _uncut(market: Market) -> Iterator[str]:
    """Only series and plain vectors are cut. Each window would read other data from its start."""
    found = dict.fromkeys(
        f"{type(device).__name__}.{name}"
        for agent in market.agents
        for device in agent.templates
        if not type(device).__module__.startswith("p2p_cvx.")
        for name, value in getattr(cut_fields(device, slice(1), market.time.steps), "__dict__", {}).items()
        if name not in device.carry_over and market.time.steps in _shape(value)
    )
    for field in found:
        yield (
            f"{field} is as long as the run, but every window got all of it; if it holds a value per step, "
            "make it a dataclass field of the type Series"
        )


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, dict):
        return tuple(length for each in value.values() for length in _shape(each))
    with suppress(ValueError, TypeError):
        return np.asarray(value, dtype=float).shape if isinstance(value, np.ndarray | list | tuple) else ()
    return ()


def _costs_without_step(market: Market, first: Window, scopes: Mapping[str, Scope]) -> Iterator[str]:
    """A constant is spread evenly over a window, so it is right unless some of the window is dropped."""
    time = horizon_of(first, market.time)
    owned = [
        (agent.name, cut_fields(each, slice(time.steps), market.time.steps))
        for agent in market.agents
        for each in agent.templates
        if not (is_built_in(type(each)) or (isinstance(each, Term) and each.carry_over))
    ]
    with suppress(MarketError):  # The clearing has reported it.
        for batch in compile_devices([each for _, each in owned], [name for name, _ in owned], time, scopes):
            members, terms = (
                [owned[member] for member in batch.members],
                terms_without_step(batch, time.steps),
            )
            cls = type(members[0][1])
            if any(term.variables() for term in terms) or (
                terms
                and any(_has_fixed_sum(own_model(each, time, scopes.get(name))) for name, each in members)
            ):
                yield (
                    f"a part of {cls.__name__}'s cost belongs to no step, so it is charged anew in each "
                    "window, and spread evenly over its steps; carry what it depends on in carry_over"
                )
            elif terms and first.stop > first.kept and not issubclass(cls, Term):
                yield (
                    f"a fixed part of {cls.__name__}'s cost is spread evenly over each window and its "
                    "look-ahead; if it varies by step, sum it by cp.sum(cp.multiply(a, b)), not by NumPy"
                )


def _has_fixed_sum(model: Model) -> bool:
    return bool(np.isscalar(model.lump_sum) and model.lump_sum != 0)


def _departures(market: Market, windows: Sequence[Window]) -> Iterator[str]:
    """A departure at the end of each day, be it of 23 or 25 hours, is what a user expects."""
    hours = np.array([window.kept - window.first for window in windows]) * market.time.step_hours
    owners = [
        repr(agent.name)
        for agent in market.agents
        if any(isinstance(device, ElectricVehicle) and device.departures is None for device in agent.devices)
    ]
    if owners and np.abs(hours - DAY_HOURS).max() > 1:
        yield (
            f"a vehicle without departures (of {some(owners)}) gets needs_kwh in each of the {len(windows)} "
            "windows, though they are not all one day long; give it departures"
        )


def _couplings(market: Market, result: Result) -> Iterator[str]:
    prices = result.tables.get("coupling_prices")
    spanning = set() if prices is None else set(prices.coupling[prices.time.isna()])
    for coupling in market.couplings:
        if not isinstance(coupling, Coupling):
            continue
        lead = f"the coupling {coupling.name!r} was applied to each window as if that were the whole horizon"
        cure = "for a budget over the run, write a SharedLimit"
        if excess := _excess_over_run(coupling, market, result):
            yield f"{lead}; over the whole run it is broken by {excess:.4g}; {cure}"
        elif coupling.name in spanning:
            yield f"{lead}, though it ties several steps together; {cure}"


def _excess_over_run(coupling: Coupling, market: Market, result: Result) -> float:
    """By how much the rule is broken if it is read as one clearing would read it.

    Delivery on a forecast has warnings of its own, and would be blamed on the windows here.
    """
    if not result.converged or "imbalance" in result.tables:
        return 0.0
    with suppress(Exception):  # A rule that is written for a window's length says nothing of the run.
        planned = KnownPorts(result.time, lambda name: quantity(result, market, name))
        # The same schedule, off by the mismatch that its method left, shows how much of a breach is noise.
        off_kw = result.max_mismatch_kw
        moved = [
            KnownPorts(result.time, lambda name, kw=kw: quantity(result, market, name) + kw)  # type: ignore[misc]
            for kw in (off_kw, -off_kw)
        ]
        broken = [0.0]
        for (excess, size), (up, _), (down, _) in zip(
            *(violations(coupling, ports) for ports in (planned, *moved)), strict=True
        ):
            noise = np.abs(up - excess) + np.abs(down - excess) + off_kw + ACCURACY * size
            broken += excess[excess > noise].tolist()
        return max(broken)
    return 0.0
