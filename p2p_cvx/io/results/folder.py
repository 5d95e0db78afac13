"""Writes a result as a folder, and reads it back whole."""

from __future__ import annotations

import json
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from math import nan
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.io.findings import note, refusal
from p2p_cvx.io.markets.settings import check_format
from p2p_cvx.io.options import FORMAT
from p2p_cvx.io.results.tables import plain, read_frame, read_zone, spell_zone, write_frame
from p2p_cvx.io.staging import staged, visible_entries
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.limits import check_file_size
from p2p_cvx.model.time import Horizon
from p2p_cvx.results.result import Result, check_is_result

SUMMARY, REPORT, OVERVIEW = "summary.json", "report.html", "overview.png"
_TABLES, _STATE = "tables.json", "state.npz"
_WINDOWS = "windows"
"""The folder in which a rolling run keeps its finished windows, before there is a result."""

_LABELS = ("status", "message", "method", "concept", "rounds", "currency")
_FIGURES = ("seconds", "potential", "total_cost", "max_mismatch_kw")
_OWN_KEYS = ("format", *_LABELS, *_FIGURES, "time", "warnings")


def write_result(result: Result, folder: str | os.PathLike[str], *, report: bool = True) -> None:
    """Write the result as a folder, all at once. It replaces an earlier result, and no other files.

    Args:
        report: Also write report.html.

    Raises:
        MarketError: The folder holds something other than a result.
    """
    check_is_result(result)
    path = Path(folder).expanduser()
    replaces = replaced_by_result(path)
    with staged(path, replaces=replaces, last=SUMMARY) as stage:
        tables = {
            name: {"file": file, "columns": write_frame(result.tables[name], stage / file)}
            for name, file in _file_names(result.tables).items()
        }
        _write_json(stage / _TABLES, {"tables": tables, "state": list(result.state)})
        _write_json(stage / SUMMARY, _summary(result))
        if result.state:
            np.savez(stage / _STATE, *map(_without_objects, result.state.values()))
        if report:
            _write_report(result, stage / REPORT)


def read_result(folder: str | os.PathLike[str]) -> Result:
    """The result in a folder: enough to plot it and to start warm from it. Reading runs no code from it.

    Raises:
        MarketError: The folder holds no result, a damaged one, or one of a newer format.
    """
    path = Path(folder).expanduser()
    if (summary := _summary_in(path)) is None:
        raise MarketError(f"{str(path)!r} holds no result ({SUMMARY}); name a folder that clear wrote")
    with _reading(path, _TABLES) as file:
        contents = json.loads(file.read_bytes())
        files = {name: (str(table["file"]), table["columns"]) for name, table in contents["tables"].items()}
        state_names = list(contents["state"])
    tables = {}
    for name, (table_file, columns) in files.items():
        with _reading(path, table_file) as file:
            tables[name] = read_frame(file, columns)
    state = _read_state(path, state_names)
    with _reading(path, SUMMARY):
        fields = {key: summary[key] for key in _LABELS}
        fields |= {key: nan if summary[key] is None else summary[key] for key in _FIGURES}
        return Result(
            **fields,
            time=_horizon(summary["time"]),
            tables=tables,
            details={key: value for key, value in summary.items() if key not in _OWN_KEYS},
            warnings=tuple(summary["warnings"]),
            state=state,
        )


def replaced_by_result(folder: Path) -> list[str]:
    """The files that writing a result here would replace. It refuses a folder that is not a result."""
    if all(entry.name == _WINDOWS and entry.is_dir() for entry in visible_entries(folder)):
        return []
    if _summary_in(folder) is None:
        raise MarketError(f"{str(folder)!r} is not empty, and holds no result; name a new folder")
    try:
        tables = json.loads((folder / _TABLES).read_bytes())["tables"].values()
        files = [str(table["file"]) for table in tables]
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        files = []
    return [SUMMARY, REPORT, OVERVIEW, _TABLES, _STATE, *files]


def _summary(result: Result) -> dict[str, Any]:
    if taken := [key for key in result.details if key in _OWN_KEYS]:
        raise MarketError(f"the result's details hold {taken[0]!r}, which {SUMMARY} needs; rename it")
    time = result.time
    return {
        "format": FORMAT,
        **{key: getattr(result, key) for key in (*_LABELS, *_FIGURES)},
        **result.details,
        "time": {
            "start": time.start.isoformat(),
            "zone": spell_zone(time.start),
            "steps": time.steps,
            "step_hours": time.step_hours,
        },
        "warnings": result.warnings,
    }


def _summary_in(folder: Path) -> dict[str, Any] | None:
    """The summary, if the folder is a result."""
    try:
        check_file_size(folder / SUMMARY)
        summary = json.loads((folder / SUMMARY).read_bytes())
    except MarketError:
        raise
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(summary, dict) or not {"format", "status", "method"} <= summary.keys():
        return None
    check_format(summary["format"], SUMMARY)
    return summary


def _horizon(time: dict[str, Any]) -> Horizon:
    start, zone = pd.Timestamp(time["start"]), read_zone(time["zone"])
    return Horizon(time["steps"], time["step_hours"], start if zone is None else start.tz_convert(zone))


def _file_names(tables: Iterable[str]) -> dict[str, str]:
    """A table's name may hold a user's carrier. Each file stays in the folder, and is unique in any case."""
    files: dict[str, str] = {}
    for name in tables:
        folder, slash, rest = name.partition("/")
        parts = (folder, rest) if slash and folder == "schedules" else (name,)
        stem = "/".join(re.sub(r"[^\w-]", "_", part)[:100] or "_" for part in parts)
        while f"{stem}.csv".casefold() in map(str.casefold, files.values()):
            stem += "_"
        files[name] = f"{stem}.csv"
    return files


def _write_json(path: Path, content: dict[str, Any]) -> None:
    path.write_text(json.dumps(plain(content), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def _without_objects(values: np.ndarray) -> np.ndarray:
    """NumPy would pickle an array of objects. Those of a state are names."""
    values = np.asarray(values)
    return values.astype(str) if values.dtype.hasobject else values


def _write_report(result: Result, path: Path) -> None:
    try:
        from p2p_cvx.plots.report import write_report

        write_report(result, path)
    except OSError:
        raise
    except Exception as error:  # a figure that fails must not cost the user the tables
        path.unlink(missing_ok=True)
        note(f"{REPORT} could not be drawn ({type(error).__name__}: {error}); the tables are written")


def _read_state(folder: Path, names: list[str]) -> dict[str, np.ndarray]:
    if not names:
        return {}
    with _reading(folder, _STATE) as file, np.load(file, allow_pickle=False) as arrays:
        check_file_size(file, sum(member.file_size for member in arrays.zip.infolist()))
        return {name: arrays[f"arr_{position}"] for position, name in enumerate(names)}


@contextmanager
def _reading(folder: Path, name: str) -> Iterator[Path]:
    file = folder / name
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise refusal(_TABLES, f"it names {name!r}, outside the result's folder; write the result again")
    try:
        check_file_size(file)
        yield file
    except MarketError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        Warning,
        zipfile.BadZipFile,
    ) as error:
        raise refusal(
            name, f"it is missing or damaged ({error}); restore it, or clear the market again"
        ) from error
