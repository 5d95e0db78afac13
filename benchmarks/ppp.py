"""Rounds of PPP and its two variants.

    python -m benchmarks.ppp --market FOLDER [--steps paper]
    python -m benchmarks.ppp --feeder ieee37 --agents 40 --seeds 3

On the authors' saved market of 40 prosumers, their standard PPP takes 6,899 rounds. Their paper reports that
inertia saves 40.8% of the rounds and over-relaxation 28.3%.
"""

import argparse
import time

import numpy as np

import p2p_cvx as p2p
from p2p_cvx.methods import InertialPpp, Ppp, RelaxedPpp

VARIANTS = (Ppp, InertialPpp, RelaxedPpp)


def rounds_on(market: p2p.Market, steps: str) -> list[int]:
    exact, rounds = p2p.clear(market, "central"), []
    for variant in VARIANTS:
        began = time.process_time()
        result = p2p.clear(market, variant(steps=steps))
        seconds, gap = time.process_time() - began, abs(result.potential / exact.potential - 1)
        print(
            f"{result.method:13} {result.status:11} {result.rounds:6} rounds {seconds:7.1f} s"
            f"  gap {gap:.0e}  mismatch {result.max_mismatch_kw:.4f} kW",
            flush=True,
        )
        rounds.append(result.rounds)
    return rounds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--market", help="a market folder, in place of seeded communities")
    parser.add_argument("--feeder", default="ieee37")
    parser.add_argument("--agents", type=int, default=40)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--steps", choices=["derived", "paper"], default="derived")
    options = parser.parse_args()
    if options.market:
        markets = [p2p.read_market(options.market)]
    else:
        markets = [
            p2p.examples.community(options.agents, seed=seed, feeder=options.feeder)
            for seed in range(options.seeds)
        ]
    mean = np.mean([rounds_on(market, options.steps) for market in markets], axis=0)
    for variant, rounds in zip(VARIANTS, mean, strict=True):
        print(f"{variant.name:13} mean {rounds:8.0f} rounds, saving {1 - rounds / mean[0]:.1%}")


if __name__ == "__main__":
    main()
