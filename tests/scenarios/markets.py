"""Random scenarios, and their extensive form written straight in CVXPY."""

import cvxpy as cp
import numpy as np

import p2p_cvx as p2p

STEPS, HOURS = 4, 2.0


def random_scenarios(seed, *, count=3, agents=4, risk=None, slope=0.0, sized=False, pool=False):
    rng = np.random.default_rng(seed)
    size, made = p2p.Invest(rng.uniform(100, 300), 8), []
    base = rng.uniform(0.5, 3, (agents, STEPS))
    links = [
        p2p.Link(f"a{i}", f"a{j}", tariff=0.005 * (j - i), limit_kw=2)
        for i in range(agents)
        for j in range(i + 1, agents)
    ]
    for _ in range(count):
        own = []
        for k in range(agents):
            devices = [p2p.Load(base[k] * rng.uniform(0.6, 1.4, STEPS))]
            if k % 2 == 0:
                devices.append(p2p.Solar(size if sized else 6.0, rng.uniform(0, 1, STEPS)))
            if k % 3 == 1:
                devices.append(p2p.Battery(capacity_kwh=6, charge_kw=2, discharge_kw=2))
            if k % 4 == 3:
                devices.append(p2p.Generator(max_kw=5, cost=0.12, quadratic_cost=0.02))
            own.append(p2p.Agent(f"a{k}", devices, risk=risk if k != 2 else None))
        grid = p2p.Grid(price=rng.uniform(0.2, 0.4, STEPS), feed_in=0.04, price_slope=slope)
        trading = {"pools": [p2p.Pool("p", buyer_fee=0.01)]} if pool else {"links": links}
        made.append(p2p.Market(own, p2p.Horizon(STEPS, HOURS), grid=grid, **trading))
    return made, rng.dirichlet(np.full(count, 5.0))


def extensive_form(markets, probabilities, ahead=("trades", "sizes")):
    """The least potential of a Nash game."""
    first, limits, shared = markets[0], [], {}
    names = [agent.name for agent in first.agents]

    def variable(key, scenario, decided_by, shape=STEPS):
        return shared.setdefault((key, None if decided_by in ahead else scenario), cp.Variable(shape))

    costs, common = {name: [] for name in names}, 0
    for s, market in enumerate(markets):
        imports, purchases, fees = dict.fromkeys(names, 0), [], 0
        for link in market.links:
            kw = variable((link.a, link.b), s, "trades")
            imports[link.a], imports[link.b] = imports[link.a] + kw, imports[link.b] - kw
            limits.append(cp.abs(kw) <= link.limit_kw)
            fees += 2 * link.tariff * cp.norm1(kw)
        for pool in market.pools:
            imports = {name: variable(name, s, "trades") for name in names}
            limits.append(sum(imports.values()) == 0)
            fees += pool.buyer_fee * sum(cp.sum(cp.pos(kw)) for kw in imports.values())
        for agent in market.agents:
            bought, sold = cp.Variable(STEPS, nonneg=True), cp.Variable(STEPS, nonneg=True)
            cost, drawn = market.grid.price @ bought - market.grid.feed_in * cp.sum(sold), 0
            for device in agent.devices:
                kw, own = _device(
                    device,
                    limits,
                    lambda name, shape, key=(agent.name, s): variable((key[0], name), key[1], name, shape),
                )
                cost, drawn = cost + own, drawn + kw
            limits.append(drawn == bought - sold + imports[agent.name])
            costs[agent.name].append(cost)
            purchases.append(bought)
        rise = cp.sum_squares(sum(purchases)) + sum(map(cp.sum_squares, purchases))
        common += probabilities[s] * (fees + market.grid.price_slope / 2 * rise)
    for agent in first.agents:
        own, risk = cp.hstack(costs[agent.name]), agent.risk or p2p.CVaR(0, 0)
        threshold = cp.Variable()
        tail = threshold + probabilities @ cp.pos(own - threshold) / (1 - risk.level)
        common += (1 - risk.weight) * probabilities @ own + risk.weight * tail
    return HOURS * cp.Problem(cp.Minimize(common), limits).solve(cp.CLARABEL)


def _device(device, limits, variable):
    if isinstance(device, p2p.Load):
        return device.kw, 0
    if isinstance(device, p2p.Solar):
        output, peak, cost = cp.Variable(STEPS, nonneg=True), device.peak_kw, 0
        if isinstance(invest := peak, p2p.Invest):
            peak = variable("sizes", ())
            limits += [peak >= 0, peak <= invest.at_most]
            cost = invest.cost_per_year * STEPS / 8760 * peak
        limits.append(output <= peak * device.availability)
        return -output, cost
    if isinstance(device, p2p.Generator):
        output = variable("generator.output_kw", STEPS)
        limits += [output >= 0, output <= device.max_kw]
        return -output, device.cost * cp.sum(output) + device.quadratic_cost * cp.sum_squares(output)
    up, down = cp.Variable(STEPS, nonneg=True), cp.Variable(STEPS, nonneg=True)
    level = 3 + HOURS * cp.cumsum(0.95 * up - down / 0.95)
    limits += [up <= 2, down <= 2, level >= 0, level <= 6, level[-1] >= 3]
    return up - down, 0
