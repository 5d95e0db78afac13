"""What users write without this package: a battery class, and one CVXPY problem per agent in a loop."""

from __future__ import annotations

import dataclasses
import time
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import p2p_cvx as p2p
from p2p_cvx.model.fields import fields_of


@dataclass(frozen=True)
class OwnBattery(p2p.Device):
    size_kwh: float
    reserve_kwh: float
    in_kw: float
    out_kw: float
    in_share: float
    out_share: float
    kept_share: float
    wear: float

    def model(self, time: p2p.Horizon) -> p2p.Model:
        up, down = cp.Variable(time.steps, nonneg=True), cp.Variable(time.steps, nonneg=True)
        level = cp.Variable(time.steps + 1, name="level_kwh")
        gain = (up * self.in_share - down / self.out_share) * time.step_hours
        return p2p.Model(
            cost=self.wear * (cp.sum_squares(up) + cp.sum_squares(down)),
            constraints=[
                level[1:] == level[:-1] * self.kept_share**time.step_hours + gain,
                level[0] == self.size_kwh / 2,
                level[-1] >= self.size_kwh / 2,
                level >= self.reserve_kwh,
                level <= self.size_kwh,
                up <= self.in_kw,
                down <= self.out_kw,
            ],
            draws={"electricity": up - down},
        )


def with_own_batteries(agents: int, seed: int) -> p2p.Market:
    def own(d: p2p.Device) -> p2p.Device:
        if not isinstance(d, p2p.Battery):
            return d
        shares = d.charge_efficiency, d.discharge_efficiency, d.retention
        return OwnBattery(d.capacity_kwh, d.min_kwh, d.charge_kw, d.discharge_kw, *shares, d.quadratic_cost)

    market = p2p.examples.community(agents, seed=seed)
    return market.replace(
        agents=[dataclasses.replace(a, devices=[*map(own, a.devices)]) for a in market.agents]
    )


def seconds_per_round(market: p2p.Market, rounds: int = 5) -> float:
    """Consensus ADMM on the trades, with parametrised and warm-started problems. Compiling is not counted."""
    steps, grid, penalty = market.time.steps, market.grid, 0.05
    sides = {agent.name: [] for agent in market.agents}
    for k, link in enumerate(market.links):
        sides[link.a].append(2 * k)
        sides[link.b].append(2 * k + 1)
    problems = []
    for agent in market.agents:
        models, ends = [_numeric(d, steps).model(market.time) for d in agent.devices], sides[agent.name]
        trades, pull = cp.Variable((len(ends), steps)), cp.Parameter((len(ends), steps))
        bought, sold = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
        link = market.links[ends[0] // 2]
        cost = sum(m.cost for m in models) + grid.price @ bought - cp.sum(cp.multiply(grid.feed_in, sold))
        cost = cost + cp.sum(link.tariff * cp.abs(trades) - cp.multiply(pull, trades))
        balance = sum(m.draws["electricity"] for m in models) == bought - sold + cp.sum(trades, axis=0)
        limits = [balance, trades <= link.limit_kw, trades >= -link.limit_kw]
        limits += [constraint for m in models for constraint in m.constraints]
        problems.append(
            (cp.Problem(cp.Minimize(cost + penalty / 2 * cp.sum_squares(trades)), limits), trades, pull, ends)
        )

    offers, duals = np.zeros((2, 2 * len(market.links), steps))
    durations = []
    for _ in range(rounds + 1):
        began = time.perf_counter()
        agreed = (offers - offers[np.arange(len(offers)) ^ 1]) / 2
        duals += penalty * (offers - agreed)
        for problem, trades, pull, ends in problems:
            pull.value = penalty * agreed[ends] - duals[ends]
            problem.solve(cp.OSQP, warm_start=True)
            offers[ends] = trades.value
        durations.append(time.perf_counter() - began)
    return float(np.median(durations[1:]))


def _numeric(device: p2p.Device, steps: int) -> p2p.Device:
    """A template expects each series as a vector."""
    series = (field.name for field in fields_of(type(device)) if field.kind == "series")
    given = {name: getattr(device, name) for name in series if getattr(device, name) is not None}
    return dataclasses.replace(device, **{name: np.broadcast_to(v, steps) for name, v in given.items()})
