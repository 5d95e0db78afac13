"""How the few loops that NumPy cannot do fast are compiled. Numba keeps them on disk after the first run."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# These loops allocate nothing. Without `_nrt`, counting references costs more than a small block's solve.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}, "_nrt": False}


def kernel(function: Function) -> Function:
    """A loop that Python calls. Where Numba finds no folder to keep it in, each process compiles it anew."""
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Numba unpickles what its cache holds, so a temporary folder that others can write is no way out.
        return njit(**_OPTIONS)(function)


def helper(function: Function) -> Function:
    """A piece of a kernel. The kernel's cache does not notice changes to one in another file."""
    return njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


class Sparse(NamedTuple):
    """A compressed matrix."""

    starts: Any
    indices: Any
    values: Any
