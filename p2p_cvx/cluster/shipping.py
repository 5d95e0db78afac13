"""Pickle for workers that do not have the user's files."""

from __future__ import annotations

import dataclasses
import io
import pickle
import pkgutil
import site
import sys
import sysconfig
import threading
import types
import typing
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

from p2p_cvx.model.errors import MarketError, Problem

COMPILING = threading.Lock()
"""CVXPY is not safe in threads, and a worker may have several tasks at once."""
_REGISTRY = threading.Lock()


def pack(value: object) -> bytes:
    """Classes and functions from a notebook, a script or any file that is not installed go as their code."""
    stream = io.BytesIO()
    pickler = _Pickler(stream)
    with _REGISTRY:
        try:
            pickler.dump(value)
            pickler.dump({cls: _annotations(cls) for cls in pickler.dataclasses})
        except (pickle.PicklingError, TypeError, AttributeError) as fault:
            raise MarketError(
                f"something cannot be sent to the workers ({fault}); keep open files, locks and connections "
                "out of devices, methods and the globals that they use"
            ) from fault
        finally:
            for module in pickler.registered:
                cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


def unpack(data: bytes) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(data))
    value = unpickler.load()
    # An annotation written as text needs its module to be read, and the module has stayed behind.
    for cls, hints in unpickler.load().items():
        for field in dataclasses.fields(cls):
            field.type = hints.get(field.name, field.type)
    return value


def by_name(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as a Dask task that the scheduler can unpickle without importing this package."""
    name = f"{function.__module__}:{function.__qualname__}"
    return lambda *arguments: pkgutil.resolve_name(name)(*arguments)


def portable(error: BaseException) -> BaseException:
    """The error as the client can unpickle it, without the worker's copies of the user's objects."""
    if isinstance(error, MarketError):
        return type(error)(Problem(problem.message, problem.where) for problem in error.problems)
    try:
        if not _is_users(sys.modules.get(type(error).__module__)):
            return typing.cast(BaseException, pickle.loads(pickle.dumps(error)))
    except Exception:
        pass
    return RuntimeError(f"{type(error).__name__}: {error}")


class _Pickler(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.registered: list[types.ModuleType] = []
        self.dataclasses: list[type] = []

    def reducer_override(self, value: Any) -> Any:
        if value is dataclasses.MISSING:  # A copy would pass for a field's default.
            return getattr, (dataclasses, "MISSING")
        if isinstance(value, (type, types.FunctionType, types.ModuleType)):
            module = value if isinstance(value, types.ModuleType) else sys.modules.get(value.__module__)
            if module is not None and _is_users(module):
                self._by_value(module, value)
        return super().reducer_override(value)

    def _by_value(self, module: types.ModuleType, value: object) -> None:
        if isinstance(value, type) and dataclasses.is_dataclass(value):
            self.dataclasses.append(value)
        name = module.__name__
        if name in sys.modules and name not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self.registered.append(module)


def _annotations(cls: type) -> dict[str, Any]:
    with suppress(NameError, AttributeError, TypeError):
        return typing.get_type_hints(cls, include_extras=True)
    return {}


def _is_users(module: types.ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return isinstance(file, str) and file.endswith(".py") and not _is_installed(file)


@cache
def _is_installed(file: str) -> bool:
    path = Path(file).resolve()
    homes = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    return any(path.is_relative_to(Path(home).resolve()) for home in [*homes, str(Path(__file__).parents[1])])
