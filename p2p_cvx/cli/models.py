"""Loads classes of devices and terms from Python files that the user names."""

from __future__ import annotations

import inspect
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from p2p_cvx.model.device import Template
from p2p_cvx.model.errors import MarketError, Problem


def load_models(files: Iterable[Path] | None) -> list[type[Template]]:
    """Run each file, and give the devices and terms in it that are not the package's own."""
    models: list[type[Template]] = []
    for file in dict.fromkeys(files or ()):
        found = [item for item in vars(_run(file)).values() if _is_own_template(item)]
        if not found:
            cure = "write a subclass of p2p_cvx.Device or p2p_cvx.Term, with its method model"
            raise MarketError(Problem(f"it defines no device or term; {cure}", str(file)))
        models += found
    return list(dict.fromkeys(models))


def _is_own_template(item: object) -> bool:
    is_template = isinstance(item, type) and issubclass(item, Template) and not inspect.isabstract(item)
    return is_template and not item.__module__.startswith("p2p_cvx.")


def _run(file: Path) -> ModuleType:
    if not file.is_file():
        raise MarketError(f"--models: there is no file {str(file)!r}")
    module = ModuleType(f"p2p_cvx_models_{len(sys.modules)}")
    module.__file__ = str(file.resolve())
    sys.modules[module.__name__] = module  # dataclasses look their annotations up there
    sys.path.append(str(file.resolve().parent))
    try:
        exec(compile(file.read_bytes(), module.__file__, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise MarketError(Problem(f"{type(error).__name__}: {error}", _where(error, file))) from error
    return module


def _where(error: BaseException, file: Path) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(file.resolve())]
    return f"{file}, line {lines[-1]}" if lines else str(file)
