"""Tells the files that we wrote from the user's, who may have edited ours or given theirs the same name."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path


def checksums(folder: Path) -> dict[str, str]:
    """Of each file in a folder that has just been filled, by its relative path."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): _checksum(path) for path in files}


def unchanged(folder: Path, recorded: object) -> list[str]:
    """The files that are still as `checksums` recorded them. A damaged record proves nothing."""
    if not isinstance(recorded, Mapping):
        return []
    return [name for name, checksum in recorded.items() if _matches(folder, name, checksum)]


def is_inside(name: str) -> bool:
    """Whether a relative path that a file gives stays in its folder."""
    return not Path(name).anchor and ".." not in Path(name).parts


def _matches(folder: Path, name: str, checksum: object) -> bool:
    try:
        return is_inside(name) and (folder / name).is_file() and _checksum(folder / name) == checksum
    except OSError:
        return False


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
