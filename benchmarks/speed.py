"""The default method against a central solve and against itself: python -m benchmarks.speed [STUDY ...]

Every time runs from the loaded market to the result, with the templates' compilation. The method was
tuned on seeds below 1,000, and these studies use seeds from 1,000 up.
"""

from __future__ import annotations

import argparse
import cProfile
import dataclasses
import pstats
import time
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np

import p2p_cvx as p2p
from benchmarks.by_hand import seconds_per_round, with_own_batteries
from benchmarks.families import plant, washer
from benchmarks.isolated import Run, in_process, peak_mib, timed
from p2p_cvx.clearing import session
from p2p_cvx.compiler.templates import compile_devices
from p2p_cvx.examples import community
from p2p_cvx.methods import Central

SEED = 1000
BASELINES = {"OSQP": Central(solver="osqp", accuracy=1e-4), "Clarabel": Central(accuracy=1e-5)}
"""Each at about the loosest tolerance that gives the potential within 1e-4."""


def typical(build, repeats: int = 3, **options) -> Run:
    return sorted(timed(build, **options) for _ in range(repeats))[repeats // 2]


def against_central(label: str, build, repeats: int, limit: float) -> None:
    ours = typical(build, repeats)
    central = {
        name: typical(build, repeats, method=method, limit=limit) for name, method in BASELINES.items()
    }
    best = min(central.values())
    ratio = (
        f"{best.seconds / ours.seconds:.1f}" if best.seconds < limit else f"over {limit / ours.seconds:.0f}"
    )
    print(f"{label}: admm {ours.seconds:.2f} s in {ours.rounds} rounds, {ratio} times as fast as central")
    for name, run in central.items():
        gap = abs(ours.potential / run.potential - 1)
        print(
            f"  {name}: "
            + (f"{run.seconds:.2f} s, gap {gap:.0e}" if run.rounds else f"not done in {limit:g} s")
        )


def published(options: argparse.Namespace) -> None:
    if options.case:
        against_central(options.case, partial(p2p.read_market, options.case), 3, options.limit)


def agents(options: argparse.Namespace) -> None:
    for count in options.agents:
        run = timed(partial(community, count, partners=10, seed=SEED), limit=3600)
        print(
            f"{count} agents: {run.seconds:.1f} s, {run.rounds} rounds, peak {run.peak_mib:.0f} MiB",
            flush=True,
        )


def steps(_: argparse.Namespace) -> None:
    build = partial(community, 100, partners=10, seed=SEED)
    day, week = typical(build), timed(partial(build, steps=672, step_hours=0.25))
    memory = (week.peak_mib - week.start_mib) / (day.peak_mib - day.start_mib)
    for count, run in (24, day), (672, week):
        print(f"100 agents, {count} steps: {run.seconds:.2f} s, {run.rounds} rounds")
    print(f"  per step: time {week.seconds / day.seconds / 28:.2f}, memory {memory / 28:.2f} times as much")


def nudged(share: float) -> p2p.Market:
    """The 400-agent market after a new forecast: each load at each step changes by about this share."""
    market, rng = community(400, seed=SEED), np.random.default_rng(SEED)

    def anew(d: p2p.Device) -> p2p.Device:
        return dataclasses.replace(d, kw=d.kw * rng.lognormal(0, share, 24)) if isinstance(d, p2p.Load) else d

    return market.replace(
        agents=[dataclasses.replace(a, devices=[*map(anew, a.devices)]) for a in market.agents]
    )


def warm(_: argparse.Namespace) -> None:
    today = partial(community, 400, seed=SEED)
    cases = {
        "another day": partial(today, day=1),
        "loads ±5%": partial(nudged, 0.05),
        "loads ±1%": partial(nudged, 0.01),
    }
    for label, build in cases.items():
        cold, again = typical(build), typical(build, earlier=today)
        print(
            f"{label}: warm takes {again.seconds / cold.seconds:.2f} of the cold time;",
            f"{again.rounds} rounds against {cold.rounds}",
        )


def own(_: argparse.Namespace) -> None:
    pairs = [
        (timed(partial(with_own_batteries, 400, SEED)), timed(partial(community, 400, seed=SEED)))
        for _ in range(5)
    ]
    ratio, (mine, built_in) = median(a.seconds / b.seconds for a, b in pairs), pairs[0]
    gap = abs(mine.potential / built_in.potential - 1)
    print(
        f"a user's battery: {ratio:.2f} of the built-in one's time;",
        f"{mine.rounds} and {built_in.rounds} rounds, gap {gap:.0e}",
    )


def with_terms(resale: bool = True) -> p2p.Market:
    """The 400-agent market, where each agent has its own retail prices and pays for its peak."""
    market, rng = community(400, seed=SEED), np.random.default_rng(SEED)

    def terms() -> list[p2p.Term]:
        retail = p2p.Retail(
            market.grid.price + rng.uniform(0, 0.04), market.grid.feed_in * rng.uniform(0.8, 1)
        )
        return [retail, p2p.DemandCharge(rng.uniform(0.1, 0.5))]

    agents = [dataclasses.replace(a, terms=terms()) if a.is_player else a for a in market.agents]
    return market.replace(agents=agents, resale=resale)


def terms(_: argparse.Namespace) -> None:
    for label, build in ("with resale", with_terms), ("without", partial(with_terms, resale=False)):
        pairs = [(timed(build), timed(partial(community, 400, seed=SEED))) for _ in range(3)]
        ratio, (own, plain) = median(a.seconds / b.seconds for a, b in pairs), pairs[0]
        print(f"terms, {label}: {ratio:.2f} times the time; {own.rounds} rounds against {plain.rounds}")


def audit(_: argparse.Namespace) -> None:
    """Timed within the run, since it is smaller than the difference between two runs."""
    spent, untimed = [], session.audit

    def timed_audit(result) -> None:
        began = time.perf_counter()
        untimed(result)
        spent.append(time.perf_counter() - began)

    markets = {
        "built-in devices": community(400, seed=SEED),
        "a user's battery": with_own_batteries(400, SEED),
    }
    with patch.object(session, "audit", timed_audit):
        for label, market in markets.items():
            shares = [1 / p2p.clear(market).seconds * spent[-1] for _ in range(5)]
            print(f"{label}: the audit takes {median(shares):.1%} of a run")


def _compile(devices: list[p2p.Device], steps: int, ready) -> tuple[float, float]:
    """The seconds that it takes, and by how many MiB the process grows."""
    compile_devices([p2p.Load(1.0), p2p.Generator(max_kw=1, cost=1)], "ab", p2p.Horizon(2))
    ready()
    began, before = time.perf_counter(), peak_mib()
    compile_devices(devices, ["owner"] * len(devices), p2p.Horizon(steps))
    return time.perf_counter() - began, peak_mib() - before


def compiling(_: argparse.Namespace) -> None:
    rng = np.random.default_rng(SEED)
    for steps in 2190, 4380, 8760:
        time_axis = p2p.Horizon(steps)
        devices = [device for agent in community(3, steps=steps).agents for device in agent.devices]
        devices += [plant(2.0, rng, time_axis) for _ in range(3)]
        seconds, mib = in_process(partial(_compile, devices, steps), 600)
        print(f"3 agents, {steps} steps: {seconds:.1f} s, {mib:.0f} MiB")
    washers = [washer(2.0, rng, p2p.Horizon()) for _ in range(200)]
    seconds = median(in_process(partial(_compile, washers, 24), 600)[0] for _ in range(3))
    print(
        f"200 devices that cannot be traced, of {len({(w.first, w.last) for w in washers})} shapes:", end=" "
    )
    print(f"{seconds / len(washers) * 1e3:.1f} ms each")


def loop(_: argparse.Namespace) -> None:
    market = community(40, seed=SEED)
    ours, usual = float(p2p.clear(market).history.seconds.diff().median()), seconds_per_round(market)
    print(
        f"a round of 40 agents: {ours * 1e3:.1f} ms;",
        f"by a loop of CVXPY problems {usual * 1e3:.0f} ms, {usual / ours:.0f} times as long",
    )


def sweeps(_: argparse.Namespace) -> None:
    """The two scalability studies of Belgioioso and others, on ten seeds each, in one process."""
    cases = [(n, 0.6) for n in (10, 20, 40, 60, 80)] + [(50, c) for c in (0.1, 0.2, 0.4, 0.6, 0.8, 1.0)]
    print("agents connectivity  rounds (least, mean, most)  seconds")
    for count, connectivity in cases:
        results = [p2p.clear(community(count, connectivity=connectivity, seed=SEED + k)) for k in range(10)]
        rounds, seconds = [r.rounds for r in results], np.mean([r.seconds for r in results])
        failed = "" if all(r.converged for r in results) else "  not all converged"
        print(
            f"{count:6} {connectivity:12.1f} {min(rounds):7} {np.mean(rounds):6.0f} {max(rounds):6}",
            f"{seconds:15.2f}{failed}",
        )


def profile(_: argparse.Namespace) -> None:
    """Where the time goes at 1,000 agents, beside the time to read a round's arrays once."""
    market, profiler = community(1000, partners=10, seed=SEED), cProfile.Profile()
    p2p.clear(community(3))
    rounds = profiler.runcall(p2p.clear, market).rounds
    spent: dict[tuple[str, str], float] = {}  # Of namesakes in a file, the outermost.
    for (file, _, name), entry in pstats.Stats(profiler).stats.items():
        spent[Path(file).name, name] = max(spent.get((Path(file).name, name), 0.0), entry[3])
    parts = {
        "the players' own problems": spent["proximal.py", "step"],
        "penalties": spent["adaptive_penalties.py", "update"],
        "stopping test": spent["solution.py", "__init__"],
    }
    looping = spent["driver.py", "run"] - spent["steps.py", "_build"]
    parts["links, aggregates and residuals"] = looping - sum(parts.values())
    for name, seconds in parts.items():
        print(f"{name}: {seconds / rounds * 1e3:.1f} ms a round")
    print(
        f"a round: {looping / rounds * 1e3:.1f} ms;",
        f"reading its arrays once: {_reading_seconds(market) * 1e3:.1f} ms",
    )


def _reading_seconds(market: p2p.Market) -> float:
    """One pass over about what a round touches: 20 arrays of ports, and the solver's 30 a variable."""
    game = p2p.decompose(market)
    numbers = np.ones(20 * game.shape[0] * game.shape[1] + 30 * game.players.program.size)
    began = time.perf_counter()
    for _ in range(10):
        numbers.max()
    return (time.perf_counter() - began) / 10


STUDIES = {
    study.__name__: study
    for study in (published, agents, steps, warm, own, terms, audit, compiling, loop, sweeps, profile)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}; default: all"
    )
    parser.add_argument("--case", help="a market folder for the study `published`")
    parser.add_argument(
        "--agents", type=int, nargs="+", default=[1000, 10_000], help="for the study `agents`"
    )
    parser.add_argument("--limit", type=float, default=120, help="seconds allowed to each central solve")
    arguments = parser.parse_args()
    for chosen in arguments.studies or STUDIES:
        STUDIES[chosen](arguments)
