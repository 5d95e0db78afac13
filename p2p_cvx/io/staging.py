"""Writes a folder all at once: a kill or a full disk leaves the earlier one as it was."""

from __future__ import annotations

import ctypes
import os
import shutil
import sys
import uuid
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from p2p_cvx.io.findings import note
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.wording import some

_PARTIAL, _EARLIER, _BACKUP = ".partial", ".earlier", ".bak"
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
def staged(
    folder: Path, *, replaces: Collection[str], last: str, displaces: Collection[str] = ()
) -> Iterator[Path]:
    """A new folder to fill, which then takes the place of `folder`.

    Args:
        replaces: The files of the earlier folder that go, as relative paths. All else stays, and gets .bak
            added to its name if the new folder needs that name. No symbolic link is followed or removed.
        last: The file that marks the folder as whole.
        displaces: What gets .bak in any case.
    """
    folder = folder.resolve()
    in_place = folder.is_dir() and not _can_swap(folder)
    stage = (folder if in_place else folder.parent) / f".{folder.name[:40]}.{uuid.uuid4().hex[:8]}{_PARTIAL}"
    stage.mkdir(parents=True)
    try:
        yield stage
        _flush(stage)
        if not folder.is_dir():
            stage.rename(folder)
            return
        entries = [name for name in _entries(folder) if name.parts[0] != stage.name]
        gone = {name for name in entries if name.as_posix() in replaces and _is_plain_file(folder / name)}
        kept = [name for name in entries if name not in gone]
        backups = _backups(folder, stage, kept, displaces)
        if in_place:
            _move_files(stage, folder, gone, backups, Path(last))
        else:
            _keep_others(folder, stage, kept, backups)
            _swap(stage, folder)
        if backups:
            names = some(name.as_posix() for name in backups.values())
            note(f"files in the way that may hold your own work were renamed, and are now {names}")
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _can_swap(folder: Path) -> bool:
    """A mount point cannot be renamed, and a shell that stands in a swapped folder would be lost."""
    if Path.cwd().is_relative_to(folder) or not os.access(folder.parent, os.W_OK):
        return False
    return not any(os.path.ismount(inner) for inner, _, _ in os.walk(folder))


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _is_plain_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _entries(folder: Path) -> Iterator[Path]:
    """The relative path of all that a folder holds, each inner folder before its content."""
    for path in sorted(folder.iterdir()):
        yield Path(path.name)
        if _is_plain_folder(path):
            yield from (path.name / inner for inner in _entries(path))


def _files(folder: Path) -> list[Path]:
    return [name for name in _entries(folder) if (folder / name).is_file()]


def _flush(stage: Path) -> None:
    """Some file systems report a full disk only now."""
    for name in _files(stage):
        with (stage / name).open("ab") as file:
            os.fsync(file.fileno())


def _backups(folder: Path, stage: Path, kept: list[Path], displaces: Collection[str]) -> dict[Path, Path]:
    """A free name for each entry that must make way."""
    backups = {}
    for name in kept:
        merges = _is_plain_folder(folder / name) and (stage / name).is_dir()
        if name.as_posix() in displaces or ((stage / name).exists() and not merges):
            names = (name.with_name(f"{name.name}{_BACKUP}{number or ''}") for number in count())
            backups[name] = next(free for free in names if not os.path.lexists(folder / free))
    return backups


def _keep_others(earlier: Path, stage: Path, kept: list[Path], backups: dict[Path, Path]) -> None:
    folders = {Path(): stage}
    for name in kept:
        source, target = earlier / name, folders[name.parent] / backups.get(name, name).name
        if _is_plain_folder(source):
            target.mkdir(exist_ok=True)
            folders[name] = target
        else:
            try:
                os.link(source, target, follow_symlinks=False)
            except (OSError, NotImplementedError):
                shutil.copy2(source, target, follow_symlinks=False)
    for name, target in folders.items():
        shutil.copymode(earlier / name, target)


def _swap(stage: Path, folder: Path) -> None:
    """Afterwards the earlier folder is at `stage`."""
    exchange = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if (
        exchange
        and exchange(_CURRENT_DIRECTORY, bytes(stage), _CURRENT_DIRECTORY, bytes(folder), _EXCHANGE) == 0
    ):
        return
    earlier = stage.with_suffix(_EARLIER)
    _rename_all([(folder, earlier), (stage, folder)])
    earlier.rename(stage)


def _move_files(stage: Path, folder: Path, gone: set[Path], backups: dict[Path, Path], last: Path) -> None:
    """The folder lacks its mark while files move, so that a mixture never passes for a whole."""
    earlier = stage.with_suffix(_EARLIER)
    leaving = {name: earlier / name for name in gone} | {name: folder / new for name, new in backups.items()}
    out = [(folder / name, leaving[name]) for name in sorted(leaving, key=lambda name: name != last)]
    into = [(stage / name, folder / name) for name in sorted(_files(stage), key=lambda name: name == last)]
    try:
        _rename_all(out + into)
    except BaseException:
        if earlier.is_dir() and not _files(earlier):  # else they could not be put back
            shutil.rmtree(earlier, ignore_errors=True)
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def _rename_all(moves: list[tuple[Path, Path]]) -> None:
    """All of them, or none."""
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            target.parent.mkdir(parents=True, exist_ok=True)
            source.rename(target)
    except BaseException:
        for source, target in reversed(begun):
            if os.path.lexists(target):
                with suppress(OSError):
                    source.rmdir()  # a new folder may have taken the name
                if not os.path.lexists(source):
                    target.rename(source)
        raise
