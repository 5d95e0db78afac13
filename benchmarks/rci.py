"""RCI on the two-bus market, hour by hour, each hour warm from the one before.

    python -m benchmarks.rci [--every DAYS] [--tolerance KW] [--criterion-value CT]

Sorin, Bobo and Pinson report, on their own year of data, 298 rounds and 0.1 s an hour, and a gap of 0.03% in
sum and 4.2% at worst. Their stop allows a mismatch of about 0.1 kW.
"""

import argparse
import time
from collections.abc import Iterator
from functools import partial

import pandas as pd

import p2p_cvx as p2p


def hours(days: range, tolerance: float | None, criterion_value: float) -> Iterator[dict[str, float]]:
    result, two_buses = None, partial(p2p.examples.two_buses, criterion_value=criterion_value)
    for day in days:
        costs = p2p.clear(two_buses(first_hour=24 * day), "central").costs
        # On an island the potential is the sum of the costs, and no hour depends on another.
        for hour, exact in enumerate(costs.drop(columns="agent").groupby("time").sum().sum(axis=1)):
            market = two_buses(hours=1, first_hour=24 * day + hour)
            began = time.process_time()
            result = p2p.clear(market, "rci", tolerance=tolerance, warm_start=result)
            yield {
                "seconds": time.process_time() - began,
                "rounds": result.rounds,
                "fell_back": result.details["rci_fallback_agents"],
                "converged": result.converged,
                "error": abs(result.potential - exact),
                "size": abs(exact),
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--every", type=int, default=1, help="take only every so many days of the year")
    parser.add_argument("--tolerance", type=float)
    parser.add_argument("--criterion-value", type=float, default=1.0, help="per kWh and km")
    options = parser.parse_args()
    table = pd.DataFrame(hours(range(0, 365, options.every), options.tolerance, options.criterion_value))
    print(f"{table.converged.sum()} of {len(table)} hours converged")
    print(f"{(table.fell_back == 0).mean():.0%} of them by the paper's updates alone")
    print(f"rounds: mean {table.rounds.mean():.0f}, most {table.rounds.max()}")
    print(f"seconds an hour, compilation and tables included: {table.seconds.mean():.3f}")
    print(f"gap: {table.error.sum() / table['size'].sum():.4%} in sum")
    print(f"     {(table.error / table['size']).max():.4%} at worst")


if __name__ == "__main__":
    main()
