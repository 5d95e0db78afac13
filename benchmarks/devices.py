"""Devices as users write them, each with something that the built-in ones lack."""

from __future__ import annotations

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import p2p_cvx as p2p

EFFICIENCY = 0.95
SCENARIOS, TAIL = 30, 0.2
JOULES_PER_KWH = 3.6e6


@dataclass(frozen=True)
class Comfort(p2p.Device):
    """An hour at p kW is worth value · log(1 + p / half_kw). The energy over the horizon is capped."""

    value: float
    half_kw: float
    most_kwh: float

    def model(self, time):
        power = cp.Variable(time.steps, nonneg=True, name="demand_kw")
        return p2p.Model(
            cost=-self.value * cp.sum(cp.log(1 + power / self.half_kw)),
            constraints=[cp.sum(power) * time.step_hours <= self.most_kwh],
            draws={"electricity": power},
        )


@dataclass(frozen=True)
class Engine(p2p.Device):
    """An hour at p kW costs cost · p + rise · p^1.6."""

    max_kw: float
    cost: float
    rise: float

    def model(self, time):
        output = cp.Variable(time.steps, nonneg=True, name="output_kw")
        return p2p.Model(
            cost=self.cost * cp.sum(output) + self.rise * cp.sum(cp.power(output, 1.6, approx=False)),
            constraints=[output <= self.max_kw],
            draws={"electricity": -output},
        )


@dataclass(frozen=True)
class Inverter(p2p.Device):
    """A store that draws p kW and is paid for q kvar, with p² + q² ≤ kva²."""

    kva: float
    capacity_kwh: float
    reward: float

    def model(self, time):
        charge, discharge = cp.Variable(time.steps, nonneg=True), cp.Variable(time.steps, nonneg=True)
        reactive, level = cp.Variable(time.steps, name="support_kvar"), cp.Variable(time.steps + 1)
        return p2p.Model(
            cost=-self.reward * cp.sum(reactive),
            constraints=[
                cp.norm(cp.vstack([charge - discharge, reactive]), axis=0) <= self.kva,
                cp.diff(level) == time.step_hours * (EFFICIENCY * charge - discharge / EFFICIENCY),
                level >= 0,
                level <= self.capacity_kwh,
                level[0] == level[-1],
            ],
            draws={"electricity": charge - discharge},
        )


@dataclass(frozen=True)
class Plant(p2p.Device):
    """Panels and a two-hour store, whose sizes are to be chosen. Their costs are per hour."""

    sun: p2p.Series
    per_kw: float
    per_kwh: float
    roof_kw: float

    def model(self, time):
        peak, capacity = cp.Variable(nonneg=True, name="peak_kw"), cp.Variable(nonneg=True, name="size_kwh")
        output, charge, discharge = (cp.Variable(time.steps, nonneg=True) for _ in range(3))
        level = cp.Variable(time.steps + 1, nonneg=True)
        return p2p.Model(
            cost=time.steps * (self.per_kw * peak + self.per_kwh * capacity),
            constraints=[
                peak <= self.roof_kw,
                output <= peak * self.sun,
                charge <= capacity / 2,
                discharge <= capacity / 2,
                level <= capacity,
                cp.diff(level) == time.step_hours * (EFFICIENCY * charge - discharge / EFFICIENCY),
                level[0] == level[-1],
            ],
            draws={"electricity": charge - discharge - output},
        )


@dataclass(frozen=True)
class WindOffer(p2p.Device):
    """Power sold ahead. In each scenario the shortfall is fined, and the mean of the worst fines counts."""

    peak_kw: float
    fine: float
    seed: int

    def winds(self, steps):
        """What can be delivered, a scenario a row."""
        noise = np.random.default_rng(self.seed).normal(size=(SCENARIOS, steps + 5))
        gusts = np.lib.stride_tricks.sliding_window_view(noise, 6, axis=1).mean(axis=2)
        return self.peak_kw * np.clip(0.45 + 0.5 * gusts, 0, 1)

    def model(self, time):
        offer, threshold = cp.Variable(time.steps, nonneg=True, name="offer_kw"), cp.Variable()
        short = cp.pos(cp.vstack([offer] * SCENARIOS) - self.winds(time.steps))
        fines = self.fine * cp.sum(short, axis=1)
        return p2p.Model(
            cost=threshold + cp.sum(cp.pos(fines - threshold)) / (TAIL * SCENARIOS),
            constraints=[offer <= self.peak_kw],
            draws={"electricity": -offer},
        )


@dataclass(frozen=True)
class Building(p2p.Device):
    """A heated room and its walls. Each kelvin below 20 °C is fined by the hour.

    With `in_joules`, its variables are in joules, watts and seconds, and else in kWh, kW and hours.
    """

    outside: p2p.Series
    room_kwh_per_k: float
    loss_kw_per_k: float
    fine: float
    in_joules: bool

    def model(self, time):
        energy, power = (JOULES_PER_KWH, 1e3) if self.in_joules else (1.0, 1.0)
        span = time.step_hours * energy / power
        in_room, in_walls = cp.Variable(time.steps + 1), cp.Variable(time.steps + 1)
        heat, cold = cp.Variable(time.steps, nonneg=True), cp.Variable(time.steps, nonneg=True)
        room, walls = in_room / (self.room_kwh_per_k * energy), in_walls / (8 * self.room_kwh_per_k * energy)
        inner = 2 * self.loss_kw_per_k * power * (room[:-1] - walls[:-1])
        outer = 2 * self.loss_kw_per_k * power * (walls[:-1] - self.outside)
        return p2p.Model(
            cost=self.fine * cp.sum(cold),
            constraints=[
                cp.diff(in_room) == span * (heat - inner),
                cp.diff(in_walls) == span * (inner - outer),
                heat <= 30 * self.loss_kw_per_k * power,
                room[1:] + cold >= 20,
                room <= 23,
                room[0] == 21,
                walls[0] == 12,
                walls[-1] >= 12,
            ],
            draws={"electricity": heat / (3 * power)},
        )


@dataclass(frozen=True)
class Washer(p2p.Device):
    """It needs some energy between two steps. Its fields steer Python, so it cannot be traced."""

    first: int
    last: int
    kwh: float
    max_kw: float

    def model(self, time):
        power = cp.Variable(time.steps, nonneg=True, name="demand_kw")
        limits = [power <= self.max_kw, cp.sum(power[self.first : self.last]) * time.step_hours == self.kwh]
        if self.first > 0:
            limits.append(power[: self.first] == 0)
        if self.last < time.steps:
            limits.append(power[self.last :] == 0)
        return p2p.Model(constraints=limits, draws={"electricity": power})
