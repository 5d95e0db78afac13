"""The template that a user writes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from p2p_cvx.model.time import Array, Horizon

ELECTRICITY = "electricity"
REACTIVE = "reactive"
"""Reactive power in kvar. No agent balances it; only the network reads it."""


@dataclass(frozen=True, eq=False)
class Model:
    """A device's or a term's costs and constraints, as CVXPY expressions.

    Attributes:
        cost: The hourly rates, summed over the steps. The market multiplies it by the step length.
        constraints: Convex constraints.
        draws: For each carrier, the kW that the device takes at each step; negative where it supplies.
        outputs: Affine expressions to report, beside the named variables.
        lump_sum: Money that is paid once, whatever the step length, such as a charge on a peak.
    """

    cost: Any = 0.0
    constraints: Sequence[Any] = ()
    draws: Mapping[str, Any] = field(default_factory=dict)
    outputs: Mapping[str, Any] = field(default_factory=dict)
    lump_sum: Any = 0.0


class Template(ABC):  # noqa: B024 (its two kinds have different `model`s)
    """What devices and terms have in common.

    Attributes:
        carry_over: For rolling operation: which field of the next window takes the last value of which
            named variable, such as `{"initial_kwh": "stored_kwh"}`.
    """

    carry_over: ClassVar[Mapping[str, str]] = {}

    def problems(self, time: Horizon) -> Iterable[tuple[str, str]]:
        """Faults that involve several fields, each as the field to change and a message with the cure."""
        return ()

    def for_windows(self, ends: Array) -> Self:
        """The template as rolling operation starts it. `ends` is 1 at each window's last step, else 0.

        Override it to pin down defaults that refer to the start or the end of the horizon.
        """
        return self


class Device(Template):
    """Something that an agent owns. Subclass it as a frozen dataclass and write `model`."""

    @abstractmethod
    def model(self, time: Horizon) -> Model:
        """The device's costs, constraints and draws over the horizon."""
