"""Reads a pandapower JSON file as data alone.

`pandapower.from_json` imports whichever modules a file names, and follows paths in it. So it never sees the
file: `decoding` builds the tables, and pandapower only brings them up to its own version.
"""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.limits import check_file_size, check_limit
from p2p_cvx.network.reading.decoding import decode_net, table_of_columns
from p2p_cvx.network.reading.matpower import is_case, read_case
from p2p_cvx.network.reading.other_formats import other_format
from p2p_cvx.network.reading.scripts import is_script, read_script

# The limit on values counts floats in arrays, of 8 bytes. Parsed JSON is made of Python objects, so each of
# these marks counts as several. An escape can hide a bracket in JSON that is stored within a string.
VALUES_PER_MARK = {b",": 10, b"[": 40, b"{": 40, b":": 20, b"\\u": 40}
CHUNK_BYTES = 1 << 20
OLD_TABLES = ("bus_geodata", "line_geodata", "piecewise_linear_cost", "polynomial_cost")


def read_net(path: str | Path) -> Any:
    """The net in a file that any version of `pandapower.to_json` wrote, a MATPOWER case or a `Script`."""
    import pandapower

    path = Path(path)
    if is_script(path):
        return read_script(path)
    if is_case(path):
        return read_case(path)
    net = pandapower.create_empty_network()
    content = _content(path, net)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return _filled(net, content)
    except Exception as error:  # pandapower's converters raise every kind
        message = (
            f"it was written by pandapower {content.get('version', 'of an unknown version')!s:.40} and does "
            f"not load in pandapower {pandapower.__version__} ({error!s:.300}); use one version for both"
        )
        raise MarketError(Problem(message, path.name)) from error


def _content(path: Path, empty: Any) -> dict[str, Any]:
    """The net's tables and settings, by name."""
    if not path.is_file():
        raise MarketError(f"there is no file {str(path)!r}; give the path of a pandapower JSON file")
    check_file_size(path)
    try:
        _check_memory(path)
        content = decode_net(path.read_bytes())
        if not isinstance(content, dict) or "bus" not in content:
            message = "it holds no pandapower net; write one with pandapower.to_json"
            raise MarketError(Problem(message, path.name))
        return _with_tables(content, empty, path)
    except MarketError:
        raise
    except (OSError, ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        message = f"it cannot be read as JSON ({error!s:.300}); write it with pandapower.to_json"
        if not isinstance(error, OSError) and (other := other_format(path)):
            message = f"it is {other}"
        raise MarketError(Problem(message, path.name)) from error


def _check_memory(path: Path) -> None:
    """Refuse a file that would outgrow the limit once parsed, as a small one of nothing but brackets does."""
    values = 0
    with path.open("rb") as file:
        while chunk := file.read(CHUNK_BYTES):
            chunk = chunk.replace(b"\0", b"")  # UTF-16 would part the two characters of an escape
            values += len(chunk) // 2  # the text itself is held a few times over
            values += sum(weight * chunk.count(mark) for mark, weight in VALUES_PER_MARK.items())
    what = f"{path.name} would take the memory of {values:,} values"
    check_limit("values", values, what, "save the net without its results and profiles")


def _with_tables(content: dict[str, Any], empty: Any, path: Path) -> dict[str, Any]:
    """Without pandapower's private state and what was left out, and with a table wherever one belongs."""
    content = {name: value for name, value in content.items() if not name.startswith("_")}
    for name, value in content.items():
        is_table = isinstance(empty.get(name), pd.DataFrame)
        if (is_table or name in OLD_TABLES) and isinstance(value, dict):
            content[name] = table_of_columns(value)
        elif is_table and not isinstance(value, pd.DataFrame):
            if not name.startswith("res_") and name != "controller":  # those hold no element
                message = f"net.{name} is no plain table; make it a pandas.DataFrame, and write the net again"
                raise MarketError(Problem(message, path.name))
            content[name] = None
    return {name: value for name, value in content.items() if value is not None}


def _filled(net: Any, content: dict[str, Any]) -> Any:
    import pandapower

    no_controllers = net.controller
    # The oldest files keep their settings in a table.
    settings = content.pop("parameters", {}).get("parameter", {}) if "version" not in content else {}
    net.update({name: value for name, value in settings.items() if isinstance(value, str | int | float)})
    net.update(content)
    # Controllers keep their rows, to be named in a warning. The converter would look for their objects.
    controllers, net["controller"] = net.controller, no_controllers
    pandapower.convert_format(net)
    net["controller"] = controllers
    return net
