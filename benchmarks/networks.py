"""Stressed markets on real nets: safety by `runpp`, rounds, time, and the error of the uncorrected model.

python -m benchmarks.networks [NET ...]
python -m benchmarks.networks --large
python -m benchmarks.networks --infeasible
"""

import argparse
import dataclasses
import resource
import time

import numpy as np

import p2p_cvx as p2p
from tests.network.nets import extremes, stressed

NETS = [
    "ieee33",
    "ieee37",
    "ieee123",
    "ieee123-meshed",
    "cigre_lv",
    "cigre_mv",
    "mv_oberrhein",
    "1-LV-rural2--0-sw",
    "1-MV-rural--0-sw",
]
COLUMNS = (
    "Net | Too much | Loading, % | Voltages, pu | Gap | Rounds | Without limits | Seconds | Central "
    "| Uncorrected error: loading, voltage | Losses: linear, quadratic"
)


def timed(market, method):
    began = time.process_time()
    result = p2p.clear(market, method)
    if not result.converged:
        raise SystemExit(f"{method}: {result.message}")
    return result, time.process_time() - began


def changed(market, **options):
    return market.replace(network=dataclasses.replace(market.network, **options))


def model_errors(market):
    """The linear model's worst errors in loading and voltage, and the loss models' in the day's losses."""
    result = p2p.clear(changed(market, ac_correction=False), "central")
    loading = (result.loading.loading_percent - result.loading.linear_loading_percent).abs().max()
    voltage = (result.voltages.voltage_pu - result.voltages.linear_voltage_pu).abs().max()
    lost = result.losses.drop(columns="time").sum()
    linear, quadratic = lost.linear_kw / lost.ac_kw - 1, lost.quadratic_kw / lost.ac_kw - 1
    return f"{loading:.1f}, {voltage:.4f} | {linear:+.0%}, {quadratic:+.0%}"


def row(name, net, stress):
    market = stressed(net, stress, agents=20, steps=12)
    (result, seconds), (exact, central_seconds) = timed(market, "admm"), timed(market, "central")
    free, _ = timed(changed(market, limits="off"), "admm")
    loading, low, high = extremes(market, result)
    print(
        f"| {name} | {stress} | {loading:.2f} | {low:.4f} to {high:.4f} "
        f"| {abs(result.potential / exact.potential - 1):.0e} | {result.rounds} | {free.rounds} "
        f"| {seconds:.1f} | {central_seconds:.1f} | {model_errors(market)} |",
        flush=True,
    )
    return result.rounds / free.rounds


def large():
    net = p2p.feeders.load("lv_schutterwald")
    for stress in ("solar", "charging"):
        market = stressed(
            net, stress, agents=200, steps=24, min_voltage_pu=0.9
        )  # its sources are at 0.965 pu
        result, seconds = timed(market, "admm")
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"{len(net.bus)} buses, 200 agents, 24 steps, too much {stress}: {result.rounds} rounds, "
            f"{seconds:.0f} s, {peak:.2f} GiB; loading and voltages {np.round(extremes(market, result), 4)}",
            flush=True,
        )


def infeasible():
    """The same net, where each charger needs more energy than the lines can bring in time."""
    net = p2p.feeders.load("lv_schutterwald")
    feasible = stressed(net, "charging", agents=200, steps=24, min_voltage_pu=0.9)
    seconds = timed(feasible, "admm")[1]
    for label, replacement in ("a fixed load", must_charge), ("a store that must fill", must_fill):
        agents = [dataclasses.replace(a, devices=[*map(replacement, a.devices)]) for a in feasible.agents]
        began, result = time.process_time(), p2p.clear(feasible.replace(agents=agents))
        print(
            f"{label}: {result.status} after {result.rounds} rounds,",
            f"in {(time.process_time() - began) / seconds:.2f}",
            f"times the {seconds:.1f} s of the feasible market\n  {result.message}",
            flush=True,
        )


def must_charge(device):
    is_charger = isinstance(device, p2p.FlexibleLoad)
    return dataclasses.replace(device, min_kw=0.6 * device.max_kw) if is_charger else device


def must_fill(device):
    if not isinstance(device, p2p.FlexibleLoad):
        return device
    kw = float(np.max(device.max_kw))
    return p2p.Battery(capacity_kwh=12 * kw, initial_kwh=0, final_kwh=12 * kw, charge_kw=kw, discharge_kw=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nets", nargs="*", default=NETS)
    parser.add_argument("--large", action="store_true", help="3,000 buses, 200 agents and 24 steps")
    parser.add_argument("--infeasible", action="store_true", help="that market, and two with no solution")
    options = parser.parse_args()
    p2p.clear(p2p.examples.neighbours())  # loads the solver's compiled code
    if options.large or options.infeasible:
        return large() if options.large else infeasible()
    print(f"| {COLUMNS} |\n{'|---' * (COLUMNS.count('|') + 1)}|")
    ratios = []
    for name in options.nets:
        net = p2p.feeders.load(name)
        net.pop("profiles", None)
        ratios += [row(name, net, stress) for stress in ("solar", "charging")]
    print(f"Holding the limits takes a median of {np.median(ratios):.1f} times the rounds.")
    return None


if __name__ == "__main__":
    main()
