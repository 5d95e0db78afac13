"""Share compiled loops among the cores."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Answer = TypeVar("Answer")


def in_threads(function: Callable[..., Answer], calls: Sequence[tuple[Any, ...]]) -> list[Answer]:
    """The function's answer for each tuple of arguments."""
    if len(calls) == 1:
        return [function(*calls[0])]
    return list(_threads(os.getpid()).map(lambda arguments: function(*arguments), calls))


def cores() -> int:
    """The cores that we may use. OMP_NUM_THREADS limits them, as it does NumPy's."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(available, int(limit)) if limit.isdigit() else available


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our dense products are small, and idle BLAS threads spin, which takes the cores from other work."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


_thread_pools = cache(ThreadpoolController)


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """One pool per process, since a forked child inherits none of the threads."""
    return ThreadPoolExecutor(cores(), thread_name_prefix=f"p2p-cvx-{process}")
