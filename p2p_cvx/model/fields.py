"""What a dataclass's annotations say about its fields: which are series, and their ranges."""

from __future__ import annotations

import dataclasses
import re
import sys
import types
import typing
from dataclasses import dataclass
from functools import cache
from math import inf
from typing import Annotated, Any, Literal, TypeAlias

from p2p_cvx.model.time import PER_STEP, Series


@dataclass(frozen=True)
class Range:
    """The values that a field may take. Use it as `Annotated[float, Range(0, 1)]`."""

    low: float = -inf
    high: float = inf
    excludes_low: bool = False


NonNegative: TypeAlias = Annotated[float, Range(0)]
Positive: TypeAlias = Annotated[float, Range(0, excludes_low=True)]
Fraction: TypeAlias = Annotated[float, Range(0, 1)]
Efficiency: TypeAlias = Annotated[float, Range(0, 1, excludes_low=True)]
NonNegativeSeries: TypeAlias = Annotated[Series, Range(0)]
PositiveSeries: TypeAlias = Annotated[Series, Range(0, excludes_low=True)]
FractionSeries: TypeAlias = Annotated[Series, Range(0, 1)]

Kind: TypeAlias = Literal["series", "number", "integer", "flag", "text", "other"]
_KINDS: dict[object, Kind] = {float: "number", int: "integer", bool: "flag", str: "text"}


@dataclass(frozen=True)
class Field:
    """One field of a device or of a setting.

    Attributes:
        choices: The words that it may hold, in place of its kind unless that is "text".
        default: `dataclasses.MISSING` where the field is required.
    """

    name: str
    kind: Kind
    range: Range
    optional: bool
    choices: tuple[str, ...]
    default: Any

    @property
    def required(self) -> bool:
        return self.default is dataclasses.MISSING


@cache
def fields_of(cls: type) -> tuple[Field, ...]:
    """The fields that a dataclass's constructor takes."""
    return tuple(_describe(cls, field) for field in dataclasses.fields(cls) if field.init)


def table_name(cls: type) -> str:
    """The name of a template's class in files and results: ElectricVehicle is electric_vehicle."""
    return _snake_case(cls.__name__)


@cache
def _snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", name).lower()


def _describe(cls: type, field: dataclasses.Field[Any]) -> Field:
    parts = _flatten(_resolve(cls, field))
    choices = tuple(word for part in parts if typing.get_origin(part) is Literal for word in part.__args__)
    kinds = [_KINDS[part] for part in parts if isinstance(part, type) and part in _KINDS]
    kind: Kind = "text" if choices else "other"
    if any(isinstance(part, str) and part == PER_STEP for part in parts):
        kind = "series"
    elif kinds:
        kind = "number" if "number" in kinds else kinds[0]
    return Field(
        name=field.name,
        kind=kind,
        range=next((part for part in parts if isinstance(part, Range)), Range()),
        optional=any(part is types.NoneType for part in parts) or field.default is None,
        choices=choices,
        default=field.default if field.default_factory is dataclasses.MISSING else field.default_factory(),
    )


def _resolve(cls: type, field: dataclasses.Field[Any]) -> Any:
    """The field's annotation as an object, even where it names something local to a function."""
    if not isinstance(field.type, str):
        return field.type
    owner = next((base for base in cls.__mro__ if field.name in vars(base).get("__annotations__", {})), cls)
    namespace = getattr(sys.modules.get(owner.__module__), "__dict__", {})
    holder = types.SimpleNamespace(__annotations__={"hint": field.type})
    try:
        return typing.get_type_hints(holder, namespace, include_extras=True)["hint"]
    except (NameError, AttributeError, TypeError):
        return Series if re.search(r"(?<!pd\.)(?<!pandas\.)Series\b", field.type) else Any


def _flatten(hint: Any) -> list[Any]:
    if typing.get_origin(hint) in (Annotated, typing.Union, types.UnionType):
        return [leaf for argument in typing.get_args(hint) for leaf in _flatten(argument)]
    return [hint]
