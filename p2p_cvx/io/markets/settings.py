"""Reads market.toml, and those of its sections that say how to read the tables."""

from __future__ import annotations

import typing
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from p2p_cvx.io.findings import Findings, Place, refusal
from p2p_cvx.io.labels.formats import is_zone, unknown_zone
from p2p_cvx.io.markets.cells import STAND_IN
from p2p_cvx.io.markets.columns import column
from p2p_cvx.io.markets.records import Records
from p2p_cvx.io.names import keyword
from p2p_cvx.io.nesting import check_settings_file, parse_toml
from p2p_cvx.io.options import FORMAT, FileOptions, ProfileOptions, TimeOptions, Unit
from p2p_cvx.io.tables.charsets import encoding_fault, encoding_of
from p2p_cvx.model.checks.values import faults
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.fields import fields_of
from p2p_cvx.model.time import Horizon

FILE = "market.toml"
_SECTIONS = (
    "files",
    "time",
    "profiles",
    "grid",
    "network",
    "trading",
    "pools",
    "supplies",
    "shared_limits",
    "sizes",
)
CURRENCY = column("currency", default="EUR")
_TOP = (
    column("format", "integer", FORMAT),
    CURRENCY,
    column("models", "other", ()),
    column("carriers", "other", ()),
)

Options = TypeVar("Options")


@dataclass(frozen=True)
class FolderSettings:
    """The content of market.toml.

    Attributes:
        models: The device tables that need the user's own classes.
        carriers: Those that are meant as they are spelt, though they resemble a common one.
        sections: As they are written; those that may name profiles are read later.
    """

    currency: str
    models: tuple[str, ...]
    carriers: tuple[str, ...]
    files: FileOptions
    time: TimeOptions
    profiles: list[ProfileOptions]
    sections: Mapping[str, Any]


def section_place(name: str) -> Place:
    return Place(FILE, section=f"[{name}]")


def check_format(number: object, file: str, newest: int = FORMAT) -> None:
    """Refuse a folder that a later release wrote."""
    if str(number).removesuffix(".0") not in map(str, range(1, newest + 1)):
        newer = isinstance(number, int | float) and number > newest
        cure = "upgrade p2p-cvx" if newer else f"set format to {FORMAT}"
        known = f"format {FORMAT}" if newest == FORMAT else f"formats up to {newest}"
        raise refusal(file, f"it has format {number!r}, and this release reads {known}; {cure}")


def read_settings(path: Path, findings: Findings) -> FolderSettings:
    content: dict[str, Any] = {}
    for key, value in _load(path).items():
        if keyword(key) in content:
            findings.add(Place(FILE, section=""), key, "it is set twice; keep one")
        content[keyword(key)] = value
    check_format(content.get("format", FORMAT), FILE)
    records = Records(findings, FileOptions())
    sections = {name: content.pop(name) for name in _SECTIONS if name in content}
    fields = (*_TOP, *(column(name, "other", None) for name in _SECTIONS))
    top = records.section(Place(FILE, section=""), content, fields)
    listed = sections.get("profiles", [])
    return FolderSettings(
        currency=str(top.get("currency", "EUR")),
        models=_texts(top.get("models", ())),
        carriers=_texts(top.get("carriers", ())),
        files=_options(FileOptions, "files", sections.get("files", {}), records),
        time=_options(TimeOptions, "time", sections.get("time", {}), records),
        profiles=[
            _options(ProfileOptions, "profiles", section, records)
            for section in (listed if isinstance(listed, list) else [listed])
        ],
        sections=sections,
    )


def _texts(setting: Any) -> tuple[str, ...]:
    return tuple(map(str, setting if isinstance(setting, tuple) else [setting]))


def _load(path: Path) -> dict[str, Any]:
    check_settings_file(path, FILE)
    try:
        text = path.read_text(encoding_of(path, FILE, "cp1252"))
        if not text.strip():
            raise refusal(FILE, f"it is empty; write at least format = {FORMAT}")
        return parse_toml(text, FILE)
    except UnicodeError:
        raise refusal(FILE, "it is not UTF-8; save it as that") from None
    except MarketError:
        raise
    except ValueError as error:
        cure = 'text goes in straight quotes ("retail"), numbers have a decimal point, and paths use /'
        raise refusal(FILE, f"it is not valid TOML: {error}; {cure}") from None


def _options(cls: type[Options], name: str, section: Any, records: Records) -> Options:
    """The options of one section. Those at fault are noted, and take their defaults."""
    place = section_place(name)
    read = records.section(place, section, fields_of(typing.cast(type, cls)))
    values = {key: value for key, value in read.items() if value is not STAND_IN}
    wrong = [(key, message) for _, key, message in faults([cls(**values)], Horizon())]
    wrong += [(key, message) for key, value in values.items() if (message := _fault(key, value))]
    for key, message in wrong:
        records.findings.add(place, key, message)
        values.pop(key, None)
    return cls(**values)


def _fault(key: str, value: Any) -> str | None:
    if key == "encoding":
        return encoding_fault(value)
    if key == "zone" and not is_zone(value):
        return unknown_zone(value)
    if key == "units":
        units = *typing.get_args(Unit), "ct/kWh"
        known = [unit.lower() for unit in units]
        if not isinstance(value, Mapping) or any(str(unit).lower() not in known for unit in value.values()):
            return f'units is {value!r}; write it as {{ "meter*" = "kWh" }}, with {", ".join(units)}'
    return None
