"""Finds the tables of a market folder, whatever the case and the spaces in their names."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from p2p_cvx.io.findings import Findings, Place
from p2p_cvx.io.names import squeezed
from p2p_cvx.model.spelling import nearest, suggest

TABLES = ("profiles", "agents", "links", "criteria", "preferences")
_READABLE = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
_UNREADABLE = (".xls", ".ods", ".numbers")


class Folder:
    """A market folder's files.

    Attributes:
        tables: The path of each table that is there, such as "agents" or "devices/battery".
    """

    def __init__(self, path: Path, findings: Findings) -> None:
        self.path = path
        self.tables: dict[str, Path] = {}
        self._findings = findings

    def entry(self, name: str) -> Path | None:
        """The file or folder of this name, in any case."""
        if (self.path / name).exists():
            return self.path / name
        return next((path for path in self.path.iterdir() if squeezed(path.name) == squeezed(name)), None)

    def label(self, path: Path) -> str:
        return path.relative_to(self.path).as_posix() if path.is_relative_to(self.path) else str(path)

    def find_tables(self, devices: Collection[str], others: Collection[Path]) -> None:
        """Fill `tables`. A table that would be ignored by mistake is a problem; `others` are in use."""
        for path in table_files(self.path):
            if not self._take(path, TABLES, "") and not any(map(path.samefile, others)):
                self._note_stray(path, devices)
        if (folder := self.entry("devices") or self.entry("device")) is not None and folder.is_dir():
            for path in table_files(folder):
                if not self._take(path, devices, "devices/") and path.suffix.lower() != ".txt":
                    own = f"name it as one of {', '.join(devices)}, or give its class with --models (models=)"
                    cure = suggest(path.stem, devices, own) if nearest(path.stem, devices, 0.75) else own
                    self._note(path, f"there is no device {path.stem!r}; {cure}")

    def _take(self, path: Path, names: Collection[str], prefix: str) -> bool:
        stem = squeezed(path.stem)
        name = next((name for name in names if stem in (squeezed(name), squeezed(name) + "csv")), None)
        if name is None:
            return False
        if path.suffix.lower() in _UNREADABLE:
            if prefix + name not in self.tables:
                self._note(path, "this kind of file is not read; save it as .xlsx or as CSV")
        elif (first := self.tables.setdefault(prefix + name, path)) != path:
            self._note(path, f"{self.label(first)} is the same table; keep one of them")
        return True

    def _note_stray(self, path: Path, devices: Collection[str]) -> None:
        stem = squeezed(path.stem)
        absent = [
            name for name in TABLES if not any(squeezed(p.stem) == name for p in table_files(self.path))
        ]
        if any(stem == squeezed(name) for name in devices):
            self._note(path, "a table of devices is not read here; move it into devices/, or rename it")
        elif meant := nearest(stem, absent, 0.8):
            self._note(path, f"this table is not read; did you mean {meant}{path.suffix}?")

    def _note(self, path: Path, message: str) -> None:
        self._findings.add(Place(self.label(path)), "", message)


def table_files(folder: Path) -> list[Path]:
    """Without the hidden files and lock files that systems and spreadsheets leave. Readable kinds first."""
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~"))]
    return [
        path
        for kinds in (_READABLE, _UNREADABLE)
        for path in files
        if path.suffix.lower() in kinds and path.is_file()
    ]
