"""Reads an OpenDSS script as data alone.

OpenDSS can run programs, load libraries and write files. So it never sees a user's file: each command is
taken apart here, and only those that describe a circuit are put together again, one on a line.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.limits import check_file_size

WIRING = {
    *(
        "circuit",
        "vsource",
        "line",
        "linecode",
        "linegeometry",
        "linespacing",
        "wiredata",
        "cndata",
        "tsdata",
    ),
    *("transformer", "xfmrcode", "capacitor", "reactor", "load", "regcontrol"),
}
"""Classes none of whose properties names a program or a library."""
_SOURCE = "bus1 phases conn kv kw kvar pf kva model vminpu vmaxpu enabled"
LISTED = {
    "generator": f"{_SOURCE} maxkvar minkvar status class".split(),
    "pvsystem": f"{_SOURCE} pmpp irradiance %cutin %cutout %pmpp".split(),
}
"""Classes that could load a library, with the properties that are let through."""
OVER_TIME = {
    "loadshape",
    "growthshape",
    "tshape",
    "priceshape",
    "monitor",
    "energymeter",
    "sensor",
    "spectrum",
}
SHAPES = {"yearly", "daily", "duty", "growth", "spectrum"}
"""With those classes, they play no part in one power flow, and are left out."""
OPTIONS = {"voltagebases", "defaultbasefrequency", "basefrequency", "earthmodel", "loadmult", "controlmode"}
SOLVER_OPTIONS = {"maxiterations", "maxcontroliter", "tolerance", "algorithm"}
SWITCHING = {"open", "close", "enable", "disable"}
COUNTS, MOST_CONDUCTORS = ("phases", "nphases", "windings", "nconds"), 24
MOST_FILES = 1000

_PART = re.compile(
    r"""[\s,]*(?:(?P<name>[^\s,=\[\](){}"']+)\s*=\s*)?"""
    r"""(?P<value>\[[^\]]*\]|\([^)]*\)|\{[^}]*\}|"[^"]*"|'[^']*'|[^\s,=\[\](){}"']+)"""
)
_UNSAFE = re.compile(r"[=@\x00-\x08\x0a-\x1f]")
_WORD = re.compile(r"[\w.+%-]+")

Pairs = list[tuple[str, str]]


@dataclass(frozen=True)
class Script:
    """A feeder's commands, each with the file and line where it stood."""

    commands: tuple[tuple[str, str], ...]

    def text(self) -> str:
        return "".join(f"{command}\n" for command, _ in self.commands)


def is_script(path: Path) -> bool:
    return path.suffix.lower() == ".dss"


def read_script(path: Path) -> Script:
    """With all that it redirects to, which must lie in its own folder."""
    if not path.is_file():
        raise MarketError(f"there is no file {str(path)!r}; give the path of an OpenDSS script")
    return Script(tuple(_ScriptReader(path.resolve().parent).commands(path.resolve(), ())))


class _ScriptReader:
    def __init__(self, folder: Path) -> None:
        self._folder, self._element, self._files = folder, "", 0

    def commands(self, path: Path, callers: tuple[Path, ...]) -> Iterator[tuple[str, str]]:
        for where, line in self._lines(path):
            try:
                (name, verb), *pairs = _pairs("more " + line[1:] if line[0] == "~" else line)
                if name:  # A property that is set on its own.
                    element, _, setting = name.rpartition(".")
                    verb, pairs = "edit", [("", element or self._element), (setting, verb), *pairs]
                if (verb := verb.lower()) in ("redirect", "compile"):
                    yield from self.commands(self._file(path, pairs, (*callers, path)), (*callers, path))
                elif verb == "buscoords":
                    yield from self._places(self._file(path, pairs, ()))
                elif command := self._command(verb, pairs):
                    yield command, where
            except MarketError:
                raise
            except ValueError as fault:
                raise MarketError(Problem(str(fault), where)) from None

    def _lines(self, path: Path) -> Iterator[tuple[str, str]]:
        check_file_size(path)
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
        is_comment, label = False, path.relative_to(self._folder).as_posix()
        for number, line in enumerate(text.splitlines(), 1):
            is_comment |= line.lstrip().startswith("/*")
            if not is_comment and (kept := re.split(r"!|//", line, maxsplit=1)[0].strip(" \t,\x1a")):
                yield f"{label}, line {number}", kept
            is_comment &= "*/" not in line

    def _file(self, caller: Path, pairs: Pairs, callers: tuple[Path, ...]) -> Path:
        """Scripts come from Windows, where neither a name's case nor the way of its slashes counts."""
        name, path = _bare(pairs[0][1]) if pairs else "", caller.parent
        for part in Path(name.replace("\\", "/")).parts:
            is_listed = path.is_dir() and path.resolve().is_relative_to(self._folder)
            twins = (
                (each for each in path.iterdir() if each.name.lower() == part.lower()) if is_listed else ()
            )
            path = path / part if (path / part).exists() else next(iter(twins), path / part)
        self._files += 1
        if not path.resolve().is_relative_to(self._folder):
            raise ValueError(f"{name!r} lies outside the script's folder; move it there")
        if not path.is_file():
            raise ValueError(f"there is no file {name!r}; add it, or delete the line")
        if path.resolve() in callers or self._files > MOST_FILES:
            raise ValueError(f"{name!r} is read again and again; delete the redirect that leads back to it")
        return path.resolve()

    def _places(self, path: Path) -> Iterator[tuple[str, str]]:
        for where, line in self._lines(path):
            bus, x, y, *_ = [*re.split(r"[\s,]+", line), "", ""]
            if _WORD.fullmatch(bus) and all(
                re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", v, re.I) for v in (x, y)
            ):
                yield f"setbusxy bus={bus} x={x} y={y}", where

    def _command(self, verb: str, pairs: Pairs) -> str:
        """Empty for one that is harmless, and not needed."""
        if verb in ("clear", "clearall", "solve"):
            return ""
        if len(verb) > 4 and "calcvoltagebases".startswith(verb):
            return "calcvoltagebases"
        if verb in ("new", "edit", "batchedit") and pairs:
            self._element = _bare(pairs[0][1])
            return self._of_element(verb, pairs[1:])
        if verb in ("more", "m") and self._element:
            return self._of_element("edit", pairs)
        if verb == "set":
            kept = [(name, value) for name, value in pairs if name not in SOLVER_OPTIONS]
            if not (refused := [name or value for name, value in kept if name not in OPTIONS]):
                return _joined("set", kept) if kept else ""
            verb = f"set {refused[0]}"
        elif verb == "open" and pairs and _bare(pairs[0][1]).lower().partition(".")[0] in ("load", *LISTED):
            # OpenDSS's own flow then fails at random.
            raise ValueError("only a branch can be opened; write `disable` for a load or a generator")
        elif verb in (*SWITCHING, "setkvbase", "setbusxy"):
            return _joined(verb, pairs)
        raise ValueError(
            f"{verb!r} does not describe a circuit, so it is not run; delete it, or put ! before it"
        )

    def _of_element(self, verb: str, pairs: Pairs) -> str:
        kind, _, name = self._element.lower().partition(".")
        if kind in OVER_TIME:
            return ""
        if kind not in WIRING | LISTED.keys() or not re.fullmatch(r"[\w.+*%#:/-]+", name):
            raise ValueError(f"{self._element!r} cannot be modelled; delete it, or use an equivalent")
        if kind == "circuit" and verb == "edit":
            self._element = "vsource.source"
        pairs = [pair for pair in pairs if pair[0] not in SHAPES]
        for setting, value in pairs:
            if kind in LISTED and not (setting in LISTED[kind] and _WORD.fullmatch(value)):
                raise ValueError(
                    f"{setting or value!r} of a {kind} is not read; use only {', '.join(LISTED[kind])}"
                )
            if setting in COUNTS and not (_bare(value).isdigit() and int(_bare(value)) <= MOST_CONDUCTORS):
                raise ValueError(f"{setting} is {value}; give a whole number up to {MOST_CONDUCTORS}")
        return _joined(f"{verb} {self._element}", pairs)


def _pairs(line: str) -> Pairs:
    """Its values, each with its name in lower case if it has one."""
    pairs, place = [], 0
    while place < len(line):
        if not (part := _PART.match(line, place)):
            raise ValueError(
                f"it cannot be read from {line[place:][:30]!r} on; close its brackets and quotes"
            )
        pairs.append(((part["name"] or "").lower(), part["value"]))
        place = part.end()
    return pairs


def _joined(start: str, pairs: Pairs) -> str:
    for name, value in pairs:
        if _UNSAFE.search(name + value):
            raise ValueError(f"{value[:40]!r} would read a file or a variable; write its numbers out")
    return " ".join([start, *(f"{name}={value}" if name else value for name, value in pairs)])


def _bare(value: str) -> str:
    return value[1:-1].strip() if value[0] in "[({\"'" else value
