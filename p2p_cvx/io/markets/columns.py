"""The columns of each table, which the reader and the writer share."""

from __future__ import annotations

import dataclasses
import inspect
from functools import cache
from typing import Any, TypeAlias

from p2p_cvx.devices import BUILT_IN
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.device import Template
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.fields import Field, Kind, Range, fields_of, table_name
from p2p_cvx.model.term import Term
from p2p_cvx.terms import BUILT_IN_TERMS

Values: TypeAlias = dict[str, Any]
"""One row or section, by the names of its fields."""


def column(name: str, kind: Kind = "text", default: Any = dataclasses.MISSING) -> Field:
    """A column or a setting that is no field of a class."""
    return Field(name, kind, Range(), default is None, (), default)


AGENT = column("agent")
CRITERIA_COLUMNS = (
    column("criterion"),
    column("agent", default=None),
    column("partner", default=None),
    column("value", "number", None),
)
AGENT_FIELDS = [field for field in fields_of(Agent) if field.name not in ("devices", "terms", "risk")]
RISK = {"cvar_level": "level", "cvar_weight": "weight"}
"""The columns of an agent's `CVaR`, with its fields."""
AGENT_COLUMNS = [*AGENT_FIELDS, *(Field(name, "number", Range(0, 1), True, (), None) for name in RISK)]
FOLDERS = ("devices", "terms")
"""Each holds a table for every class of its kind."""
BUILT_IN_CLASSES: tuple[type[Template], ...] = (*BUILT_IN, *BUILT_IN_TERMS)


def folder_of(cls: type) -> str:
    return "terms" if issubclass(cls, Term) else "devices"


def table_path(cls: type) -> str:
    """Such as "devices/heat_pump"."""
    return f"{folder_of(cls)}/{table_name(cls)}"


def fields_but(cls: type, *names: str) -> list[Field]:
    return [field for field in fields_of(cls) if field.name not in names]


@cache
def device_fields(cls: type) -> tuple[Field, ...]:
    """A dataclass's fields, else the parameters of the class's constructor."""
    fields = fields_of(cls if dataclasses.is_dataclass(cls) else _as_dataclass(cls))
    if any(field.name == AGENT.name for field in fields):
        raise MarketError(f"{cls.__name__}: its table's column 'agent' names the owner; rename that field")
    return fields


def _as_dataclass(cls: type) -> type:
    fields = [
        (name, Any if given.annotation is given.empty else given.annotation, _default_of(given))
        for name, given in inspect.signature(cls).parameters.items()
        if given.kind in (given.POSITIONAL_OR_KEYWORD, given.KEYWORD_ONLY)
    ]
    twin = dataclasses.make_dataclass(cls.__name__, fields, kw_only=True)
    twin.__module__ = cls.__module__  # where annotations that are text are looked up
    return twin


def _default_of(parameter: inspect.Parameter) -> Any:
    if parameter.default is parameter.empty:
        return dataclasses.field()
    if parameter.default is None:
        return dataclasses.field(default=None)
    return dataclasses.field(default_factory=lambda: parameter.default)
