"""Ceilings on the size of a market, checked before memory is spent. Environment variables raise them."""

from __future__ import annotations

import os
from pathlib import Path

from p2p_cvx.model.errors import MarketError

LIMITS = {
    "agents": 200_000,
    "links": 2_000_000,
    "steps": 2_000_000,
    "values": 500_000_000,
    "file_mb": 4_000,
    "settings_mb": 20,
    "cells": 20_000_000,
    "columns": 1_000_000,
    "row_mb": 50,
}


def check_limit(name: str, count: float, what: str, cure: str = "") -> None:
    """Raise a `MarketError` if `count` is above the limit `name`. `what` says what was counted."""
    variable = f"P2P_CVX_MAX_{name.upper()}"
    setting = os.environ.get(variable) or LIMITS[name]
    try:
        limit = float(setting)
    except ValueError:
        raise MarketError(f"the environment variable {variable} is {setting!r}; give a number") from None
    if count > limit:
        first = f"{cure}, or " if cure else ""
        raise MarketError(
            f"{what}, above the limit of {limit:,.10g}; {first}raise the environment variable {variable}"
        )


def check_link_count(count: int) -> None:
    """Refuse more links than the limit, before any is made."""
    cure = "link fewer pairs (links.csv, random_links, nearest_links)"
    check_limit("links", count, f"the market would have {count:,} links", cure)


def check_file_size(path: Path, size: int | None = None) -> None:
    """Refuse a file above the limit. `size` is its unpacked size in bytes, if it is an archive."""
    megabytes = (path.stat().st_size if size is None else size) / 1e6
    check_limit("file_mb", megabytes, f"{path.name} holds {megabytes:,.1f} MB")
