"""Which name stands for which net."""

from __future__ import annotations

import copy
import inspect
import warnings
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

from p2p_cvx.feeders import european, ieee, measured
from p2p_cvx.model.arguments import check_instance
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.spelling import nearest

# At its full load the 123-bus feeder overloads its first line and sags below 0.95 pu.
IEEE123_SCALING = 0.8

IEEE: dict[str, Callable[[], Any]] = {
    "ieee33": partial(ieee.build, "ieee33"),
    "ieee37": partial(ieee.build, "ieee37"),
    "ieee123": partial(ieee.build, "ieee123", scaling=IEEE123_SCALING),
    "ieee123-meshed": partial(ieee.build, "ieee123", scaling=IEEE123_SCALING, close_ties=True),
    european.NAME: european.build,
}


def names() -> list[str]:
    """The IEEE feeders and pandapower's own nets. `load` also takes any SimBench code."""
    return [*IEEE, *_pandapower_nets()]


def load(name: str) -> Any:
    """A fresh copy of a pandapower net, to read or to edit.

    Args:
        name: One of `names()`, or a SimBench code such as "1-LV-rural1--0-sw".
    """
    check_instance("the feeder", name, str, "give its name, such as 'ieee37'")
    return copy.deepcopy(shared_net(name))


@lru_cache(maxsize=8)
def shared_net(name: str) -> Any:
    """The one cached copy of a net, which nobody may alter."""
    if name in IEEE:
        return IEEE[name]()
    if measured.is_simbench_code(name):
        return measured.simbench_net(name)
    builders = _pandapower_nets()
    builder = builders.get(name) or builders.get(_short(name))
    if builder is None:
        hint = f"did you mean {meant!r}? Otherwise " if (meant := nearest(name, names())) else ""
        message = (
            f"there is no feeder {name!r}; {hint}give {', '.join(IEEE)}, a SimBench code, "
            "or another of p2p_cvx.feeders.names()"
        )
        raise MarketError(Problem(message, "network", field="feeder"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandapower warns about the age of its own files
        return builder()


@cache
def _pandapower_nets() -> dict[str, Callable[[], Any]]:
    """pandapower's builders that need no argument. A name in a market folder can call nothing else."""
    import pandapower.networks

    builders = {
        _short(name): function
        for name, function in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks.") and _needs_no_argument(function)
    }
    return dict(sorted(builders.items()))


def _needs_no_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


def _short(name: str) -> str:
    return name.removeprefix("create_").replace("cigre_network", "cigre")
