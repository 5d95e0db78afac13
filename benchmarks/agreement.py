"""The default method against `central` on random markets: python -m benchmarks.agreement [--count N]

The kinds are those of the tests' own generators, and communities with each of the users' devices here.
"""

from __future__ import annotations

import argparse

import numpy as np

import p2p_cvx as p2p
from benchmarks import families
from tests.clearing.markets import random_market
from tests.pools.markets import random_hybrid
from tests.terms.markets import random_market as with_terms

FIRST_SEED, GAP = 1000, 1e-4
DEVICES = "comfort", "engine", "inverter", "wind", "washer", "plant", "building", "building_in_joules"
CONCEPTS = "nash", "wardrop", "social"


def with_own_devices(seed):
    device, rng = getattr(families, DEVICES[seed % len(DEVICES)]), np.random.default_rng(seed)
    return families.equipped(device, int(rng.integers(3, 9)), seed=seed, steps=12, step_hours=2)


KINDS = {
    "built-in devices, in any units": random_market,
    "pools and links": random_hybrid,
    "terms": with_terms,
    "users' devices": with_own_devices,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100, help="markets of each kind")
    seeds = range(FIRST_SEED, FIRST_SEED + parser.parse_args().count)
    for kind, build in KINDS.items():
        gaps, rounds, faults = [], [], []
        for seed in seeds:
            market, concept = build(seed), CONCEPTS[seed % len(CONCEPTS)]
            ours, exact = (p2p.clear(market, method, concept=concept) for method in ("admm", "central"))
            if exact.converged:
                gaps.append(abs(ours.potential / exact.potential - 1))
                rounds.append(ours.rounds)
            if ours.status != exact.status or (exact.converged and not gaps[-1] <= GAP):
                faults.append(f"{seed} ({ours.status}, {ours.potential:.8g} against {exact.potential:.8g})")
        print(
            f"{kind}: {len(gaps)} of {len(seeds)} are feasible; worst gap {max(gaps):.0e};",
            f"median rounds {np.median(rounds):.0f}, most {max(rounds)};",
            f"faults: {', '.join(faults) or 'none'}",
            flush=True,
        )


if __name__ == "__main__":
    main()
