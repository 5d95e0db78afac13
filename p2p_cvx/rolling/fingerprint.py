"""A digest of everything that decides a window's result, to tell whether a saved one still holds."""

from __future__ import annotations

import dataclasses
import hashlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.device import Device
from p2p_cvx.model.network import Network


def fingerprint(*things: Any) -> str:
    """Equal things give the same text in every process."""
    digest = hashlib.sha256()
    for piece in _pieces(things):
        digest.update(piece if isinstance(piece, bytes) else piece.encode())
        digest.update(b"\0")
    return digest.hexdigest()


def net_fingerprint(network: Network | None) -> str:
    """Of the user's own net, which `fingerprint` leaves out: it is the same in every window, and large."""
    net = None if network is None else network.net
    if isinstance(net, str | Path):
        return fingerprint(Path(net).read_bytes())
    tables = {name: table for name, table in (net or {}).items() if isinstance(table, pd.DataFrame)}
    return fingerprint({name: table for name, table in tables.items() if not name.startswith(("res_", "_"))})


def _pieces(thing: Any) -> Iterator[str | bytes]:
    if isinstance(thing, str | bytes):
        yield thing
    elif isinstance(thing, Device) or (dataclasses.is_dataclass(thing) and not isinstance(thing, type)):
        yield _class_fingerprint(type(thing))
        fields = (
            [field.name for field in dataclasses.fields(thing)]
            if dataclasses.is_dataclass(thing)
            else vars(thing)
        )
        yield from _pieces(
            {name: getattr(thing, name) for name in fields if (type(thing), name) != (Network, "net")}
        )
    elif isinstance(thing, np.ndarray | pd.Series):
        values = np.asarray(thing)
        yield values.tobytes() if values.dtype.kind in "fiub" else repr(values.tolist())
    elif isinstance(thing, pd.DataFrame):
        yield thing.to_csv()
    elif isinstance(thing, Mapping):
        yield from _pieces(list(thing.items()))
    elif isinstance(thing, list | tuple | set | frozenset):
        yield str(len(thing))
        for item in sorted(thing, key=repr) if isinstance(thing, set | frozenset) else thing:
            yield from _pieces(item)
    elif isinstance(thing, FunctionType):
        held = [cell.cell_contents for cell in thing.__closure__ or ()]
        used = [thing.__globals__.get(name) for name in thing.__code__.co_names]
        numbers = [value for value in held + used if isinstance(value, int | float | str | np.ndarray)]
        yield from _pieces([thing.__code__, thing.__defaults__, numbers])
    elif isinstance(thing, CodeType):
        yield from _pieces([thing.co_code, thing.co_names, thing.co_consts])
    else:
        yield re.sub(r" at 0x[0-9a-fA-F]+", "", repr(thing))


def _class_fingerprint(cls: type) -> str:
    """Its name and, for a device, the code of its template."""
    return fingerprint(cls.__name__, getattr(cls, "model", None))
