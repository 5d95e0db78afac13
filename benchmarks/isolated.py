"""Time one clearing in a process of its own, which compiles its templates and has its own peak memory."""

from __future__ import annotations

import multiprocessing
import resource
from collections.abc import Callable
from math import inf, nan
from typing import Any, NamedTuple

import p2p_cvx as p2p
from p2p_cvx.algorithms.startup import load_kernels

MEMORY_LIMIT_GIB = 12


class Run(NamedTuple):
    """`seconds` is infinite if the run did not converge within its limits."""

    seconds: float = inf
    rounds: int = 0
    potential: float = nan
    mismatch_kw: float = nan
    start_mib: float = nan
    peak_mib: float = nan


def timed(build: Callable[[], p2p.Market], *, limit: float = 600, earlier: Any = None, **options: Any) -> Run:
    """Clear `build()`. `earlier` builds a market that is cleared first, untimed, as the warm start."""
    context = multiprocessing.get_context("spawn")
    here, there = context.Pipe()
    process = context.Process(target=_clear, args=(there, build, earlier, options))
    process.start()
    there.close()
    try:
        here.recv()
        return here.recv() if here.poll(limit) else Run()
    except EOFError:
        return Run()
    finally:
        process.kill()
        process.join()


def _clear(pipe: Any, build: Callable[[], p2p.Market], earlier: Any, options: dict[str, Any]) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT_GIB << 30,) * 2)
    clear, market = p2p.clear, build()
    load_kernels()
    start_mib = _peak_mib()
    warm_start = None if earlier is None else clear(earlier(), **options)
    pipe.send("ready")
    result = clear(market, warm_start=warm_start, **options)
    seconds = result.seconds if result.converged else inf
    pipe.send(Run(seconds, result.rounds, result.potential, result.max_mismatch_kw, start_mib, _peak_mib()))


def _peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
