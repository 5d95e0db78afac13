"""Finished windows on disk, exact to the last bit, so that a resumed run gives the same result.

A window is one NumPy archive, written whole or not at all, and read without unpickling anything.
"""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.limits import check_file_size
from p2p_cvx.model.market import Market
from p2p_cvx.model.network import Network
from p2p_cvx.results.result import Result
from p2p_cvx.rolling.fingerprint import Opaque, fingerprint, net_of
from p2p_cvx.version import __version__

_SCALARS = (
    "status",
    "message",
    "method",
    "concept",
    "rounds",
    "seconds",
    "potential",
    "total_cost",
    "max_mismatch_kw",
)
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    KeyError,
    TypeError,
    AttributeError,
    RecursionError,
    zipfile.BadZipFile,
    zlib.error,
)
OTHER_RELEASE = "the folder held windows of another release, which were cleared again"
FORMAT = 2
"""Windows of the first format have no such number. Their key left out some of the input."""


class CannotSave(MarketError):
    """The folder takes no more files, so it would take no result either."""


class Store:
    """A folder of windows. With no folder, nothing is kept.

    Each window is saved under a key: the fingerprint of its own input and of all that came before it.

    Attributes:
        warnings: Why saved windows were not used, unless their input had changed.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._key = folder, ""
        self.warnings: list[str] = []
        if folder is not None:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise MarketError(
                    f"cannot create {folder}: {error.strerror}; choose another folder"
                ) from None

    def begin(self, network: Network | None, *settings: Any) -> None:
        """Start the keys from what all windows share."""
        if self._folder is not None:
            self._extend_key(__version__, net_of(network), settings)

    def go_on(self, result: Result) -> None:
        """Make the later keys depend on how the current window turned out."""
        self._extend_key(result.total_cost)

    def save(self, number: int, result: Result) -> None:
        """Keep the window that `load` was last asked for."""
        if self._folder is None:
            return
        arrays = {f"state/{name}": values for name, values in result.state.items()}
        index = {
            "key": self._key,
            "release": [__version__, FORMAT],
            "scalars": {name: getattr(result, name) for name in _SCALARS},
            "details": dict(result.details),
            "warnings": result.warnings,
            "tables": {name: _packed(table, arrays) for name, table in result.tables.items()},
        }
        arrays["index"] = np.frombuffer(json.dumps(index, default=lambda n: n.item()).encode(), np.uint8)
        path = _path(self._folder, number)
        unfinished = path.with_suffix(".part")
        try:
            with unfinished.open("wb") as file:
                np.savez_compressed(file, allow_pickle=False, **arrays)
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(path)
        except OSError as error:
            raise CannotSave(
                f"cannot write {path}: {error.strerror}; put that right and run again to resume"
            ) from None

    def load(self, number: int, inputs: Any, market: Market) -> Result | None:
        """The window, unless it is missing, damaged, or was cleared from other inputs."""
        self._extend_key(inputs)
        if self._folder is None:
            return None
        path = _path(self._folder, number)
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                check_file_size(path, sum(member.file_size for member in arrays.zip.infolist()))
                index = json.loads(arrays["index"].tobytes())
                if index.get("release") != [__version__, FORMAT] and OTHER_RELEASE not in self.warnings:
                    self.warnings.append(OTHER_RELEASE)
                return _result(index, arrays, market) if index["key"] == self._key else None
        except _DAMAGE:
            return None

    def _extend_key(self, *inputs: Any) -> None:
        if self._folder is None:
            return
        try:
            self._key = fingerprint(self._key, inputs)
        except Opaque as reason:
            self._folder = None
            self.warnings.append(
                "this run cannot be resumed, since there is no telling whether its input has changed: "
                f"{reason}; read such data before the run, and give it as numbers or arrays"
            )


def _path(folder: Path, number: int) -> Path:
    return folder / f"{number:05}.npz"


def _result(index: dict[str, Any], arrays: Any, market: Market) -> Result:
    return Result(
        **index["scalars"],
        time=market.time,
        currency=market.currency,
        market=market,
        details=index["details"],
        warnings=tuple(index["warnings"]),
        state={name.removeprefix("state/"): arrays[name] for name in arrays if name.startswith("state/")},
        tables={
            name: pd.DataFrame(
                {column: _unpacked(entry, arrays, market) for column, entry in columns.items()}
            )
            for name, columns in index["tables"].items()
        },
    )


def _packed(table: pd.DataFrame, arrays: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Put the columns in `arrays`, and say where each is. Text is stored as codes for a list of words."""
    columns: dict[str, dict[str, Any]] = {}
    for name, column in table.items():
        place = str(len(arrays))
        entry: dict[str, Any] = {"array": place}
        columns[name] = entry
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            arrays[place], entry["zoned"] = column.dt.tz_convert(None).to_numpy(), True
        elif column.dtype.kind == "O":
            arrays[place], words = pd.factorize(column.to_numpy(object), use_na_sentinel=False)
            entry["words"] = words.tolist()
        else:
            arrays[place] = column.to_numpy()
    return columns


def _unpacked(entry: dict[str, Any], arrays: Any, market: Market) -> Any:
    values = arrays[entry["array"]]
    if "words" in entry:
        return np.array(entry["words"], dtype=object)[values]
    return pd.DatetimeIndex(values, tz="UTC").tz_convert(market.time.start.tz) if "zoned" in entry else values
