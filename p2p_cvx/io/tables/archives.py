"""Measures each part of a workbook before openpyxl reads it: a few kilobytes can unpack to gigabytes."""

from __future__ import annotations

import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

from p2p_cvx.io.nesting import DEEPEST
from p2p_cvx.io.tables.lines import check_row
from p2p_cvx.model.limits import check_limit

_BLOCK = 1 << 20  # bytes
_MOST_ROWS = 1 << 21  # twice what a spreadsheet program allows
_MOST_ELEMENTS = 300_000  # held at once, at about 1 kB each; a row has 16,384 cells, a workbook 65,490 styles


class MeasuredArchive(zipfile.ZipFile):
    """A workbook's archive. `passed` holds the parts that need not be measured again."""

    def __init__(self, path: Path, label: str, passed: set[tuple[str, bool]]) -> None:
        super().__init__(path)
        self._label, self._passed = label, passed

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        self._measure(name, streamed=False)
        with super().open(name) as part:
            return part.read()

    def open(self, name: Any, *arguments: Any, **options: Any) -> IO[bytes]:
        self._measure(name, streamed=True)
        return super().open(name, *arguments, **options)

    def _measure(self, name: str, *, streamed: bool) -> None:
        if (name, streamed) not in self._passed:
            meter = _Meter(self._label, streamed)
            with super().open(name) as part, suppress(expat.ExpatError):  # openpyxl says what is wrong
                for block in iter(partial(part.read, _BLOCK), b""):
                    meter.feed(block)
            if not streamed:
                megabytes = self.getinfo(name).file_size / 1e6
                check_limit("settings_mb", megabytes, f"{name} in {self._label} holds {megabytes:,.1f} MB")
            self._passed.add((name, streamed))


class _Meter:
    """Counts what stays in memory. Of a part that is streamed, only one row or shared text does."""

    def __init__(self, label: str, streamed: bool) -> None:
        self._label, self._streamed = label, streamed
        self._depth = self._elements = self._rows = self._bytes = self._bytes_gone = 0
        self._row: tuple[int, int, int] | None = None  # its depth, and the elements and bytes before it
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype

    def feed(self, block: bytes) -> None:
        self._parser.Parse(block)
        self._bytes += len(block)
        check_row(self._label, self._bytes - self._bytes_gone)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._streamed and self._row is None and tag.endswith(("/main row", "/main si")):
            self._row = (self._depth, self._elements, self._parser.CurrentByteIndex)
            self._rows += 1
            if max(self._rows, float(attributes.get("r", 0))) > _MOST_ROWS:
                raise ValueError(f"it has more than {_MOST_ROWS:,} rows or texts")
        self._elements += 1 + len(attributes) // 10  # an attribute is about a tenth of an element
        if self._depth > DEEPEST or self._elements > _MOST_ELEMENTS:
            raise ValueError("it is nested too deeply, or holds too much beside its rows")

    def _end(self, tag: str) -> None:
        if self._row is not None and self._row[0] == self._depth:
            _, self._elements, first = self._row
            if tag.endswith("row"):  # shared texts are kept
                self._bytes_gone += self._parser.CurrentByteIndex - first
            self._row = None
        self._depth -= 1

    def _refuse_doctype(self, *_: Any) -> None:
        raise ValueError("it declares entities, which no spreadsheet program does")
