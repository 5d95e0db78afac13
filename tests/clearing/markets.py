"""Seeded random markets of every shape, and a formulation of them written apart from the package."""

import dataclasses

import cvxpy as cp
import numpy as np

import p2p_cvx as p2p


def random_market(seed, agents=None):
    """Any step length, currency and size of power; roles, passive agents, loners, islands and limits."""
    rng = np.random.default_rng(seed)
    count = agents or int(rng.integers(2, 13))
    time = p2p.Horizon(int(rng.choice([1, 4, 8, 12, 24])), float(rng.choice([0.25, 0.5, 1, 3])))
    money, kw = float(rng.choice([1, 100])), float(10 ** rng.uniform(-0.7, 3.3))
    island, spread = rng.random() < 0.2, rng.choice([0.3, 1.5])
    members = [_agent(f"a{k}", rng, time, kw * rng.lognormal(0, spread), money, island) for k in range(count)]
    if not island and rng.random() < 0.4:
        members.append(p2p.Agent("street", [p2p.Load(kw * rng.uniform(1, 3, time.steps))], role="passive"))
    links = p2p.random_links(
        members,
        partners=min(count - 1, rng.uniform(1, 8)),
        seed=seed,
        limit_kw=None if rng.random() < 0.4 else kw * rng.uniform(0.2, 3),
        tariff=money * rng.choice([0, 0.002, 0.02]),
        price=0.1 * money,
    )
    if island:
        return p2p.Market(members, time, links=links)
    grid = p2p.Grid(
        price=money * rng.uniform(0.15, 0.35, time.steps),
        price_slope=money * rng.choice([0, 0.02, 0.2]) / (kw * count),
        feed_in=[None, "net", 0.05 * money, 0.1 * money][rng.integers(4)],
    )
    market = p2p.Market(members, time, grid=grid, links=links)
    return _with_import_limit(market) if rng.random() < 0.4 else market


def _agent(name, rng, time, kw, money, island):
    def profile(low, high):
        return rng.uniform(low, high, time.steps)

    kind = rng.random()
    generator = p2p.Generator(
        max_kw=kw * rng.uniform(1.6, 4),
        cost=money * rng.uniform(0.05, 0.4),
        quadratic_cost=money * rng.choice([0, 0.05]) / kw,
        ramp_kw_per_hour=None if island or rng.random() < 0.7 else kw,
    )
    flexible = p2p.FlexibleLoad(
        max_kw=2 * kw, value=money * profile(0.2, 0.5), quadratic_cost=0.1 * money / kw
    )
    if kind < 0.05:
        return p2p.Agent(name)
    if kind < 0.15:
        return p2p.Agent(name, [generator], role="producer")
    if kind < 0.25:
        return p2p.Agent(name, [flexible], role="consumer")
    battery = p2p.Battery(
        capacity_kwh=kw * rng.uniform(1, 6),
        charge_kw=kw,
        discharge_kw=0.8 * kw,
        retention=rng.choice([1, 0.995]),
        quadratic_cost=money * rng.choice([0, 0.002]) / kw,
    )
    solar = p2p.Solar(kw * rng.uniform(1, 5), profile(-0.5, 1).clip(min=0))
    chances = [(solar, 0.5), (battery, 0.4), (generator, 1 if island else 0.25), (flexible, 0.15)]
    return p2p.Agent(name, [p2p.Load(kw * profile(0.2, 1.5)), *(d for d, p in chances if rng.random() < p)])


def _with_import_limit(market):
    """Halfway between the import that the market wants and the one it has when power is very dear."""
    dear = dataclasses.replace(market.grid, price=20 * market.grid.price.max())
    wanted, least = (p2p.clear(m, "central").grid.import_kw for m in (market, market.replace(grid=dear)))
    limit = (wanted + least) / 2 + 0.01 * wanted.abs().max()
    return market.replace(grid=dataclasses.replace(market.grid, max_kw=limit.to_numpy()))


def separate_potential(market, concept="nash"):
    """The least potential, from the market's definition in plain CVXPY."""
    steps, hours, grid = market.time.steps, market.time.step_hours, market.grid
    passive = sum(d.scale * np.asarray(d.kw) for a in market.agents if a.role == "passive" for d in a.devices)
    cost, constraints, purchases, net = 0, [], [], passive
    imports = {agent.name: 0 for agent in market.players}
    roles = {agent.name: agent.role for agent in market.players}
    for link in market.links:
        flow = cp.Variable(steps)
        cost = cost + 2 * cp.sum(cp.multiply(link.tariff, cp.abs(flow)))
        constraints += [] if link.limit_kw is None else [cp.abs(flow) <= link.limit_kw]
        for name, bought in (link.a, -flow), (link.b, flow):
            imports[name] = imports[name] + bought
            constraints += {"producer": [bought <= 0], "consumer": [bought >= 0]}.get(roles[name], [])
    for agent in market.players:
        draw = cp.Constant(np.zeros(steps))
        for device in agent.devices:
            device_draw, device_cost = _device(device, steps, hours, constraints)
            draw, cost = draw + device_draw, cost + device_cost
        bought, sold = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
        constraints.append(draw == imports[agent.name] + bought - sold)
        if grid is None or agent.role == "producer":
            constraints.append(bought == 0)
        if grid is None or grid.feed_in is None or agent.role == "consumer":
            constraints.append(sold == 0)
        netted = grid is not None and isinstance(grid.feed_in, str)
        if grid is not None and grid.feed_in is not None and not netted:
            cost = cost - cp.sum(cp.multiply(grid.feed_in, sold))
        purchases.append(bought - sold if netted else bought)
        net = net + bought - sold
    if grid is not None:
        total, slope = sum(purchases), grid.price_slope
        cost = cost + cp.sum(cp.multiply(grid.price + slope * passive, total))
        cost = cost + slope * cp.sum_squares(total) * (1 if concept == "social" else 0.5)
        cost = cost + (slope * sum(cp.sum_squares(g) for g in purchases) / 2 if concept == "nash" else 0)
        constraints += [] if grid.max_kw is None else [net <= grid.max_kw]
    return cp.Problem(cp.Minimize(cost * hours), constraints).solve(cp.CLARABEL)


def _device(device, steps, hours, constraints):
    power = cp.Variable(steps, nonneg=True)
    if isinstance(device, p2p.Load):
        return device.scale * np.asarray(device.kw), 0
    if isinstance(device, p2p.Solar):
        constraints.append(power <= device.peak_kw * device.availability)
        return -power, 0
    wear = device.quadratic_cost * cp.sum_squares(power)
    if isinstance(device, p2p.FlexibleLoad):
        constraints.append(power <= device.max_kw)
        return power, wear - device.value @ power
    if isinstance(device, p2p.Generator):
        constraints.append(power <= device.max_kw)
        if device.ramp_kw_per_hour is not None and steps > 1:
            constraints.append(cp.abs(power[1:] - power[:-1]) <= device.ramp_kw_per_hour * hours)
        return -power, wear + device.cost * cp.sum(power)
    out, level = cp.Variable(steps, nonneg=True), device.capacity_kwh / 2
    for t in range(steps):
        level = device.retention**hours * level + hours * (0.95 * power[t] - out[t] / 0.95)
        constraints += [level >= 0, level <= device.capacity_kwh]
    constraints += [level >= device.capacity_kwh / 2, power <= device.charge_kw, out <= device.discharge_kw]
    return power - out, wear + device.quadratic_cost * cp.sum_squares(out)
