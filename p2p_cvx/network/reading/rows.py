"""Rows and columns of a net's tables, read with care: a column may be missing, or hold anything."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from p2p_cvx.model.wording import some


def names_of(table: pd.DataFrame) -> list[str]:
    """Each row's name as text, empty where it has none."""
    names = table["name"] if "name" in table else [None] * len(table)
    return ["" if pd.isna(name) is True else as_text(name) for name in names]


def as_text(name: object) -> str:
    return str(int(name)) if isinstance(name, float) and name.is_integer() else str(name).strip()


def in_service(net: Any, kind: str) -> pd.DataFrame:
    """The rows that are not out of service."""
    table = net.get(kind)
    if not isinstance(table, pd.DataFrame):
        return pd.DataFrame()
    return table[flags(table, "in_service", default=True)]


def cells(table: pd.DataFrame, column: str) -> pd.Series:
    """A column as Python objects, with None for a missing cell."""
    values = table[column].astype(object) if column in table else pd.Series(None, table.index, object)
    return values.where(values.notna(), None)


def flags(table: pd.DataFrame, column: str, *, default: bool = False) -> pd.Series:
    """A column as booleans, with the default for any cell that is none."""
    if column in table and table[column].dtype == bool:
        return table[column]
    return ~cells(table, column).isin([False]) if default else cells(table, column).isin([True])


def numbers(table: pd.DataFrame, column: str) -> pd.Series:
    """A column as floats, with NaN for anything else."""
    if column not in table:
        return pd.Series(np.nan, table.index)
    if table[column].dtype in (float, int):
        return table[column].astype(float)
    values = cells(table, column)
    return pd.to_numeric(values.where(values.map(np.isscalar).astype(bool)), errors="coerce").astype(float)


def said_of(kind: str, table: pd.DataFrame, remark: str) -> list[str]:
    """One sentence about these rows, or none if there are none."""
    names = zip(names_of(table), table.index, strict=True)
    listed = some(repr(name) if name else str(index) for name, index in names)
    return [f"{kind} {listed} {remark}"] if len(table) else []
