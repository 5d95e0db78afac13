"""Puts the rows of a table of profiles on equal steps, and those onto the market's steps."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from p2p_cvx.io.findings import Findings, Place, refusal
from p2p_cvx.io.options import ProfileOptions
from p2p_cvx.io.series.readings import Readings
from p2p_cvx.io.series.times import HOUR, Stamps, UnreadableTimes
from p2p_cvx.io.series.zones import instants, timestamp
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.limits import check_limit
from p2p_cvx.model.time import Array, Horizon, Indices

_FILL_CURE = 'or set [profiles] fill = "linear", "previous" or "zero" in market.toml'
_MOST_GAPS = 20  # that are listed; more would bury the other problems


@dataclass(frozen=True)
class Span:
    """Equal steps, in milliseconds of UTC."""

    start: int
    step: int
    steps: int
    zone: Any

    @property
    def end(self) -> int:
        return self.start + self.steps * self.step

    def horizon(self) -> Horizon:
        return Horizon(self.steps, self.step / HOUR, timestamp(self.start, self.zone))

    def spell(self, instant: int) -> str:
        return f"{timestamp(instant, self.zone):%Y-%m-%d %H:%M:%S}".removesuffix(":00")


@contextmanager
def naming_rows(readings: Readings) -> Iterator[None]:
    """Turn unreadable times into an error that names their rows."""
    try:
        yield
    except UnreadableTimes as error:
        rows = readings.rows[error.positions].tolist()
        raise refusal(readings.label, str(error), rows, readings.time_column) from None


class Timeline:
    """A table of profiles whose times have been read.

    Attributes:
        span: The table's own steps, from its first time to its last.
    """

    def __init__(
        self, readings: Readings, options: ProfileOptions, stamps: Stamps, zone: Any, lone_step: int
    ) -> None:
        """`lone_step` is the step of a table that has a single time."""
        self.readings, self.options = readings, options
        if stamps.has_24 and options.stamps is None:
            cure = 'say so in market.toml: [profiles] stamps = "end" (or "start")'
            raise refusal(readings.label, f"it has times of 24:00, so they may mark each step's end; {cure}")
        with naming_rows(readings):
            times = instants(stamps, zone, readings.times)
        lengths, counts = np.unique(np.diff(np.unique(times)), return_counts=True)
        step = int(lengths[counts.argmax()]) if len(lengths) else lone_step
        self._starts = times - step * (options.stamps == "end")
        self.span = Span(int(self._starts.min()), step, int(np.ptp(times)) // step + 1, zone)
        self._slots, self._lags = np.divmod(self._starts - self.span.start, step)

    def window(self, span: Span, findings: Findings) -> Resampler:
        """The part that the market's steps cover. Whatever is wrong with its times goes into `findings`."""
        own, label = self.span, self.readings.label
        first, last = (span.start - own.start) // own.step, -((own.start - span.end) // own.step)
        inside = (self._slots >= first) & (self._slots < last)
        if (odd := inside & (self._lags != 0)).any():
            time = self.readings.times[int(odd.argmax())]
            message = (
                f"{time!r} is not on the steps of {own.step / 60_000:g} minutes from {own.spell(own.start)}"
            )
            rows = self.readings.rows[odd].tolist()
            raise refusal(label, f"{message}; make the steps equal", rows, self.readings.time_column)
        if first < 0 or last > own.steps:
            raise refusal(
                label,
                f"it covers {own.spell(own.start)} to {own.spell(own.end)}, but the market runs from "
                f"{span.spell(span.start)} to {span.spell(span.end)}; set [time] start and end",
            )
        self._note_repeats(np.flatnonzero(inside), findings)
        if self.options.fill is None and (gaps := list(self._gaps(first, last))):
            raise MarketError(problem for gap in gaps for problem in gap.problems)
        check_limit("steps", last - first, f"{label} spans {last - first:,} steps")
        return Resampler(self, np.where(self._lags == 0, self._slots, -1), first, last, span)

    def _note_repeats(self, members: Indices, findings: Findings) -> None:
        repeated = members[pd.Index(self._slots[members]).duplicated()]
        if len(repeated) and self.options.duplicates is None:
            readings = self.readings
            message = (
                f"the time {readings.times[repeated[0]]!r} is repeated; remove the repeats, or set "
                '[profiles] duplicates = "first", "last" or "mean", or [time] zone if the clocks changed'
            )
            for row in readings.rows[repeated].tolist():
                findings.add(Place(readings.label, row), readings.time_column, message)

    def _gaps(self, first: int, last: int) -> Iterator[MarketError]:
        own, readings = self.span, self.readings
        slots, members = np.unique(self._slots, return_index=True)
        gaps = np.flatnonzero((np.diff(slots) > 1) & (slots[1:] > first) & (slots[:-1] + 1 < last))
        for gap in gaps[:_MOST_GAPS]:
            missing = int(slots[gap + 1] - slots[gap] - 1)
            since = own.spell(own.start + int(slots[gap] + 1) * own.step)
            what = f"the step at {since} is" if missing == 1 else f"{missing:,} steps from {since} are"
            message = f"there is a gap: {what} missing; add the rows, {_FILL_CURE}"
            yield refusal(
                readings.label, message, readings.rows[members[gap : gap + 2]].tolist(), readings.time_column
            )
        if len(gaps) > _MOST_GAPS:
            yield refusal(readings.label, f"there are {len(gaps) - _MOST_GAPS:,} more gaps")


