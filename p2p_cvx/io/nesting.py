"""Reads JSON and TOML within limits. Their parsers recurse, and need many times a text's size in memory."""

from __future__ import annotations

import json
import re
import sys
import tomllib
from pathlib import Path
from typing import Any

from p2p_cvx.io.findings import refusal
from p2p_cvx.model.limits import check_file_size, check_limit

DEEPEST = 32  # levels; our own files have five, and Python's stack has room for some hundreds
_LONGEST_WORD = 1000  # characters; Python refuses to print a number of some thousands
_KEY_MB = 1e-4  # a key of TOML takes as much memory as about 100 bytes of its other text

# Each kind of string also ends where the text does, so that no search has to go back.
_STRING = r'"(?:[^"\\\n]++|\\.)*+"?'
_JSON_TEXT = re.compile(_STRING)
_LONG_STRINGS = (r'"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}', r"'''(?:[^']++|'(?!''))*+'{0,5}")
_TOML_TEXT = re.compile("|".join([*_LONG_STRINGS, _STRING, r"'[^'\n]*+'?", r"#[^\n]*+"]))
_DEEP_KEY = re.compile(rf"(?:\.[\w \t-]*+){{{DEEPEST}}}")
_LONG_WORD = re.compile(rf"\b\w{{{_LONGEST_WORD}}}")
_LISTED_FRACTION = re.compile(r"\.[\deE+-]++\s*+,")


def check_settings_file(path: Path, label: str) -> None:
    """Refuse a file that is too large to be read at once, or a pipe or device, which may never end."""
    if path.exists() and not path.is_file():
        raise refusal(label, "it is not a plain file; put one in its place")
    check_file_size(path)
    megabytes = path.stat().st_size / 1e6
    check_limit("settings_mb", megabytes, f"{label} holds {megabytes:,.1f} MB")


def read_json(path: Path) -> Any:
    """Raises a `ValueError` if the file is no JSON, or is nested too deeply."""
    check_settings_file(path, path.name)
    content = path.read_bytes()
    return parse_json(content.decode(json.detect_encoding(content)))


def parse_json(text: str) -> Any:
    return json.loads(checked_json(text))


def checked_json(text: str) -> str:
    """The text, unless it is nested too deeply to be read: that is a `ValueError`."""
    _check_shape(_JSON_TEXT.sub("s", text))
    return text


def parse_toml(text: str, label: str) -> dict[str, Any]:
    """Raises a `ValueError` if the text is no TOML, or is nested too deeply."""
    bare = _TOML_TEXT.sub("s", text)
    _check_shape(bare)
    if _DEEP_KEY.search(bare):
        raise ValueError(f"a key has more than {DEEPEST} parts")
    keys = sum(map(bare.count, "=[{.")) - sum(1 for _ in _LISTED_FRACTION.finditer(bare))
    what = f"{label} has about {keys:,} keys, which count as {keys * _KEY_MB:,.1f} MB"
    check_limit("settings_mb", keys * _KEY_MB, what)
    return _checked(tomllib.loads(text), 0)


def _checked(value: Any, depth: int) -> Any:
    """Brackets and dotted keys multiply their depths. An integer beyond any float becomes infinite."""
    if depth > DEEPEST:
        raise ValueError(f"its settings are nested more than {DEEPEST} deep")
    if isinstance(value, dict):
        return {key: _checked(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list):
        return [_checked(item, depth + 1) for item in value]
    return float(str(value)) if isinstance(value, int) and abs(value) > sys.float_info.max else value


def _check_shape(bare: str) -> None:
    """`bare` is a text without its strings and comments."""
    if _LONG_WORD.search(bare):
        raise ValueError(f"a number or word has {_LONGEST_WORD} characters or more")
    depth = 0
    for bracket in re.finditer(r"[\[\]{}]", bare):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > DEEPEST:
            raise ValueError(f"its brackets are nested more than {DEEPEST} deep")
