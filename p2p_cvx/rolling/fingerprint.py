"""A digest of everything that decides a window's result, to tell whether a saved one still holds."""

import dataclasses
import dis
import hashlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.device import Device
from p2p_cvx.model.network import Network

_DATA = int | float | str | tuple | list | dict | np.ndarray | pd.Series


def fingerprint(*things: Any) -> str:
    """Of the things and of the code that they run. Equal things give the same text in every process."""
    return _digest(_Walk(follows_code=True).pieces(things))


def same_fields(first: Device, second: Device) -> bool:
    return _digest(_Walk().pieces(first)) == _digest(_Walk().pieces(second))


def net_fingerprint(network: Network | None) -> str:
    """Of the user's own net, which `fingerprint` leaves out: it is the same in every window, and large."""
    net = None if network is None else network.net
    if isinstance(net, str | os.PathLike):
        return fingerprint(Path(net).read_bytes())
    tables = {name: table for name, table in (net or {}).items() if isinstance(table, pd.DataFrame)}
    return fingerprint({name: table for name, table in tables.items() if not name.startswith(("res_", "_"))})


def _digest(pieces: Iterable[str | bytes]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece if isinstance(piece, bytes) else piece.encode())
        digest.update(b"\0")
    return digest.hexdigest()


class _Walk:
    """Takes things apart. A class's or a function's code counts once, where it is first met."""

    def __init__(self, *, follows_code: bool = False) -> None:
        self._follows_code = follows_code
        self._met: set[object] = set()

    def pieces(self, thing: Any) -> Iterator[str | bytes]:
        if isinstance(thing, str | bytes):
            yield thing
        elif isinstance(thing, type | FunctionType):
            yield thing.__name__
            if self._follows_code and thing not in self._met:
                self._met.add(thing)
                yield from self.pieces(_members(thing) if isinstance(thing, type) else _behaviour(thing))
        elif isinstance(thing, Device) or dataclasses.is_dataclass(thing):
            yield from self.pieces([type(thing), _fields(thing)])
        elif isinstance(thing, np.ndarray | pd.Series):
            values = np.asarray(thing)
            yield values.tobytes() if values.dtype.kind in "fiub" else repr(values.tolist())
        elif isinstance(thing, pd.DataFrame):
            yield thing.to_csv()
        elif isinstance(thing, Mapping):
            yield from self.pieces(list(thing.items()))
        elif isinstance(thing, list | tuple | set | frozenset):
            yield str(len(thing))
            for item in sorted(thing, key=repr) if isinstance(thing, set | frozenset) else thing:
                yield from self.pieces(item)
        elif isinstance(thing, CodeType):
            yield from self.pieces([thing.co_code, thing.co_names, thing.co_consts])
        else:
            yield re.sub(r" at 0x[0-9a-fA-F]+", "", repr(thing))


def _fields(thing: Any) -> dict[str, Any]:
    names = (
        [field.name for field in dataclasses.fields(thing)]
        if dataclasses.is_dataclass(thing)
        else vars(thing)
    )
    return {name: getattr(thing, name) for name in names if (type(thing), name) != (Network, "net")}


def _members(cls: type) -> list[tuple[str, Any]]:
    """A device's methods and constants, inherited ones included."""
    members = [
        (name, getattr(member, "fget", getattr(member, "__func__", member)))
        for base in (cls.__mro__ if issubclass(cls, Device) else ())
        for name, member in vars(base).items()
        if not name.startswith("__")
    ]
    return [(name, member) for name, member in members if isinstance(member, _DATA | FunctionType)]


def _behaviour(function: FunctionType) -> list[Any]:
    """Its code, the data that it reads from outside, and the functions of its own file that it calls."""
    held = [cell.cell_contents for cell in function.__closure__ or ()]
    named = [function.__globals__.get(name) for name in _names(function.__code__)]
    outside = [
        value
        for value in held + named
        if isinstance(value, _DATA)
        or (isinstance(value, FunctionType) and value.__module__ == function.__module__)
    ]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, outside]


def _names(code: CodeType) -> Iterator[str]:
    """The globals that code reads, also within its comprehensions and inner functions."""
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
