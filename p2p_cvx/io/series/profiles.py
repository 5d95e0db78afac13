"""All profiles of a market folder by name, on the market's steps and in kW."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path

from p2p_cvx.io.findings import Findings, Place, refusal
from p2p_cvx.io.names import Names, loose
from p2p_cvx.io.options import FileOptions, ProfileOptions, TimeOptions
from p2p_cvx.io.series.horizons import market_span, market_zone, step_of
from p2p_cvx.io.series.readings import Readings, read_readings
from p2p_cvx.io.series.timeline import Resampler, Timeline, naming_rows
from p2p_cvx.io.series.times import HOUR, parse_times
from p2p_cvx.model.limits import check_limit
from p2p_cvx.model.spelling import suggest
from p2p_cvx.model.time import Array, Horizon

_IN_KW = {"kw": 1.0, "w": 1e-3, "mw": 1e3}
_UNIT_IN_HEADER = re.compile(r"(?:^|[(\[])([km]?wh?)(?:[)\]]|$)$", re.IGNORECASE)


class Profiles:
    """Reads the tables at once, and prepares each profile when it is first asked for.

    Attributes:
        horizon: None if the times are at fault.
        names: None if a table could not be read, so that its names are not known.
    """

    def __init__(
        self,
        sources: Sequence[tuple[Path, str, ProfileOptions]],
        files: FileOptions,
        time: TimeOptions,
        findings: Findings,
    ) -> None:
        self.horizon: Horizon | None = None
        self._findings = findings
        self._tables: list[tuple[Readings, ProfileOptions]] = []
        self._windows: list[tuple[Resampler, float]] = []
        self._places: dict[str, list[tuple[int, int]]] = defaultdict(list)
        self._prepared: dict[tuple[str, str], Array | None] = {}
        for path, label, options in sources:
            gives_steps = (
                time == TimeOptions(zone=time.zone) and path == sources[0][0] and not options.duplicates
            )
            with findings.collecting():
                self._add(read_readings(path, label, files, options, gives_steps=gives_steps), options)
            self._check_total()
        self.names: Names | None = None
        if len(self._tables) == len(sources):
            self.names = Names(self._places, "give a number, or add that column to profiles.csv")
            with findings.collecting():
                self._align(time)

    def get(self, name: str, *, power: bool) -> Array | None:
        """A profile by its exact name, or None if it is at fault. `power`: it is to stand for kW."""
        table, _ = self._places[name][0]
        readings, options = self._tables[table]
        units = [unit for pattern, unit in options.units.items() if _matches(name, pattern)]
        unit = units[0] if units else (_unit_of(readings, options, name) if power else None)
        key = (name, (unit or "kW").lower())
        if key not in self._prepared:
            self._prepared[key] = None
            with self._findings.collecting():
                self._prepared[key] = self._prepare(*key) if self.horizon else None
        return self._prepared[key]

    def name_of(self, values: object) -> str | None:
        """The name of a profile that `get` gave."""
        return next((name for (name, _), given in self._prepared.items() if given is values), None)

    def _add(self, readings: Readings, options: ProfileOptions) -> None:
        for column, name in enumerate(readings.names):
            self._places[name].append((len(self._tables), column))
        self._tables.append((readings, options))
        for pattern in options.units:
            if not any(_matches(name, pattern) for name in readings.names):
                message = f"no profile matches {pattern!r}; {suggest(pattern, readings.names)}"
                self._findings.add(Place("market.toml", section="[profiles]"), "units", message)

    def _check_total(self) -> None:
        """Each table is within the limits, but there may be any number of them."""
        times = sum(len(readings.times) for readings, _ in self._tables)
        check_limit("cells", times, f"the tables of profiles have at least {times:,} times")
        values = sum(readings.values.size for readings, _ in self._tables)
        check_limit("values", values, f"the tables of profiles hold at least {values:,} values")

    def _align(self, time: TimeOptions) -> None:
        stamped = []
        for readings, options in self._tables:
            with naming_rows(readings):
                stamped.append((readings, parse_times(readings.times, options.day_first)))
        zone = market_zone(time, stamped)
        timelines = [
            Timeline(readings, options, stamps, zone, step_of(time))
            for (readings, options), (_, stamps) in zip(self._tables, stamped, strict=True)
        ]
        span = market_span(time, zone, timelines[0].span if timelines else None)
        self._windows = [(line.window(span, self._findings), line.span.step / HOUR) for line in timelines]
        self.horizon = span.horizon()

    def _prepare(self, name: str, unit: str) -> Array:
        (table, column), *others = self._places[name]
        if others:
            labels = dict.fromkeys(self._tables[table][0].label for table, _ in self._places[name])
            raise refusal(" and ".join(labels), f"two columns are named {name!r}; rename one")
        window, hours = self._windows[table]
        values = window.profile(column)
        total = len(self._prepared) * len(values)
        check_limit("values", total, "the profiles hold too many values on the market's steps")
        if unit != "kw":
            values = values * (_IN_KW[unit.removesuffix("h")] / (hours if unit.endswith("h") else 1))
        values.flags.writeable = False  # many devices may share it
        return values


def _matches(name: str, pattern: str) -> bool:
    return loose(name) == loose(pattern) or fnmatchcase(loose(name), loose(pattern))


def _unit_of(readings: Readings, options: ProfileOptions, name: str) -> str | None:
    """The setting, else what the header says: "house (kWh)", or "kWh" on its own above the values."""
    if options.unit is not None:
        return options.unit
    header = readings.long_column or f" {name}"  # a profile that is named W is no unit
    match = _UNIT_IN_HEADER.search(header) or _UNIT_IN_HEADER.search(readings.units.get(header.strip(), ""))
    return match[1] if match else None