class Resampler:
    """Gives a table's profiles on the market's steps."""

    def __init__(self, timeline: Timeline, slots: Indices, first: int, last: int, span: Span) -> None:
        self._timeline = timeline
        self._members = np.flatnonzero(slots >= 0)
        self._members = self._members[np.argsort(slots[self._members], kind="stable")]
        self._slots = slots[self._members]
        self._inside = (self._slots >= first) & (self._slots < last)
        self._has_repeats = bool((np.diff(self._slots) == 0).any())
        self._wanted = np.arange(first, last)
        own = timeline.span
        self._edges = own.start + own.step * np.arange(first, last + 1)
        same = own.step == span.step and self._edges[0] == span.start
        self._weights = None if same else _overlaps(self._edges, span)

    def profile(self, column: int) -> Array:
        """One column. Where the steps differ it is averaged over time, which keeps its energy."""
        values = self._timeline.readings.values[self._members, column]
        self._refuse_text(column, values)
        slots = self._slots
        if self._has_repeats:
            merged = pd.Series(values).groupby(slots).agg(self._timeline.options.duplicates or "first")
            slots, values = merged.index.to_numpy(), merged.to_numpy()
        known = np.isfinite(values)
        values = self._filled(column, slots[known], values[known])
        # The clip removes rounding errors, which could lift a share above 1.
        return (
            values if self._weights is None else np.clip(self._weights @ values, values.min(), values.max())
        )

    def _refuse_text(self, column: int, values: Array) -> None:
        readings = self._timeline.readings
        if (bad := np.isinf(values) & self._inside).any():
            rows, complaints = readings.rows[self._members[bad]].tolist(), readings.complaints[column]
            rows = list(complaints) if readings.long_column else rows
            message = complaints.get(rows[0], "it holds no finite number; correct it")
            raise refusal(readings.label, message, rows, readings.long_column or readings.names[column])

    def _filled(self, column: int, slots: Indices, values: Array) -> Array:
        wanted, fill = self._wanted, self._timeline.options.fill
        first, last = np.searchsorted(slots, [wanted[0], wanted[-1] + 1])
        if last - first == len(wanted):
            return values if len(values) == len(wanted) else values[first:last].copy()
        present = np.isin(wanted, slots)
        if fill is None or not len(values):
            raise self._empty(column, wanted[~present])
        if fill == "linear":
            return np.interp(wanted, slots, values)
        previous = values[np.maximum(np.searchsorted(slots, wanted, side="right") - 1, 0)]
        return previous if fill == "previous" else np.where(present, previous, 0.0)

    def _empty(self, column: int, slots: Indices) -> MarketError:
        readings, own = self._timeline.readings, self._timeline.span
        more = f" and at {len(slots) - 1:,} more of its steps" if len(slots) > 1 else ""
        name, time = readings.names[column], own.spell(own.start + int(slots[0]) * own.step)
        cure = "fill it in" if len(slots) == len(self._wanted) else f"fill it in, {_FILL_CURE}"
        message = f"{name!r} has an empty value at {time}{more}; {cure}"
        if readings.long_column:
            return refusal(readings.label, message)
        rows = readings.rows[self._members[np.isin(self._slots, slots)]].tolist()
        return refusal(readings.label, message, rows, name)


def _overlaps(edges: Indices, span: Span) -> sp.csr_array:
    """The share of each of the market's steps that each of the table's steps covers."""
    targets = span.start + span.step * np.arange(span.steps + 1)
    cuts = np.union1d(edges[(edges > span.start) & (edges < span.end)], targets)
    rows, columns = (np.searchsorted(bounds, cuts[:-1], side="right") - 1 for bounds in (targets, edges))
    return sp.csr_array((np.diff(cuts) / span.step, (rows, columns)), (span.steps, len(edges) - 1))
