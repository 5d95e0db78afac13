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
from p2p_cvx.model.market import Market
from p2p_cvx.results.result import Result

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


class Store:
    """A folder of windows. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        if folder is not None:
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise MarketError(
                    f"cannot create {folder}: {error.strerror}; choose another folder"
                ) from None

    def save(self, number: int, key: str, result: Result) -> None:
        if self._folder is None:
            return
        arrays = {f"state/{name}": values for name, values in result.state.items()}
        index = {
            "key": key,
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
            raise MarketError(
                f"cannot write {path}: {error.strerror}; put that right and run again to resume"
            ) from None

    def load(self, number: int, key: str, market: Market) -> Result | None:
        """The window, unless it is missing, damaged, or was cleared from other input."""
        if self._folder is None:
            return None
        try:
            with _path(self._folder, number).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                index = json.loads(arrays["index"].tobytes())
                return _result(index, arrays, market) if index["key"] == key else None
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile, zlib.error):
            return None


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
