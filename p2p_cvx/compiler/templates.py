"""Compile a market's devices. Grouping them changes the speed, and nothing else."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from p2p_cvx.compiler.batch import Batch, compile_batch
from p2p_cvx.compiler.expressions import Expressions, TemplateFault, call_template
from p2p_cvx.compiler.numbers import SameShape, Shapes, with_numbers_alone
from p2p_cvx.compiler.tracing import trace, trace_key
from p2p_cvx.model.calling import is_built_in, own_model
from p2p_cvx.model.device import Template
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.term import Scope
from p2p_cvx.model.time import Horizon
from p2p_cvx.model.wording import whose

MOST_AUDITED = 3000
"""Users' templates whose trees are kept for the audit. Each takes some 50 kB, and a millisecond to check."""

DeviceCompiler = Callable[[Sequence[Template], Sequence[str], Horizon], list[Batch]]
"""Does the work of `compile_devices`, perhaps elsewhere."""


def compile_devices(
    devices: Sequence[Template],
    owners: Sequence[str],
    time: Horizon,
    scopes: Mapping[str, Scope] | None = None,
) -> list[Batch]:
    """Compile devices or terms, or raise a `MarketError` that names each faulty class and its owner.

    Args:
        scopes: For terms, by their owners' names.
    """
    can_trace, others, batches = cache(is_built_in), list[int](), []
    traced: dict[Hashable, list[int]] = defaultdict(list)
    for member, device in enumerate(devices):
        if not member or device is not devices[member - 1]:
            alike = traced[trace_key(device)] if can_trace(type(device)) else others
        alike.append(member)
    for members in traced.values():
        try:
            batches.append(compile_batch(*trace([devices[m] for m in members], time), np.array(members)))
        except Exception:  # Compiling with numbers either works or says what is wrong.
            others += members
    batches += _ByNumbers(devices, owners, time, scopes or {}).batches(sorted(others))
    return sorted(batches, key=lambda batch: batch.members[0])


def written(device: Template, time: Horizon, scope: Scope | None = None) -> Expressions:
    """What a template says with the device's own numbers."""
    return call_template(lambda: own_model(device, time, scope), time)


class _ByNumbers:
    """Calls each device's template, and compiles together those whose trees have one shape."""

    def __init__(
        self, devices: Sequence[Template], owners: Sequence[str], time: Horizon, scopes: Mapping[str, Scope]
    ) -> None:
        self._devices, self._owners, self._time, self._scopes = devices, owners, time, scopes
        self._problems: dict[type, Problem] = {}
        self._kept: dict[int, Expressions] = {}
        self._user_of: dict[int, int] = {}

    def batches(self, members: list[int]) -> list[Batch]:
        shapes = Shapes()
        audited = set(np.linspace(0, len(members) - 1, min(len(members), MOST_AUDITED)).round().tolist())
        for place, member in enumerate(members):
            try:
                expressions = self._call(member)
                shapes.add(member, type(self._devices[member]), expressions)
            except Exception as fault:
                self._blame(member, fault)
                continue
            if place in audited:
                self._kept[member] = expressions
        batches = [batch for group in shapes for batch in self._compiled(group)]
        if self._problems:
            raise MarketError(self._problems.values())
        kept = ({k: self._kept[m] for k, m in enumerate(b.members) if m in self._kept} for b in batches)
        return [replace(batch, written=own) for batch, own in zip(batches, kept, strict=True)]

    def _written(self, member: int) -> Expressions:
        return written(self._devices[member], self._time, self._scopes.get(self._owners[member]))

    def _call(self, member: int) -> Expressions:
        expressions = self._written(member)
        for variable in expressions.variables:
            if (other := self._user_of.setdefault(variable.id, member)) != member:
                twin = whose(self._owners[other], self._devices[other])
                raise TemplateFault(
                    f"it shares the variable {variable} with {twin}; make each variable inside model(), and "
                    "join the two in one device or by a Coupling"
                )
        return expressions

    def _compiled(self, group: SameShape) -> Iterator[Batch]:
        with suppress(Exception):  # One by one, they either compile or say what is wrong.
            yield compile_batch(*group.together(), np.array(group.members))
            return
        for member in group.members:
            try:
                own = self._kept.get(member) or self._written(member)
                yield compile_batch(with_numbers_alone(own), {}, np.array([member]))
            except Exception as fault:
                self._blame(member, fault)
                return

    def _blame(self, member: int, fault: Exception) -> None:
        device = self._devices[member]
        is_ours = isinstance(fault, TemplateFault | MarketError)
        reason = str(fault) if is_ours else f"its template raised {fault!r}"
        self._problems.setdefault(type(device), Problem(reason, whose(self._owners[member], device), device))
