"""Fields that hold a vector or a matrix. They are nested tuples, so that equal devices compile once."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

Vector: TypeAlias = tuple[float, ...]
Matrix: TypeAlias = tuple[Vector, ...]


def freeze(device: object, *names: str) -> None:
    """Turn these fields' lists and arrays into tuples. What is not numbers is left for `shape_problems`."""
    for name in names:
        if isinstance(value := getattr(device, name), list | tuple | np.ndarray):
            with suppress(TypeError, ValueError):
                numbers: Any = np.ma.array(value, dtype=float).filled(np.nan)  # A masked value is missing.
                object.__setattr__(device, name, nested_tuples(numbers.tolist()))


def shape_problems(
    device: object, name: str, shape: tuple[int | None, ...], wanted: str, *, finite: bool = True
) -> Iterator[tuple[str, str]]:
    """A fault unless the field is None or numbers of this shape, in which None is any length."""
    if (value := getattr(device, name)) is None:
        return
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    fits = numbers.ndim == len(shape) and all(
        n in (None, m) for n, m in zip(shape, numbers.shape, strict=True)
    )
    valid = np.isfinite(numbers) if finite else ~np.isnan(numbers)
    if not (fits and numbers.size and valid.all()):
        yield name, f"{name} is {value!r}; give numbers, {wanted}"


def nested_tuples(values: Any) -> Any:
    return tuple(map(nested_tuples, values)) if isinstance(values, list) else values
