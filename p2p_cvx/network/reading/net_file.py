"""Reads a pandapower JSON file as data alone.

`pandapower.from_json` imports whichever modules a file names, and follows paths in it. So it is given a
copy that holds only tables, numbers and curves. Controllers and other objects, which a power flow does not
use, are left out.
"""

from __future__ import annotations

import json
import re
import warnings
from pathlib import Path
from typing import Any

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.limits import check_file_size

_NET = "pandapower.auxiliary.pandapowerNet"
_HOLDS_JSON = re.compile(
    r"pandas(\.core\.frame)?\.DataFrame|pandas(\.core\.series)?\.Series"
    r"|pandapower\.control\.util\.characteristic\.(Spline|LogSpline)?Characteristic"
)
_PLAIN = re.compile(r"numpy\.(array|u?int\d+|float\d+)|builtins\.(tuple|set|frozenset|complex)")
_TABLE_KEYS = {"orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
_TABLE_KEYS |= {"index_name", "index_names", "column_name", "column_names"}


def read_net(path: str | Path) -> Any:
    """The net in a file written by `pandapower.to_json`, of this or another version."""
    import pandapower

    path = Path(path)
    data = _read_data(path)
    content = data.get("_object", data) if isinstance(data, dict) else None
    if not isinstance(content, dict) or "bus" not in content:
        raise MarketError(Problem("it holds no pandapower net; write one with pandapower.to_json", path.name))
    for name in [name for name, value in content.items() if value is None or name == "controller"]:
        del content[name]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pandapower.from_json_string(json.dumps(data), convert=True)
    except Exception as error:  # pandapower's converters raise every kind
        message = (
            f"it was written by pandapower {content.get('version', 'of an unknown version')} and does not "
            f"load in pandapower {pandapower.__version__} ({error}); use one version for both"
        )
        raise MarketError(Problem(message, path.name)) from error


def _read_data(path: Path) -> Any:
    if not path.is_file():
        raise MarketError(f"there is no file {str(path)!r}; give the path of a pandapower JSON file")
    check_file_size(path)
    try:
        return _parse(path.read_bytes())
    except (OSError, ValueError, TypeError, RecursionError) as error:
        message = f"it cannot be read as JSON ({error}); write it with pandapower.to_json"
        raise MarketError(Problem(message, path.name)) from error


def _parse(text: str | bytes) -> Any:
    return json.loads(text, object_hook=_keep_data)


def _keep_data(item: dict[str, Any]) -> Any:
    """A JSON object as it is, if it is data. None if loading it would import or call something else."""
    if "_module" not in item or "_class" not in item:
        return item
    kind, content = f"{item['_module']}.{item['_class']}", item.get("_object")
    if kind in ("numpy.bool", "numpy.bool_"):
        return content in (True, "true")
    if kind == _NET:
        content = _parse(content) if isinstance(content, str) else content
    elif _HOLDS_JSON.fullmatch(kind):
        content = json.dumps(_parse(content) if isinstance(content, str) else content)
    elif not _PLAIN.fullmatch(kind):
        return None
    module, _, name = kind.rpartition(".")
    options = {key: value for key, value in item.items() if key in _TABLE_KEYS}
    return {"_module": module, "_class": name, "_object": content, **options}
