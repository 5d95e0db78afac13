"""Works out the market's zone and steps from [time] and from its tables of profiles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from p2p_cvx.io.findings import note
from p2p_cvx.io.options import TimeOptions
from p2p_cvx.io.series.readings import Readings
from p2p_cvx.io.series.timeline import Span
from p2p_cvx.io.series.times import HOUR, Stamps, UnreadableTimes, parse_times
from p2p_cvx.io.series.zones import instants, zone_of
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.limits import check_limit
from p2p_cvx.model.time import Horizon

_LAST_INSTANT = pd.Timestamp.max.value // 1_000_000  # in milliseconds; later times would wrap round


def market_zone(options: TimeOptions, tables: Sequence[tuple[Readings, Stamps]]) -> Any:
    """The setting, else the zone that the times point to, else None."""
    if options.zone is not None:
        return options.zone
    local = [readings.label for readings, stamps in tables if stamps.offsets is None]
    if 0 < len(local) < len(tables):
        raise _refusal("zone", f"{local[0]} has local times and another table has offsets; name the zone")
    for readings, stamps in tables:
        if (zone := zone_of(stamps)) is not None:
            if local:
                note(f"{readings.label} follows the summer time of {zone}; set [time] zone to name another")
            return zone
    return zone_of(_stamps("start", options.start)) if options.start and not tables else None


def step_of(options: TimeOptions, otherwise: int = HOUR) -> int:
    return otherwise if options.step_minutes is None else round(options.step_minutes * 60_000)


def market_span(options: TimeOptions, zone: Any, table: Span | None) -> Span:
    """The market's steps. What the options leave open follows the first table."""
    if options.end is not None and options.steps is not None:
        raise _refusal("steps", "end is set too; keep one of them")
    if table is None and options.end is None and options.steps is None:
        raise MarketError("there is no profiles.csv; add it, or set [time] steps in market.toml")
    table = table or Span(Horizon().start.value // 1_000_000, HOUR, 1, zone)
    step = step_of(options, table.step)
    start = table.start if options.start is None else _instant("start", options.start, zone)
    end = table.end if options.end is None else _instant("end", options.end, zone)
    steps, rest = divmod(end - start, step) if options.steps is None else (options.steps, 0)
    between = f"from {table.spell(start)} to {table.spell(end)}"
    if steps < 1:
        raise _refusal("", f"there is no step {between}; put start before end, within the profiles")
    if rest:
        raise _refusal("", f"steps of {step / 60_000:g} minutes do not fill the time {between}; set end")
    check_limit("steps", steps, f"the market has {steps:,} steps {between}", "set [time] start and end")
    if start + steps * step > _LAST_INSTANT:
        raise _refusal("steps", "the market would run beyond the year 2261; give fewer or shorter steps")
    return Span(start, step, steps, zone)


def _stamps(setting: str, text: str) -> Stamps:
    try:
        return parse_times([text])
    except UnreadableTimes:
        raise _refusal(setting, f"{text!r} is not a clear time; write it as 2025-06-01 13:45") from None


def _instant(setting: str, text: str, zone: Any) -> int:
    stamps = _stamps(setting, text)
    if stamps.offsets is not None and zone is None:
        raise _refusal(setting, "it has an offset, but the profiles have local times; remove it, or set zone")
    try:
        return int(instants(stamps, zone, [text])[0])
    except UnreadableTimes:
        raise _refusal(setting, f"the clocks of {zone} skip {text!r}; choose another time") from None


def _refusal(setting: str, message: str) -> MarketError:
    return MarketError(Problem(message, f"market.toml, [time] {setting}".rstrip()))
