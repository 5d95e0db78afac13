"""Scenarios, sizes and on/off decisions: python -m benchmarks.planning [STUDY ...]"""

from __future__ import annotations

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np

import p2p_cvx as p2p
from benchmarks.families import SEED
from benchmarks.isolated import in_process
from benchmarks.templates import fastest
from p2p_cvx.algorithms.startup import load_kernels
from p2p_cvx.examples import community, village


def days_of_a_community(count):
    return [community(40, seed=SEED, day=day) for day in range(count)]


def _plan(count, ready):
    markets = days_of_a_community(count)
    load_kernels()
    ready()
    plan = p2p.clear_scenarios(markets)
    return plan.seconds if plan.converged else np.inf, plan.rounds, plan.potential


def scenarios(limit):
    runs = {count: in_process(partial(_plan, count), 3600) for count in (3, 30, 300)}
    for count, (seconds, rounds, _) in runs.items():
        more = f", {seconds / runs[count // 10][0]:.1f} times as long as a tenth of them" if count > 3 else ""
        print(f"40 agents in {count} scenarios: {seconds:.1f} s, {rounds} rounds{more}", flush=True)
    ours, _, potential = runs[30]
    exact, solver, seconds = fastest(partial(days_of_a_community, 30), potential, limit, 0)
    gap = "no reference" if exact is None else f"gap {abs(potential / exact - 1):.0e}"
    print(f"30 scenarios centrally, by {solver}: {seconds:.1f} s, {seconds / ours:.1f} times as long; {gap}")


def with_two_appliances(agent, rng):
    def appliance():
        opens, hours = rng.integers(6, 14), np.arange(24)
        programme = np.mean(agent.devices[0].kw) * rng.uniform(0.5, 3, rng.integers(1, 4))
        return p2p.Appliance(programme, (hours >= opens) & (hours < opens + rng.integers(6, 11)))

    return replace(agent, devices=[*agent.devices, appliance(), appliance()])


def appliances(_):
    rng, linked = np.random.default_rng(SEED), community(100, partners=10, seed=SEED)
    linked = linked.replace(agents=[with_two_appliances(agent, rng) for agent in linked.agents])
    pooled = linked.replace(
        links="none", pools=[p2p.Pool("all", buyer_fee=0.03)], grid=replace(linked.grid, price_slope=0)
    )
    for label, market in ("on links, with a rising price", linked), ("in a pool", pooled):
        result = p2p.clear(market)
        print(
            f"100 homes with two appliances, {label}: {result.status} in {result.seconds:.0f} s and",
            f"{result.rounds} rounds, {result.details['optimality_gap']:.3%} above the bound;",
            f"{(result.deviations.gain > 0).sum()} would deviate",
            flush=True,
        )


def village_to_size():
    def sized(device):
        if isinstance(device, p2p.Solar):
            return replace(device, peak_kw=p2p.Invest(90, 3 * device.peak_kw))
        if isinstance(device, p2p.Battery):
            size = p2p.Invest(45, 200)
            return p2p.Battery(capacity_kwh=size, charge_kw=size / 2, discharge_kw=size / 2)
        return device

    market = village(start="2025-01-01", days=365)
    return market.replace(agents=[replace(a, devices=[*map(sized, a.devices)]) for a in market.agents])


def sizes(_):
    market = village_to_size()

    def checked(label, choose):
        began = time.perf_counter()
        table, foreseen, years = choose()
        seconds, year = time.perf_counter() - began, p2p.simulate(p2p.with_sizes(market, table))
        kw, kwh = (table["size"][table.field == field].sum() for field in ("peak_kw", "capacity_kwh"))
        print(
            f"| {label} | {seconds:.1f} | {kw:.0f} | {kwh:.0f} | {foreseen / years:,.0f}",
            f"| {year.total_cost + table.cost.sum() / years:,.0f} |",
            flush=True,
        )

    def on_days(count):
        plan = p2p.clear_scenarios(*p2p.typical_days(market, count), ahead=["sizes"])
        return plan.sizes, plan.expected_cost, 1 / 365

    def in_one_piece():
        result = p2p.clear(market, "central")
        return result.sizes, result.total_cost, 1.0

    print("| Sized on | Seconds | Solar, kW | Batteries, kWh | Foreseen cost | Simulated cost |")
    for count in 4, 12, 36:
        checked(f"{count} typical days", partial(on_days, count))
    checked("the whole year, by `central`", in_one_piece)


STUDIES = {study.__name__: study for study in (scenarios, appliances, sizes)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}")
    parser.add_argument("--limit", type=float, default=120, help="seconds allowed to each central solve")
    arguments = parser.parse_args()
    for chosen in arguments.studies or STUDIES:
        STUDIES[chosen](arguments.limit)
