"""Finds the tables of a market folder, whatever the case and the spaces in their names."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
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

    def find_tables(
        self, devices: Collection[str], others: Collection[Path], models: Collection[str] = ()
    ) -> None:
        """Fill `tables`. A table that would be ignored by mistake is a problem; `others` are in use.

        `models` are the tables that only a class of just that name may read.
        """
        for path in table_files(self.path):
            in_use = self._take(path, TABLES, "") or any(map(path.samefile, others))
            if not in_use and (fault := self.stray_fault(path, devices)):
                self._note(path, fault)
        if (folder := self.entry("devices") or self.entry("device")) is not None and folder.is_dir():
            for path in table_files(folder):
                lacks_class = path.stem in models and path.stem not in devices
                if (
                    lacks_class or not self._take(path, devices, "devices/")
                ) and path.suffix.lower() != ".txt":
                    own = f"name it as one of {', '.join(devices)}, or give its class with --models (models=)"
                    is_near = not lacks_class and nearest(path.stem, devices, 0.75)
                    cure = suggest(path.stem, devices, own) if is_near else own
                    self._note(path, f"there is no device {path.stem!r}; {cure}")

    def _take(self, path: Path, names: Collection[str], prefix: str) -> bool:
        if (name := table_of(path, names)) is None:
            return False
        if path.suffix.lower() in _UNREADABLE:
            if prefix + name not in self.tables:
                self._note(path, "this kind of file is not read; save it as .xlsx or as CSV")
        elif (first := self.tables.setdefault(prefix + name, path)) != path:
            self._note(path, f"{self.label(first)} is the same table; keep one of them")
        return True

    def stray_fault(self, path: Path, devices: Collection[str]) -> str | None:
        """Why a table beside market.toml seems meant to be read, though it is not."""
        stem = squeezed(path.stem)
        if any(stem == squeezed(name) for name in devices):
            return "a table of devices is not read here; move it into devices/, or rename it"
        meant = nearest(stem, [name for name in TABLES if name not in self._stems], 0.8)
        return meant and f"this table is not read; did you mean {meant}{path.suffix}?"

    @cached_property
    def _stems(self) -> set[str]:
        return {squeezed(path.stem) for path in table_files(self.path)}

    def _note(self, path: Path, message: str) -> None:
        self._findings.add(Place(self.label(path)), "", message)


def table_of(path: Path, names: Collection[str]) -> str | None:
    """Which of these tables a file is. The exact name comes first, since two classes may differ by a gap."""
    if path.stem in names:
        return path.stem
    stem = squeezed(path.stem)
    return next((name for name in names if stem in (squeezed(name), squeezed(name) + "csv")), None)


def table_files(folder: Path) -> list[Path]:
    """Without the hidden files and lock files that systems and spreadsheets leave. Readable kinds first."""
    files = [path for path in sorted(folder.iterdir()) if not path.name.startswith((".", "~"))]
    return [
        path
        for kinds in (_READABLE, _UNREADABLE)
        for path in files
        if path.suffix.lower() in kinds and path.is_file()
    ]
