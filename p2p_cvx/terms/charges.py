"""Charges that depend on a whole billing period."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import cvxpy as cp

from p2p_cvx.model.device import Model
from p2p_cvx.model.fields import NonNegative
from p2p_cvx.model.term import Flows, Term
from p2p_cvx.model.time import Horizon
from p2p_cvx.terms.periods import Period, Periods


@dataclass(frozen=True)
class DemandCharge(Term):
    """Each period costs per_kw · max(0, the highest flow into the meter), once.

    Attributes:
        per_kw: Per kW and period. A period that the horizon only touches costs as much as a whole one.
        period: "horizon", or the calendar's "day" or "month".
        peak_so_far_kw: If the first period began earlier, its peak until then, which is paid already.
    """

    per_kw: NonNegative
    _: KW_ONLY
    period: Period = "horizon"
    peak_so_far_kw: NonNegative = 0.0

    carry_over: ClassVar[Mapping[str, str]] = {"peak_so_far_kw": "peak_kw"}

    def model(self, time: Horizon, agent: Flows) -> Model:
        periods = Periods(time, self.period)
        rise = cp.Variable(periods.count, nonneg=True)
        peak = periods.at_steps @ (self.peak_so_far_kw * periods.begun + rise)
        return Model(
            lump_sum=self.per_kw * periods.total(rise),
            constraints=[agent.net_kw <= peak],
            outputs={"peak_kw": peak},
        )


@dataclass(frozen=True)
class BlockTariff(Term):
    """Each period costs surcharge · max(0, the kWh bought from the grid − above_kwh), beside their price.

    Attributes:
        above_kwh: The block that bears no surcharge, in each period.
        surcharge: Per kWh beyond it.
        period: "horizon", or the calendar's "day" or "month".
        bought_so_far_kwh: If the first period began earlier, what was bought until then and is paid already.
    """

    above_kwh: NonNegative
    surcharge: NonNegative
    _: KW_ONLY
    period: Period = "horizon"
    bought_so_far_kwh: float = 0.0

    carry_over: ClassVar[Mapping[str, str]] = {"bought_so_far_kwh": "period_kwh"}

    def model(self, time: Horizon, agent: Flows) -> Model:
        periods = Periods(time, self.period)
        before = self.bought_so_far_kwh * periods.begun
        bought = before + time.step_hours * (periods.at_steps.T @ agent.bought_kw)
        beyond = cp.pos(bought - self.above_kwh) - cp.pos(before - self.above_kwh)
        return Model(
            lump_sum=self.surcharge * periods.total(beyond), outputs={"period_kwh": periods.at_steps @ bought}
        )
