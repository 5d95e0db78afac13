"""The families' markets as an expert would write them: one CVXPY problem, with an array for each class.

It shares no code with the package, so it checks the answers too.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import fields
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import p2p_cvx as p2p
from benchmarks import devices as own


def potential(markets):
    """The problem whose least value is the potential of the Nash equilibrium.

    A list of markets are equally likely scenarios, whose trades are made ahead.
    """
    markets = markets if isinstance(markets, list) else [markets]
    market, place = markets[0], {agent.name: k for k, agent in enumerate(markets[0].agents)}
    links = _columns(market.links, ["limit_kw", "tariff"])
    there, back = (cp.Variable((len(market.links), market.time.steps), nonneg=True) for _ in range(2))
    a, b = (_to_agents([place[getattr(link, end)] for link in market.links], len(place)) for end in "ab")
    cost, limits = (
        2 * _weighted(links.tariff, there + back),
        [there <= links.limit_kw, back <= links.limit_kw],
    )
    imports = (b - a) @ (there - back)
    if len(markets) > 1:  # Each scenario's rows then hold one variable, and not all the links.
        limits.append((own_imports := cp.Variable(imports.shape)) == imports)
        imports = own_imports
    for each in markets:
        shortfall, own_cost, own_limits = _agents(each)
        cost, limits = cost + own_cost / len(markets), [*limits, *own_limits, shortfall == imports]
    return cp.Problem(cp.Minimize(market.time.step_hours * cost), limits)


def _agents(market):
    time, grid, place = market.time, market.grid, {agent.name: k for k, agent in enumerate(market.agents)}
    owned = defaultdict(list)
    for agent in market.agents:
        for device in agent.devices:
            owned[type(device)].append((place[agent.name], device))
    bought, sold = (cp.Variable((len(place), time.steps), nonneg=True) for _ in range(2))
    total, limits = cp.sum(bought, axis=0), []
    cost = total @ np.broadcast_to(grid.price, time.steps) - grid.feed_in * cp.sum(sold)
    if np.any(grid.price_slope):
        cost += grid.price_slope / 2 * (cp.sum_squares(total) + cp.sum_squares(bought))
    shortfall = sold - bought
    for cls, pairs in owned.items():
        owners, devices = zip(*pairs, strict=True)
        draw, own_cost, own_limits = CLASSES[cls](
            _columns(devices), (len(devices), time.steps), time.step_hours
        )
        shortfall, cost = shortfall + _to_agents(owners, len(place)) @ draw, cost + own_cost
        limits += own_limits
    return shortfall, cost, limits


def _columns(items, names=None):
    """Each field with an item a row."""
    names = names or [f.name for f in fields(items[0]) if getattr(items[0], f.name) is not None]
    rows = {name: [np.atleast_1d(getattr(item, name)) for item in items] for name in names}
    return SimpleNamespace(items=items, **{name: np.array(each, dtype=float) for name, each in rows.items()})


def _to_agents(owners, agents):
    return sp.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), (agents, len(owners)))


def _weighted(weights, values):
    return cp.sum(cp.multiply(weights, values))


def _squares(weights, values):
    return _weighted(weights, cp.square(values)) if weights.any() else 0.0


def _positive(shape, count):
    return (cp.Variable(shape, nonneg=True) for _ in range(count))


def _cyclic_level(charge, discharge, hours):
    level = cp.Variable((charge.shape[0], charge.shape[1] + 1), nonneg=True)
    inflow = hours * (own.EFFICIENCY * charge - discharge / own.EFFICIENCY)
    return level, [cp.diff(level, axis=1) == inflow, level[:, 0] == level[:, -1]]


def load(d, shape, hours):
    return d.kw, 0.0, []


def solar(d, shape, hours):
    output = cp.Variable(shape, nonneg=True)
    return -output, 0.0, [output <= d.peak_kw * d.availability]


def generator(d, shape, hours):
    output = cp.Variable(shape, nonneg=True)
    return -output, _weighted(d.cost, output) + _squares(d.quadratic_cost, output), [output <= d.max_kw]


def battery(d, shape, hours):
    (charge, discharge), level = _positive(shape, 2), cp.Variable(shape)
    inflow = cp.multiply(d.charge_efficiency, charge) - cp.multiply(1 / d.discharge_efficiency, discharge)
    before = cp.hstack([d.capacity_kwh / 2, level[:, :-1]])
    limits = [
        level == cp.multiply(d.retention**hours, before) + hours * inflow,
        charge <= d.charge_kw,
        discharge <= d.discharge_kw,
        level >= d.min_kwh,
        level <= d.capacity_kwh,
        level[:, -1:] >= d.capacity_kwh / 2,
    ]
    return (
        charge - discharge,
        _squares(d.quadratic_cost, charge) + _squares(d.quadratic_cost, discharge),
        limits,
    )


def comfort(d, shape, hours):
    power = cp.Variable(shape, nonneg=True)
    worth = _weighted(d.value, cp.log(1 + cp.multiply(1 / d.half_kw, power)))
    return power, -worth, [hours * cp.sum(power, axis=1, keepdims=True) <= d.most_kwh]


def engine(d, shape, hours):
    output = cp.Variable(shape, nonneg=True)
    cost = _weighted(d.cost, output) + _weighted(d.rise, cp.power(output, 1.6, approx=False))
    return -output, cost, [output <= d.max_kw]


def inverter(d, shape, hours):
    (charge, discharge), reactive = _positive(shape, 2), cp.Variable(shape)
    level, limits = _cyclic_level(charge, discharge, hours)
    point = cp.vstack([cp.vec(charge - discharge, order="C"), cp.vec(reactive, order="C")])
    limits += [cp.SOC(d.kva.repeat(shape[1]), point), level <= d.capacity_kwh]
    return charge - discharge, -_weighted(d.reward, reactive), limits


def plant(d, shape, hours):
    (output, charge, discharge), (peak, capacity) = _positive(shape, 3), _positive((shape[0], 1), 2)
    level, limits = _cyclic_level(charge, discharge, hours)
    limits += [peak <= d.roof_kw, output <= cp.multiply(d.sun, peak), level <= capacity]
    limits += [charge <= capacity / 2, discharge <= capacity / 2]
    cost = shape[1] * (_weighted(d.per_kw, peak) + _weighted(d.per_kwh, capacity))
    return charge - discharge - output, cost, limits


def wind(d, shape, hours):
    offer, threshold, each = cp.Variable(shape, nonneg=True), cp.Variable(shape[0]), own.SCENARIOS
    of_case = np.arange(shape[0]).repeat(each)
    short = cp.pos(offer[of_case] - np.vstack([item.winds(shape[1]) for item in d.items]))
    excess = cp.pos(cp.multiply(d.fine[of_case, 0], cp.sum(short, axis=1)) - threshold[of_case])
    return -offer, cp.sum(threshold) + cp.sum(excess) / (own.TAIL * each), [offer <= d.peak_kw]


def building(d, shape, hours):
    """An expert writes it in kelvins and kW, whatever `in_joules` says."""
    (heat, cold), (room, walls) = _positive(shape, 2), _positive((shape[0], shape[1] + 1), 2)
    inner = cp.multiply(2 * d.loss_kw_per_k, room[:, :-1] - walls[:, :-1])
    outer = cp.multiply(2 * d.loss_kw_per_k, walls[:, :-1] - d.outside)
    limits = [
        cp.multiply(d.room_kwh_per_k, cp.diff(room, axis=1)) == hours * (heat - inner),
        cp.multiply(8 * d.room_kwh_per_k, cp.diff(walls, axis=1)) == hours * (inner - outer),
        heat <= 30 * d.loss_kw_per_k,
        room[:, 1:] + cold >= 20,
        room <= 23,
        room[:, 0] == 21,
        walls[:, 0] == 12,
        walls[:, -1] >= 12,
    ]
    return heat / 3, _weighted(d.fine, cold), limits


CLASSES = {
    p2p.Load: load,
    p2p.Solar: solar,
    p2p.Generator: generator,
    p2p.Battery: battery,
    own.Comfort: comfort,
    own.Engine: engine,
    own.Inverter: inverter,
    own.Plant: plant,
    own.WindOffer: wind,
    own.Building: building,
}
