"""Terms as a user would write them, random markets that have them, and those markets in plain CVXPY."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

import p2p_cvx as p2p


@dataclass(frozen=True)
class PeakFee(p2p.Term):
    per_kw: float
    fuse_kw: p2p.Series

    def model(self, time, agent):
        return p2p.Model(
            lump_sum=self.per_kw * cp.max(cp.pos(agent.net_kw)), constraints=[agent.net_kw <= self.fuse_kw]
        )


@dataclass(frozen=True)
class Favourite(p2p.Term):
    """A kWh from any other partner than `friend` counts as `dislike` dearer."""

    friend: str
    dislike: float

    def model(self, time, agent):
        weights = np.full(len(agent.partners), self.dislike)
        weights[agent.partners.index(self.friend)] = 0
        return p2p.Model(cp.sum(weights @ cp.pos(agent.trades)))


@dataclass(frozen=True)
class Levy(p2p.Term):
    """A fee on what it receives, and one that grows with what it sends."""

    per_kwh: float

    def model(self, time, agent):
        return p2p.Model(self.per_kwh * (cp.sum(agent.received_kw) + 0.1 * cp.sum_squares(agent.sent_kw)))


@dataclass(frozen=True)
class Reserve(p2p.Term):
    """It fears an empty battery."""

    kwh: float

    def model(self, time, agent):
        short = cp.Variable(time.steps, nonneg=True, name="short_kwh")
        return p2p.Model(0.01 * cp.sum(short), [agent.total("battery.stored_kwh") + short >= self.kwh])


def battery(kwh=9.0, kw=9.0, **fields):
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_kwh": 0}
    return p2p.Battery(capacity_kwh=kwh, charge_kw=kw, discharge_kw=kw, **lossless | fields)


def random_market(seed, own=PeakFee, *, resale=True, count=5):
    """Two days in steps of 6 hours. Every agent has each built-in term, and the first two also `own`."""
    rng, time, agents = np.random.default_rng(seed), p2p.Horizon(8, 6, "2025-05-31"), []
    for k in range(count):
        devices = [
            p2p.Load(rng.uniform(0.5, 4, 8)),
            p2p.Solar(rng.uniform(0, 8), np.tile([0, 0.6, 1, 0.1], 2)),
        ]
        if k % 2 == 0:
            devices.append(battery(rng.uniform(8, 20), 2, charge_efficiency=0.9, wear_per_kwh=0.02))
        terms = [
            p2p.Retail(rng.uniform(0.25, 0.35) + rng.uniform(0, 0.05, 8), rng.uniform(0.05, 0.1)),
            p2p.DemandCharge(rng.uniform(0.2, 2), period=str(rng.choice(["horizon", "day", "month"]))),
            p2p.ConnectionLimit(import_kw=rng.uniform(4, 5), export_kw=rng.uniform(2, 5)),
            p2p.BlockTariff(rng.uniform(10, 40), 0.08, period=str(rng.choice(["horizon", "day"]))),
        ]
        fields = {PeakFee: (0.7, 4.2), Favourite: (f"a{k + 1}", 0.03), Levy: (0.02,), Reserve: (6.0,)}[own]
        agents.append(p2p.Agent(f"a{k}", devices, terms=terms + [own(*fields)] * (k < 2)))
    grid = p2p.Grid(price=0.3, price_slope=0.002, feed_in=0.07)
    return p2p.Market(agents, time, grid=grid, links=p2p.all_links(agents, tariff=0.005), resale=resale)


def without_terms(market):
    return market.replace(agents=[replace(agent, terms=()) for agent in market.agents], resale=True)


def least_potential(market, concept="nash"):
    """Of a `random_market`, from its numbers alone: no template is called."""
    count, steps, hours = len(market.agents), market.time.steps, market.time.step_hours
    sales = [cp.Variable((count, steps), nonneg=True) for _ in range(count)]  # From each agent to each.
    bought, sold = cp.Variable((count, steps), nonneg=True), cp.Variable((count, steps), nonneg=True)
    own, shared = {"nash": (1, 1), "wardrop": (0, 1), "social": (0, 2)}[concept]
    rate = 0.001 * (own * cp.sum_squares(bought) + shared * cp.sum_squares(cp.sum(bought, axis=0)))
    once, limits = 0, []
    for k, agent in enumerate(market.agents):
        (load, solar, *stores), (retail, peak, fuse, block, *wishes) = agent.devices, agent.terms
        made, stored = cp.Variable(steps, nonneg=True), np.zeros(steps)
        net, low, high = load.kw - made, load.kw - solar.peak_kw * solar.availability, load.kw
        limits.append(made <= solar.peak_kw * solar.availability)
        for store in stores:
            charge, discharge = cp.Variable(steps, bounds=[0, 2]), cp.Variable(steps, bounds=[0, 2])
            stored = hours * cp.cumsum(0.9 * charge - discharge)
            limits += [stored >= 0, stored <= store.capacity_kwh]
            net, low, high, rate = (
                net + charge - discharge,
                low - 2,
                high + 2,
                rate + 0.02 * cp.sum(discharge),
            )
        purchases = cp.vstack([each[k] for each in sales])
        received, sent = cp.sum(purchases, axis=0), cp.sum(sales[k], axis=0)
        limits += [net == bought[k] - sold[k] + received - sent, sales[k][k] == 0]
        limits += [net <= fuse.import_kw, net >= -fuse.export_kw]
        rate += retail.price @ bought[k] - retail.feed_in * cp.sum(sold[k]) + 0.01 * cp.sum(sent)
        for days in [slice(8)] if peak.period == "horizon" else [slice(4), slice(4, 8)]:
            once += peak.per_kw * cp.pos(cp.max(net[days]))
        for days in [slice(8)] if block.period == "horizon" else [slice(4), slice(4, 8)]:
            once += 0.08 * cp.pos(hours * cp.sum(bought[k][days]) - block.above_kwh)
        low, high = np.maximum(low, -fuse.export_kw), np.minimum(high, fuse.import_kw)
        for wish in wishes:
            if isinstance(wish, PeakFee):
                once, high = once + 0.7 * cp.pos(cp.max(net)), np.minimum(high, 4.2)
                limits.append(net <= 4.2)
            elif isinstance(wish, Favourite):
                rate += 0.03 * (cp.sum(received) - cp.sum(purchases[k + 1]))
            elif isinstance(wish, Levy):
                rate += 0.02 * cp.sum(received) + 0.002 * cp.sum_squares(sent)
            else:
                rate += 0.01 * cp.sum(cp.pos(6 - stored))
        if not market.resale:
            low = low.clip(max=0)
            limits.append(cp.multiply(high - low, sold[k] + sent) <= cp.multiply(-low, high - net))
    return cp.Problem(cp.Minimize(hours * rate + once), limits).solve(cp.CLARABEL)
