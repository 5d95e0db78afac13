"""A digest of everything that decides a window's result, to tell whether a saved one still holds.

Data counts by value. The user's code counts with all that it reads, and an installed package by its version.
"""

from __future__ import annotations

import dataclasses
import hashlib
import marshal
import os
from collections.abc import Iterator, Mapping
from enum import Enum
from functools import cached_property, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, GetSetDescriptorType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp

from p2p_cvx.algorithms.method import Method
from p2p_cvx.model.device import Template
from p2p_cvx.model.network import Network
from p2p_cvx.network.reading.scripts import is_script, read_script
from p2p_cvx.rolling import inspection
from p2p_cvx.rolling.inspection import OURS, package_of

_PLAIN = frozenset({type(None), type(...), bool, int, float, complex, str, bytes})
_FLOW_RESULTS = ("res_", "_", "converged", "OPF_converged")
"""What pandapower writes into a net when it runs a flow."""


class Opaque(Exception):
    """There is no telling whether the input has changed. The text says which part, and why."""


def fingerprint(*things: Any, walk: Walk | None = None) -> str:
    """Of the things and of the code that they run. Equal things give the same text in every process.

    Args:
        walk: One for all windows of a run, which then reads our own classes only once.
    """
    walk = walk or Walk()
    try:
        walk.forget_data()
        return walk.digest(things).hex()
    except Opaque:
        raise
    except Exception as error:  # The user's objects may do anything when they are looked at.
        raise Opaque(f"looking at it raised {error!r}") from error


def same_fields(first: Template, second: Template) -> bool:
    """False also where that cannot be known."""
    try:
        return type(first) is type(second) and fingerprint(_fields(first)) == fingerprint(_fields(second))
    except Opaque:
        return False


def net_of(network: Network | None) -> Any:
    """What counts of the net. A `Network`'s fingerprint leaves it out: it is large, and never changes."""
    if network is None:
        return None
    if isinstance(network.net, str | os.PathLike):
        return read_script(path) if is_script(path := Path(network.net)) else path
    from p2p_cvx.feeders.catalogue import shared_net

    net = network.net if network.feeder is None else shared_net(network.feeder)
    if not isinstance(net, Mapping):
        return None  # The clearing refuses it.
    return type(net), {name: net[name] for name in sorted(net) if not name.startswith(_FLOW_RESULTS)}


class Walk:
    """Takes things apart, each only once."""

    def __init__(self) -> None:
        self._met: dict[int, tuple[Any, bytes]] = {}  # It holds each thing, so that no id is used twice.
        self._installed: dict[str, bool] = {}

    def digest(self, thing: Any) -> bytes:
        if type(thing) in _PLAIN:
            return _hashed(thing)
        if id(thing) not in self._met:
            self._met[id(thing)] = thing, b"a part of itself"
            parts = [part if type(part) in _PLAIN else (self.digest(part),) for part in self._parts(thing)]
            self._met[id(thing)] = thing, _hashed((type(thing).__name__, parts))
        return self._met[id(thing)][1]

    def forget_data(self) -> None:
        """Keep only our own classes, whose code takes long to read."""
        ours = (entry for entry in self._met.values() if isinstance(entry[0], type))
        self._met = {id(cls): (cls, digest) for cls, digest in ours if package_of(cls.__module__) == OURS}

    def _parts(self, thing: Any) -> Any:
        if type(thing) in (tuple, list):
            return thing
        if type(thing) is np.ndarray:
            return _of_data(thing)
        if type(thing) is dict:
            return (part for pair in thing.items() for part in pair)
        if isinstance(thing, set | frozenset):
            return sorted(map(self.digest, thing))
        if isinstance(thing, type):
            return self._of_class(thing)
        if isinstance(thing, FunctionType):
            return self._of_function(thing)
        if isinstance(thing, ModuleType):
            return self._of_module(thing, None, ())
        if isinstance(thing, Template) or dataclasses.is_dataclass(thing):
            return type(thing), *(fields := _fields(thing)), *fields.values()
        return _of_data(thing) or _of_code(thing) or _of_object(thing)

    def _is_installed(self, package: str) -> bool:
        if package not in self._installed:
            self._installed[package] = inspection.is_installed(package)
        return self._installed[package]

    def _of_class(self, cls: type) -> list[Any]:
        package, is_template = package_of(cls.__module__), issubclass(cls, Template | Method)
        if is_template and package != OURS and inspection.is_importable(cls):
            self._installed[package] = False  # A user's templates count as code wherever they lie.
        # Our own templates are followed too, since a notebook may replace one of their methods.
        if self._is_installed(package) and inspection.is_importable(cls) and not is_template:
            return [cls.__module__, cls.__qualname__, inspection.version_of(package)]
        return [cls.__name__, cls.__bases__, inspection.members(cls)]

    def _of_function(self, function: FunctionType) -> list[Any]:
        package = package_of(function.__globals__.get("__name__"))
        if self._is_installed(package):  # As a decorator's wrapper, it may hold a function of the user's.
            named = [function.__module__, function.__qualname__, inspection.version_of(package)]
            return [*named, function.__code__, inspection.held(function)]
        if outside := inspection.outside_reads(function):
            raise Opaque(f"{function.__qualname__} uses {outside[0]}")
        attributes = inspection.attributes_read(function)
        read = [
            (name, self._of_module(value, attributes, ()) if isinstance(value, ModuleType) else value)
            for find in (inspection.held, inspection.globals_read, inspection.imported)
            for name, value in find(function).items()
        ]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), read]

    def _of_module(
        self, module: ModuleType, wanted: set[str] | None, above: tuple[ModuleType, ...]
    ) -> list[Any]:
        if self._is_installed(package := package_of(module.__name__)):
            return [module.__name__, inspection.version_of(package)]
        above = (*above, module)
        return [
            (name, self._of_module(value, wanted, above) if isinstance(value, ModuleType) else value)
            for name, value in inspection.module_members(module, wanted).items()
            if not any(value is each for each in above)
        ]


