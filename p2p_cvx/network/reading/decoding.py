"""From pandapower's JSON to tables, numbers and curves, through an allow-list of types.

pandapower writes an object as {"_module": ..., "_class": ..., "_object": ...}, often with more JSON in a
string. Those names only ever select one of the builders here, and any other object becomes None.
"""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np
import pandas as pd

MAX_DEPTH = 50  # through strings too; a net's own deepest entries, coordinates and curves, lie at about 10
MAX_COLUMNS = 20_000  # more than a spreadsheet has; a column takes a thousand times the memory of its name
MAX_CURVE_POINTS = 1000  # a curve has a point for each tap, and a spline's memory can grow with their square

NET = "pandapower.auxiliary.pandapowerNet"
TABLE = re.compile(r"pandas(\.core\.frame)?\.DataFrame")
SERIES = re.compile(r"pandas(\.core\.series)?\.Series")
CURVE = re.compile(r"pandapower\.control\.util\.characteristic\.((Spline|LogSpline)?Characteristic)")
NUMBER = re.compile(r"numpy\.(u?int(8|16|32|64)|float(16|32|64))")
# Any other dtype stays `object`. One such as "U999999999" would claim gigabytes for each cell.
DTYPE = re.compile(r"(u?int|U?Int)(8|16|32|64)|[fF]loat(32|64)|bool|boolean|string")
COLLECTIONS = {"builtins.tuple": tuple, "builtins.set": set, "builtins.frozenset": frozenset}
POINTS = ("x_vals", "y_vals", "_x_vals", "_y_vals")
CURVE_FIELDS = (*POINTS, "index", "interpolator_kind", "kwargs", "kind", "fill_value")


def decode_net(text: bytes) -> Any:
    """What a net's file holds: a dict of its tables and settings, if it is one."""
    data = json.loads(text)
    if isinstance(data, dict) and _kind(data) == NET:
        data = _parsed(data["_object"])
    return _decode(data, 0)


def _kind(item: dict[str, Any]) -> str | None:
    return f"{item['_module']}.{item['_class']}" if "_module" in item and "_class" in item else None


def _parsed(content: Any) -> Any:
    return json.loads(content) if isinstance(content, str) else content


def _decode(item: Any, depth: int) -> Any:
    if depth > MAX_DEPTH:
        raise ValueError(f"it is nested more than {MAX_DEPTH} deep")
    if isinstance(item, list):
        is_flat = {list, dict}.isdisjoint(map(type, item))  # as the rows of a year's profiles are
        return item if is_flat else [_decode(entry, depth + 1) for entry in item]
    if not isinstance(item, dict):
        return item
    if (kind := _kind(item)) is None:
        return {key: _decode(value, depth + 1) for key, value in item.items()}
    return _build(kind, item, depth + 1)


def _build(kind: str, item: dict[str, Any], depth: int) -> Any:
    content = item.get("_object")
    if TABLE.fullmatch(kind):
        return _table(_fields(content, depth), item)
    if SERIES.fullmatch(kind):
        return _series(_fields(content, depth), item)
    if curve := CURVE.fullmatch(kind):
        return _curve(curve[1], _fields(content, depth))
    if kind in COLLECTIONS:
        return COLLECTIONS[kind](_listed(_decode(content, depth)))
    if kind == "numpy.array":
        return _array(_listed(_decode(content, depth)))
    if kind in ("numpy.bool", "numpy.bool_"):
        return content in (True, "true")
    if number := NUMBER.fullmatch(kind):
        return np.dtype(number[1]).type(int(content) if "int" in kind else float(content))  # type: ignore[arg-type]
    return complex(str(content)) if kind == "builtins.complex" else None


def _fields(content: Any, depth: int) -> dict[str, Any]:
    fields = _decode(_parsed(content), depth)
    if not isinstance(fields, dict):
        raise ValueError("a table or curve in it is no JSON object")
    return fields


def _listed(content: Any) -> list[Any]:
    if not isinstance(content, list):
        raise ValueError("a list is missing from a table or array in it")
    return content


