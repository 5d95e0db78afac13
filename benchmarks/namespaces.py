"""A scheduler and two workers on three separate network stacks; then one worker is killed mid-run.

    sudo python -m benchmarks.namespaces [--agents 400]

It needs Linux and iproute2. The three namespaces are joined in a triangle of veth pairs, touch none of the
machine's own interfaces, and are removed at the end.
"""

from __future__ import annotations

import argparse
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import combinations

import dask
from distributed import Client

import p2p_cvx as p2p

HOSTS = {"hub": "10.77.0.1", "east": "10.77.0.2", "west": "10.77.0.3"}
SCHEDULER = f"tcp://{HOSTS['hub']}:8786"


def ip(arguments: str) -> str:
    return subprocess.run(["ip", *arguments.split()], check=True, stdout=subprocess.PIPE, text=True).stdout


@contextmanager
def triangle(prefix: str) -> Iterator[None]:
    """Each host's interfaces are named after the hosts that they lead to."""
    with ExitStack() as stack:
        for host, address in HOSTS.items():
            ip(f"netns add {prefix}{host}")
            stack.callback(ip, f"netns delete {prefix}{host}")
            ip(f"-n {prefix}{host} address add {address}/32 dev lo")
            ip(f"-n {prefix}{host} link set lo up")
        for a, b in combinations(HOSTS, 2):
            ip(f"-n {prefix}{a} link add name {b} type veth peer name {a} netns {prefix}{b}")
            for here, there in (a, b), (b, a):
                ip(f"-n {prefix}{here} link set dev {there} up")
                ip(f"-n {prefix}{here} route add {HOSTS[there]}/32 dev {there} src {HOSTS[here]}")
        yield


def python_in(namespace: str, *arguments: str) -> list[str]:
    return ["ip", "netns", "exec", namespace, sys.executable, "-m", *arguments]


@contextmanager
def daemon(prefix: str, host: str, *command: str) -> Iterator[subprocess.Popen[bytes]]:
    listening = ["--host", HOSTS[host], "--no-dashboard", "--dashboard-address", f"{HOSTS[host]}:0"]
    environment = os.environ | {"DASK_LOGGING__DISTRIBUTED": "critical", "OMP_NUM_THREADS": "1"}
    with subprocess.Popen(python_in(prefix + host, *command, *listening), env=environment) as process:
        try:
            yield process
        finally:
            process.kill()


def bytes_between_workers(prefix: str) -> int:
    counters = json.loads(ip(f"-n {prefix}east -json -statistics link show dev west"))[0]["stats64"]
    return counters["rx"]["bytes"] + counters["tx"]["bytes"]


def compare(label: str, result: p2p.Result, single: p2p.Result) -> None:
    gap = abs(result.potential / single.potential - 1)
    print(f"{label:20} {result.rounds:5} rounds, mismatch {result.max_mismatch_kw:.4f} kW, gap {gap:.1e}")
    if not (result.converged and gap <= 1e-4):
        sys.exit(f"{label}: it does not agree with one process")


def experiment(prefix: str, agents: int) -> None:
    """Runs in the hub, beside the scheduler."""
    worker = ["distributed.cli.dask_worker", SCHEDULER, "--no-nanny", "--nthreads", "1"]
    market = p2p.examples.community(agents, partners=10, seed=7)
    with (
        daemon(prefix, "hub", "distributed.cli.dask_scheduler", "--port", "8786"),
        daemon(prefix, "east", *worker),
        daemon(prefix, "west", *worker) as west,
        Client(SCHEDULER) as client,
    ):
        client.wait_for_workers(2, timeout=120)
        single = p2p.clear(market)
        compare("one process", single, single)

        spread = p2p.clear(market, scheduler=client)
        compare("two namespaces", spread, single)
        counted, carried = spread.details["bytes_per_round"], bytes_between_workers(prefix) / spread.rounds
        print(f"  bytes per round: {counted:,.0f} of numbers, {carried:,.0f} on the wire")

        with dask.config.set({"p2p-cvx.checkpoint-interval": "0.5s"}):
            halfway = single.rounds // 2
            survived = p2p.clear(
                market, scheduler=client, callback=lambda r: r.number == halfway and west.kill()
            )
        compare("one worker killed", survived, single)
        if survived.details["restarts"] != 1:
            sys.exit("the worker's death went unnoticed")
        print(f"  {survived.warnings[-1]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--agents", type=int, default=400)
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inside:
        experiment(options.inside, options.agents)
        return
    if not shutil.which("ip") or os.geteuid():
        parser.error("it needs root, and the ip command of iproute2")
    prefix = f"p2p-cvx-{os.getpid()}-"
    with triangle(prefix):
        inside = ["benchmarks.namespaces", f"--agents={options.agents}", f"--inside={prefix}"]
        sys.exit(subprocess.run(python_in(f"{prefix}hub", *inside), check=False).returncode)


if __name__ == "__main__":
    main()
