"""HTML from templates. Everything that goes into one is escaped, so users' text stays text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache
from math import floor, isfinite, log10
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

MOST_ROWS = 12
"""Of a table in Jupyter, so that a summary fits on the screen."""


class Fact(NamedTuple):
    label: str
    value: str
    note: str = ""


class Banner(NamedTuple):
    good: bool
    headline: str
    reason: str


class Sheet(NamedTuple):
    """A table as text.

    Attributes:
        numeric: For each column, whether it holds numbers.
        left_out: How many more rows there are.
    """

    header: list[str]
    rows: list[tuple[str, ...]]
    numeric: list[bool]
    left_out: int


def summary(
    heading: str = "",
    *,
    banners: Iterable[Banner] = (),
    facts: Iterable[Fact] = (),
    warnings: Iterable[str] = (),
    sheets: Mapping[str, Sheet] | None = None,
    footer: str = "",
) -> str:
    """What Jupyter shows of an object."""
    parts = {"banners": banners, "facts": list(facts), "warnings": warnings, "sheets": sheets or {}}
    return render("display.html", heading=heading, footer=footer, **parts)


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> Environment:
    loader = PackageLoader("p2p_cvx.display")
    return Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def sheet(table: pd.DataFrame, most_rows: int) -> Sheet:
    shown = table.head(most_rows)
    columns = [[text(value) for value in shown[name].tolist()] for name in shown]
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in shown.dtypes]
    header = [str(name).replace("_", " ") for name in shown]
    return Sheet(header, list(zip(*columns, strict=True)), numeric, len(table) - len(shown))


def text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return amount(value) if isinstance(value, float) else str(value)


def amount(value: float) -> str:
    """To two decimals, as money is written."""
    return f"{round(value, 2) + 0.0:,.2f}".replace("-", "−") if isfinite(value) else "–"


def precise(value: float) -> str:
    """To three significant digits or more, for a figure that may be small."""
    if not isfinite(value) or abs(value) >= 1 or value == 0:
        return amount(value)
    return f"{value:.1e}" if abs(value) < 1e-5 else f"{value:.{2 - floor(log10(abs(value)))}f}"