def _array(entries: list[Any]) -> np.ndarray:
    """Text stays in Python objects, since NumPy would pad every entry to the longest."""
    if all(isinstance(entry, int | float | np.number) for entry in entries):
        return np.array(entries)
    return _objects(entries)


def _objects(entries: Any) -> np.ndarray:
    return np.fromiter(entries, object, len(entries))


def _table(fields: dict[str, Any], options: dict[str, Any]) -> pd.DataFrame:
    if options.get("orient") == "split":
        names, index, rows = (_listed(fields[part]) for part in ("columns", "index", "data"))
        if len(rows) != len(index) or any(len(_listed(row)) != len(names) for row in rows):
            raise ValueError("a table in it has rows that do not match its index and columns")
        columns = list(zip(*rows, strict=True)) if rows else [()] * len(names)
        table = _assembled(names, index, columns, options.get("dtype"))
    else:
        table = table_of_columns(fields, options.get("dtype"))
    for axis, key in ((table.index, "index_name"), (table.columns, "column_name")):
        axis.name = options[key] if isinstance(options.get(key), str) else None
    return table


def table_of_columns(columns: dict[str, Any], dtypes: Any = None) -> pd.DataFrame:
    """A table from {column: {row: cell}}, as older files hold them."""
    rows: Any = next(iter(columns.values()), {})
    if not all(isinstance(cells, dict) and cells.keys() == rows.keys() for cells in columns.values()):
        raise ValueError("a table in it has columns that do not share their rows")
    index = [int(row) if row.removeprefix("-").isdecimal() else row for row in rows]
    return _assembled(
        list(columns), index, [[cells[row] for row in rows] for cells in columns.values()], dtypes
    )


def _assembled(names: list[Any], index: list[Any], columns: list[Any], dtypes: Any) -> pd.DataFrame:
    if len(names) > MAX_COLUMNS:
        raise ValueError(f"a table in it has more than {MAX_COLUMNS:,} columns")
    dtypes = dict(dtypes) if isinstance(dtypes, dict) else {}
    typed = [_column(cells, dtypes.pop(name, None)) for name, cells in zip(names, columns, strict=True)]
    table = pd.DataFrame(dict(enumerate(typed)), index=range(len(index)))
    table.index, table.columns = _labels(index), _labels(names)
    return table


def _series(fields: dict[str, Any], options: dict[str, Any]) -> pd.Series:
    is_split = options.get("orient") == "split"
    index, cells = (fields["index"], fields["data"]) if is_split else (list(fields), list(fields.values()))
    return _column(_listed(cells), options.get("dtype")).set_axis(_labels(_listed(index)))


def _labels(labels: list[Any]) -> pd.Index:
    if not all(isinstance(label, str | int | float | None) for label in labels):
        raise ValueError("a table in it has a row or column whose label is no text or number")
    return pd.Index(labels) if labels else pd.Index([], dtype="int64")


def _column(cells: Any, dtype: Any) -> pd.Series:
    column = pd.Series(_objects(cells), dtype=object)
    if not isinstance(dtype, str):
        return column.infer_objects()
    if dtype.startswith("datetime64"):
        return pd.to_datetime(column.astype(float), unit="ms")
    if not DTYPE.fullmatch(dtype) or (dtype == "bool" and not column.isin([True, False]).all()):
        return column
    try:
        return column.astype(dtype)
    except (TypeError, ValueError):  # such as a gap among integers
        return column.infer_objects()


def _curve(name: str, fields: dict[str, Any]) -> Any:
    """Nets from before pandapower 3 give a transformer's impedance as a curve over its taps."""
    from pandapower.control.util import characteristic

    if any(len(fields.get(points, ())) > MAX_CURVE_POINTS for points in POINTS):
        return None
    known = {field: fields[field] for field in CURVE_FIELDS if field in fields}
    return getattr(characteristic, name).from_dict(known | {"_interpolator": None})
