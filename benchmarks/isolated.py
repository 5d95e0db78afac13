"""Time one clearing in a process of its own, which compiles its templates and has its own peak memory."""

from __future__ import annotations

import multiprocessing
import resource
from collections.abc import Callable
from functools import partial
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
    return in_process(partial(_clear, build, earlier, options), limit) or Run()


def in_process(work: Callable[[Callable[[], None]], Any], limit: float) -> Any:
    """What `work(ready)` returns, or None if it dies or takes over `limit` seconds after it calls `ready`."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["p2p_cvx.api"])
    here, there = context.Pipe()
    process = context.Process(target=_answer, args=(there, work))
    process.start()
    there.close()
    try:
        here.recv()
        return here.recv() if here.poll(limit) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def _answer(pipe: Any, work: Callable[[Callable[[], None]], Any]) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT_GIB << 30,) * 2)
    pipe.send(work(partial(pipe.send, "ready")))


def _clear(
    build: Callable[[], p2p.Market], earlier: Any, options: dict[str, Any], ready: Callable[[], None]
) -> Run:
    clear, market = p2p.clear, build()
    load_kernels()
    start_mib = peak_mib()
    warm_start = None if earlier is None else clear(earlier(), **options)
    ready()
    result = clear(market, warm_start=warm_start, **options)
    seconds = result.seconds if result.converged else inf
    return Run(seconds, result.rounds, result.potential, result.max_mismatch_kw, start_mib, peak_mib())


def peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
