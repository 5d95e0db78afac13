"""Warnings about a net's limits that cannot be read, and about set points beyond their own bounds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from p2p_cvx.network.reading.rows import cells, flags, in_service, numbers, said_of

SET_POINTS = {
    "load": ("p_mw", "q_mvar"),
    "sgen": ("p_mw", "q_mvar"),
    "storage": ("p_mw", "q_mvar"),
    "gen": ("p_mw", "vm_pu"),
    "dcline": ("p_mw",),
}
ROUNDING = 1e-6  # in MW or pu; a set point that is this far beyond its bound lies on it
NO_LIMIT_PU = 2  # pandapower fills in 0 and 2 pu for a bus without limits


def unusable_limits(net: Any) -> Iterator[str]:
    """Limits for which the default is held instead, such as a voltage in percent."""
    buses = in_service(net, "bus")
    low, high = numbers(buses, "min_vm_pu"), numbers(buses, "max_vm_pu")
    usable = {
        ("bus", "min_vm_pu"): (low >= 0) & (low < NO_LIMIT_PU),
        ("bus", "max_vm_pu"): (high > 0) & (high <= NO_LIMIT_PU),
    }
    for kind in ("line", "trafo", "trafo3w", "switch"):
        percent = numbers(in_service(net, kind), "max_loading_percent")
        usable[kind, "max_loading_percent"] = (percent > 0) & np.isfinite(percent)
    for (kind, column), is_usable in usable.items():
        table = in_service(net, kind)
        remark = f"has a {column} that is no usable limit, and counts as if it had none; correct it"
        yield from said_of(kind, table[cells(table, column).notna() & ~is_usable], remark)


def beyond_bounds(net: Any) -> Iterator[str]:
    """Set points outside the bounds that an optimal power flow would keep."""
    for kind, quantities in SET_POINTS.items():
        table = in_service(net, kind)
        for quantity in quantities:
            value = numbers(table, quantity)
            if quantity != "vm_pu":
                value = value * numbers(table, "scaling").fillna(1.0)
            if kind == "gen" and quantity == "p_mw":
                value = value.where(~flags(table, "slack"))  # the flow decides a slack's power
            low, high = numbers(table, f"min_{quantity}"), numbers(table, f"max_{quantity}")
            size = value.abs() if kind == "dcline" else value  # its max_p_mw holds in both directions
            beyond = (value < low - ROUNDING) | (size > high + ROUNDING)
            remark = f"keeps its {quantity}, although that is outside min_{quantity} to max_{quantity}"
            yield from said_of(kind, table[beyond], remark)
