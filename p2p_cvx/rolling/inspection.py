"""What a function or a class reads when it runs, as far as its code shows."""

from __future__ import annotations

import dis
import importlib
import importlib.util
import re
import sys
import sysconfig
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

OURS = __name__.partition(".")[0]
_HEAP_TYPE = 1 << 9  # In a class's flags: it was made while Python ran.
_OUTSIDE_CALLS = {"open", "input", "eval", "exec", "globals", "__import__"}
_OUTSIDE_ATTRIBUTES = re.compile(
    r"read_(csv|table|excel|json|parquet|feather|hdf|pickle|sql\w*|text|bytes|market|result)|from_json"
    r"|loadtxt|genfromtxt|fromfile|loadmat|urlopen|environ|getenv|import_module"
)
_NO_BEHAVIOUR = {
    "__repr__",
    "__eq__",
    "__hash__",
    "__setattr__",
    "__delattr__",
    "__annotate_func__",
    "_abc_impl",
}


def package_of(module: str | None) -> str:
    return (module or "").partition(".")[0]


def is_installed(package: str) -> bool:
    """Whether it is Python's, ours or another installed package, whose version stands for its code."""
    if package in (OURS, "__main__"):
        return package == OURS
    if package in sys.modules:
        file = getattr(sys.modules[package], "__file__", None)
    else:
        spec = importlib.util.find_spec(package) if package.isidentifier() else None
        file = spec.origin if spec and spec.has_location else None
    if file is None:
        return package in sys.stdlib_module_names
    is_pythons = Path(file).is_relative_to(sysconfig.get_path("stdlib"))
    return is_pythons or not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)


def is_importable(cls: type) -> bool:
    """Whether its name tells what it is. One from `make_dataclass` or `exec` names a module not its own."""
    home = sys.modules.get(cls.__module__)
    return not cls.__flags__ & _HEAP_TYPE or getattr(home, cls.__qualname__, None) is cls


def version_of(package: str) -> str:
    return str(getattr(sys.modules.get(package), "__version__", ""))


def members(cls: type) -> dict[str, Any]:
    """A class's own methods and constants, without what Python keeps in it."""
    return {
        name: member
        for name, member in vars(cls).items()
        if name not in _NO_BEHAVIOUR and (not name.startswith("__") or isinstance(member, FunctionType))
    }


def module_members(module: ModuleType, wanted: set[str] | None) -> dict[str, Any]:
    """Those of these names that a module holds. None: all that it holds."""
    return {
        name: value
        for name, value in sorted(vars(module).items())
        if not name.startswith("__") and (wanted is None or name in wanted)
    }


def held(function: FunctionType) -> dict[str, Any]:
    """What the function keeps from the one that made it."""
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:  # It was never assigned.
            continue
    return found


def globals_read(function: FunctionType) -> dict[str, Any]:
    names = _arguments(function.__code__, "LOAD_GLOBAL", "LOAD_NAME")
    return {name: function.__globals__[name] for name in sorted(names) if name in function.__globals__}


def imported(function: FunctionType) -> dict[str, ModuleType]:
    """The user's own modules that the function imports as it runs."""
    found = {}
    for code in _within(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, step in zip(steps, steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                try:
                    relative = "." * level.argval + step.argval
                    name = importlib.util.resolve_name(relative, function.__globals__.get("__package__"))
                    if not is_installed(package_of(name)):
                        found[name] = importlib.import_module(name)
                except ImportError:
                    continue
    return found


def attributes_read(function: FunctionType) -> set[str] | None:
    """The attributes that the function may take from a module. None if it chooses them as it runs."""
    names = {name for code in _within(function.__code__) for name in code.co_names}
    return None if names & {"getattr", "vars", "__dict__"} else names


def outside_reads(function: FunctionType) -> list[str]:
    """The names by which the function reads files, the environment, or globals that it does not name."""
    code = function.__code__
    calls = _arguments(code, "LOAD_GLOBAL")
    names = {name for each in _within(code) for name in each.co_names}
    found = (calls & _OUTSIDE_CALLS) - set(function.__globals__)
    found |= set(filter(_OUTSIDE_ATTRIBUTES.fullmatch, names))
    # These are common words, so they count only straight after a module's name, as in `np.load`.
    for each in _within(code):
        steps = list(dis.get_instructions(each))
        found |= {
            f"{first.argval}.{second.argval}"
            for first, second in pairwise(steps)
            if first.opname == "LOAD_GLOBAL"
            and second.argval in ("load", "open", "connect")
            and isinstance(module := function.__globals__.get(first.argval), ModuleType)
            and is_installed(package_of(module.__name__))
        }
    return sorted(found)


def _arguments(code: CodeType, *operations: str) -> set[str]:
    steps = (step for each in _within(code) for step in dis.get_instructions(each))
    return {step.argval for step in steps if step.opname in operations}


def _within(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of its comprehensions and inner functions."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _within(inner)
