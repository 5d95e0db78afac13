"""How the few loops that NumPy cannot do fast are compiled. Numba keeps them on disk after the first run."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from zlib import crc32

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# These loops allocate nothing. Without `_nrt`, counting references costs more than a small block's solve.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}, "_nrt": False}


def kernel(function: Function) -> Function:
    """A loop that Python calls. Where Numba finds no folder to keep it in, each process compiles it anew."""
    # Numba unpickles its index before it looks at its age, and fails on a class that has since been renamed.
    with suppress(OSError):
        function.__qualname__ += f"_{crc32(Path(function.__code__.co_filename).read_bytes()):x}"
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Numba unpickles what its cache holds, so a temporary folder that others can write is no way out.
        return njit(**_OPTIONS)(function)


def helper(function: Function) -> Function:
    """A piece of a kernel. The kernel's cache does not notice changes to one in another file."""
    return njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def routine(function: Function) -> Function:
    """A long piece that a kernel calls from several places. One copy of it compiles sooner."""
    return njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


class Sparse(NamedTuple):
    """A compressed matrix."""

    starts: Any
    indices: Any
    values: Any


@helper
def row_times(matrix: Sparse, row: int, vector: Any, first: int) -> float:
    """A row times a vector that starts at the column `first`."""
    total = 0.0
    for p in range(matrix.starts[row], matrix.starts[row + 1]):
        total += matrix.values[p] * vector[matrix.indices[p] - first]
    return total


@helper
def add_row(matrix: Sparse, row: int, factor: float, vector: Any, first: int) -> None:
    """Add a multiple of a row to such a vector."""
    for p in range(matrix.starts[row], matrix.starts[row + 1]):
        vector[matrix.indices[p] - first] += matrix.values[p] * factor
