"""One process against local workers on one large community, and what a million agents would send.

    python -m benchmarks.cluster [--agents 10000] [--workers 2]

Each way of clearing gets a fresh process. Times are wall times, so the machine must be quiet.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd

import p2p_cvx as p2p
from benchmarks.families import among_neighbours
from p2p_cvx.cluster.client.partition import partition

PARTNERS, SEED = 10, 7
MILLION, MANY_WORKERS = 1_000_000, 100
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def community(agents: int) -> p2p.Market:
    return p2p.examples.community(agents, partners=PARTNERS, seed=SEED)


def measure(agents: int, workers: int | None) -> dict[str, float]:
    result = p2p.clear(community(agents), workers=workers)
    if not result.converged:
        sys.exit(result.message)
    first, last = result.history.seconds.iloc[[0, -1]]
    return result.details | {
        "rounds": result.rounds,
        "seconds": result.seconds,
        "outside_rounds": result.seconds - (last - first),
        "ms_per_round": 1000 * (last - first) / (result.rounds - 1),
        "potential": result.potential,
        "checkpoint_bytes": result.state["values"].nbytes + result.state["prices"].nbytes,
    }


def in_fresh_process(agents: int, workers: int, threads: int) -> dict[str, float]:
    command = [
        sys.executable,
        "-m",
        "benchmarks.cluster",
        f"--agents={agents}",
        f"--workers={workers}",
        "--once",
    ]
    environment = os.environ | dict.fromkeys(THREAD_LIMITS, str(threads))
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def cut_share(market: p2p.Market, shards: int) -> float:
    game = p2p.decompose(market)
    shard_of = partition(game, shards)
    return float(np.mean(shard_of[game.trades.owner] != shard_of[game.trades.partner]))


def extrapolate(agents: int, spread: dict[str, float]) -> None:
    """Bytes per cut link as measured, times the links that a hundred shards of this market would cut."""
    market, per_link = community(agents), spread["bytes_per_round"] / spread["cut_links"]
    print(
        f"\n{spread['cut_links']} of {len(market.links)} links cut; a round has "
        f"{spread['exchanges_per_round']:.1f} exchanges and {spread['bytes_per_round'] / 1e6:.2f} MB, "
        f"{per_link:.0f} bytes per cut link; a checkpoint has {spread['checkpoint_bytes'] / 1e6:.1f} MB"
    )
    for name, variant in ("random", market), ("nearest", among_neighbours(market)):
        share = cut_share(variant, MANY_WORKERS)
        total = MILLION * PARTNERS / 2 * share * per_link
        print(
            f"estimate for a million agents on {MANY_WORKERS} workers, {name} partners: {share:.0%} of links "
            f"cut, {total / 1e6:,.0f} MB a round, {total / MANY_WORKERS / 1e6:.1f} MB from each worker"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--agents", type=int, default=10_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--once", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    agents, workers = options.agents, options.workers
    if options.once:
        print(json.dumps(measure(agents, workers or None)))
        return
    if workers < 2:
        parser.error("give at least 2 workers")
    p2p.clear(community(20))  # The first run after an installation compiles the kernel.
    runs = {
        "one process, 1 thread": in_fresh_process(agents, 0, 1),
        f"one process, {workers} threads": in_fresh_process(agents, 0, workers),
        f"{workers} workers": in_fresh_process(agents, workers, 1),
    }
    table = pd.DataFrame(runs).T.infer_objects()
    single = table.iloc[0]
    shown = table[["rounds", "seconds", "outside_rounds", "ms_per_round"]].assign(
        speed_up=single.seconds / table.seconds,
        per_round=single.ms_per_round / table.ms_per_round,
        potential_gap=table.potential / single.potential - 1,
    )
    print(f"{agents} agents, {PARTNERS} partners each\n{shown.to_string(float_format='{:.3g}'.format)}")
    extrapolate(agents, runs[f"{workers} workers"])


if __name__ == "__main__":
    main()