def _hashed(plain: Any) -> bytes:
    """Version 2 of marshal writes equal values alike, whether or not they are the same object."""
    return hashlib.sha256(marshal.dumps(plain, 2)).digest()


def _fields(thing: Any) -> dict[str, Any]:
    """A dataclass's fields, and whatever else a user's class keeps beside them, except what it caches."""
    cls: Any = type(thing)
    names, is_ours = _declared(cls)
    if not is_ours:
        kept = getattr(thing, "__dict__", ())
        names += tuple(name for name in kept if not isinstance(getattr(cls, name, None), cached_property))
    return {name: getattr(thing, name, None) for name in names}


@lru_cache
def _declared(cls: type) -> tuple[tuple[str, ...], bool]:
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    names = tuple(field.name for field in fields if (cls, field.name) != (Network, "net"))
    return names, package_of(cls.__module__) == OURS


def _of_data(thing: Any) -> tuple[Any, ...]:
    """Arrays, tables and files, without what their classes cache. Empty for anything else."""
    if isinstance(thing, np.ma.MaskedArray):
        return thing.data, np.ma.getmaskarray(thing)
    if isinstance(thing, np.ndarray | np.generic):
        return (
            thing.dtype.str,
            repr(thing.shape),
            repr(thing.dtype.fields),
            thing.tolist() if thing.dtype.hasobject else thing.tobytes(),
        )
    if isinstance(thing, pd.DataFrame):
        return thing.index, thing.columns, [(str(kept.dtype), kept.to_numpy()) for _, kept in thing.items()]
    if isinstance(thing, pd.Series):
        return thing.index, thing.name, str(thing.dtype), thing.to_numpy()
    if isinstance(thing, pd.Index):
        values = thing.values if isinstance(thing, pd.DatetimeIndex) else thing.to_numpy()
        return list(thing.names), str(thing.dtype), values
    if isinstance(thing, pd.Timestamp):
        return thing.isoformat(), str(thing.tz)
    if sp.issparse(thing):
        return thing.shape, *sp.find(thing)
    if isinstance(thing, cp.Parameter | cp.Constant):
        return thing.shape, thing.value
    if isinstance(thing, Path):
        return (_contents(thing),)
    return ()


def _contents(path: Path) -> bytes | str:
    try:
        if path.is_file():
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").digest()
    except OSError as error:
        raise Opaque(f"{path} cannot be read ({error.strerror})") from None
    return str(path)


def _of_code(thing: Any) -> tuple[Any, ...]:
    """Compiled code, and what wraps a function. Empty for anything else."""
    if isinstance(thing, CodeType):
        names = thing.co_names, thing.co_varnames, thing.co_freevars
        return thing.co_code, thing.co_consts, thing.co_exceptiontable, thing.co_argcount, names
    if isinstance(thing, MethodType):
        return thing.__func__, thing.__self__
    if isinstance(thing, property | cached_property):
        return (thing.fget if isinstance(thing, property) else thing.func,)
    if isinstance(thing, MemberDescriptorType | GetSetDescriptorType):
        return (thing.__name__,)
    if isinstance(thing, Enum):
        return type(thing), thing.name, thing.value
    wrapped = (
        getattr(thing, "__wrapped__", None) if callable(thing) or isinstance(thing, classmethod) else None
    )
    return () if wrapped is None else (wrapped,)


def _of_object(thing: Any) -> list[Any]:
    """Any other object is what it would be pickled as. Its `repr` may hide most of it."""
    if isinstance(thing, Mapping):
        return [
            type(thing),
            dict(thing),
            getattr(thing, "default_factory", None),
            getattr(thing, "__dict__", None),
        ]
    try:
        reduced = thing.__reduce_ex__(4)
    except Exception:  # Each class refuses in its own way.
        if isinstance(thing, np.ufunc):
            return [thing.__name__]
        raise Opaque(f"the input holds a {type(thing).__name__}, whose contents cannot be read") from None
    if isinstance(reduced, str):
        return [type(thing), getattr(thing, "__module__", None), reduced]
    return [
        list(part) if place > 2 and isinstance(part, Iterator) else part for place, part in enumerate(reduced)
    ]
