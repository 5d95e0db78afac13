"""Writes a folder all at once: a kill or a full disk leaves the earlier one as it was."""

from __future__ import annotations

import ctypes
import os
import shutil
import sys
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from p2p_cvx.model.errors import MarketError

_PARTIAL = ".partial"
_CURRENT_DIRECTORY, _EXCHANGE = -100, 2  # Linux's AT_FDCWD and RENAME_EXCHANGE


def visible_entries(folder: Path) -> list[Path]:
    """What a folder holds, hidden files aside. It is refused if it could not be written."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise MarketError(f"{str(existing)!r} is a file; name a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise MarketError(f"{str(existing)!r} cannot be written to; name another folder")
    return [path for path in folder.iterdir() if not path.name.startswith(".")] if folder.is_dir() else []


@contextmanager
def staged(folder: Path, *, replaces: Collection[str], last: str) -> Iterator[Path]:
    """A new folder to fill, which then takes the place of `folder`.

    Args:
        replaces: The files of the earlier folder that go, as relative paths. All its other files stay.
        last: The file that marks the folder as whole.
    """
    folder = folder.resolve()
    in_place = folder.is_dir() and not _can_swap(folder)
    stage = (folder if in_place else folder.parent) / f".{folder.name[:40]}.{uuid.uuid4().hex[:8]}{_PARTIAL}"
    stage.mkdir(parents=True)
    try:
        yield stage
        _flush(stage)
        if in_place:
            _move_files(stage, folder, replaces, last)
        elif folder.is_dir():
            _keep_others(folder, stage, {folder / name for name in replaces})
            _swap(stage, folder)
        else:
            stage.rename(folder)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _can_swap(folder: Path) -> bool:
    """A mount point cannot be renamed, and a shell that stands in a swapped folder would be lost."""
    return not (Path.cwd().is_relative_to(folder) or os.path.ismount(folder)) and os.access(
        folder.parent, os.W_OK
    )


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


def _flush(stage: Path) -> None:
    """Some file systems report a full disk only now."""
    for path in _files(stage):
        with path.open("ab") as file:
            os.fsync(file.fileno())


def _keep_others(earlier: Path, stage: Path, replaced: Collection[Path]) -> None:
    for path in earlier.iterdir():
        target = stage / path.name
        if path.is_dir() and not path.is_symlink():
            target.mkdir(exist_ok=True)
            _keep_others(path, target, replaced)
        elif path not in replaced and not target.exists():
            try:
                os.link(path, target, follow_symlinks=False)
            except (OSError, NotImplementedError):
                shutil.copy2(path, target, follow_symlinks=False)
    shutil.copymode(earlier, stage)


def _swap(stage: Path, folder: Path) -> None:
    """Afterwards the earlier folder is at `stage`."""
    exchange = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if (
        exchange
        and exchange(_CURRENT_DIRECTORY, bytes(stage), _CURRENT_DIRECTORY, bytes(folder), _EXCHANGE) == 0
    ):
        return
    earlier = stage.with_suffix(".earlier")
    folder.rename(earlier)
    try:
        stage.rename(folder)
    except BaseException:
        earlier.rename(folder)
        raise
    earlier.rename(stage)


def _move_files(stage: Path, folder: Path, replaces: Collection[str], last: str) -> None:
    """The folder lacks its mark while files move, so that a mixture never passes for a whole."""
    (folder / last).unlink(missing_ok=True)
    for path in _files(folder):
        if path.relative_to(folder).as_posix() in replaces:
            path.unlink()
    for path in sorted(_files(stage), key=lambda path: path == stage / last):
        target = folder / path.relative_to(stage)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
