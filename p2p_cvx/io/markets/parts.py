"""Builds the parts of a market from its folder, and remembers where each is written."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from typing import Any

from p2p_cvx.io.findings import Place, note
from p2p_cvx.io.markets.carriers import COMMON_CARRIERS, meant_carrier
from p2p_cvx.io.markets.cells import STAND_IN
from p2p_cvx.io.markets.columns import (
    AGENT,
    AGENT_COLUMNS,
    BUILT_IN_CLASSES,
    CRITERIA_COLUMNS,
    RISK,
    Values,
    column,
    device_fields,
    fields_but,
)
from p2p_cvx.io.markets.folder import Folder
from p2p_cvx.io.markets.pools import pool_values
from p2p_cvx.io.markets.records import Records
from p2p_cvx.io.markets.settings import FILE, FolderSettings, section_place
from p2p_cvx.io.names import Names
from p2p_cvx.model.agent import Agent
from p2p_cvx.model.checks.values import faults
from p2p_cvx.model.couplings import SharedLimit
from p2p_cvx.model.device import ELECTRICITY, Device, Template
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.fields import Field, fields_of
from p2p_cvx.model.graphs import all_links
from p2p_cvx.model.grid import Grid
from p2p_cvx.model.invest import Invest
from p2p_cvx.model.links import Link
from p2p_cvx.model.network import Network
from p2p_cvx.model.pools import Pool
from p2p_cvx.model.preferences import BUILT_IN_CRITERIA, Criterion, Preference
from p2p_cvx.model.risk import CVaR
from p2p_cvx.model.term import Term
from p2p_cvx.model.time import Horizon
from p2p_cvx.network.reading.net_file import read_net

_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt")


class Parts:
    """Each method reads one part. What cannot be read goes into the findings, and the rest goes on.

    Attributes:
        origins: The place of each object that was built, by its id.
        unread: The tables that could not be read at all.
        resale: As `links` found it in the section [trading].
    """

    def __init__(self, folder: Folder, settings: FolderSettings, records: Records, time: Horizon) -> None:
        self.origins: dict[int, Place] = {}
        self.unread: set[str] = set()
        self.resale = True
        self._folder, self._sections, self._records, self._time = folder, settings.sections, records, time
        self._findings = records.findings
        self._names = Names(())
        self._carriers: Sequence[str] = COMMON_CARRIERS
        self._listed_carriers = settings.carriers
        self._records = dataclasses.replace(records, sizes=self._sizes())

    def _sizes(self) -> dict[str, Invest | None]:
        sections, sizes = self._sections.get("sizes", {}), {}
        if not isinstance(sections, Mapping):
            self._findings.add(
                section_place("sizes"), "", "it is not a section; begin each with [sizes.NAME]"
            )
            return {}
        for name, section in sections.items():
            place = section_place(f"sizes.{name}")
            if name.casefold() in sizes:
                self._findings.add(place, "", "two sizes have this name; keep one")
            sizes[name.casefold()] = self._build(
                Invest, place, self._records.section(place, section, fields_of(Invest))
            )
        return sizes

    def agents(self, classes: Mapping[str, type[Template]]) -> list[Agent]:
        rows = [row for row in self._rows("agents", AGENT_COLUMNS) if row[1]["name"] is not STAND_IN]
        if not rows:
            self.unread.add("agents")
            if not self._findings:
                self._findings.add(Place("agents.csv"), "", "it lists no agents; add a row for each")
        self._names = Names(
            (values["name"] for _, values in rows), "add it to agents.csv, or correct the name"
        )
        owned: dict[str | None, list[Template]] = defaultdict(list)
        for table, cls in classes.items():
            for place, values in self._rows(table, [AGENT, *device_fields(cls)]):
                owner = self._agent(place, "agent", values.pop("agent"))
                if (device := self._build(cls, place, values)) is not None:
                    owned[owner].append(device)
                if cls not in BUILT_IN_CLASSES and issubclass(
                    cls, Device
                ):  # its carriers may have any spelling
                    self._carriers = [ELECTRICITY]
        for place, values in rows[1:][-1:]:
            if values["name"].lower() in _TOTALS and values["name"] not in owned and "role" not in values:
                note(
                    f"{place.file}: row {place.row} was left out as totals; if it is an agent, give it a role"
                )
                rows.pop()
        agents = []
        for place, values in rows:
            # Those without a known owner go to the first agent, so that they are checked too.
            own = owned.pop(values["name"], []) + owned.pop(None, [])
            devices, terms = ([each for each in own if isinstance(each, kind)] for kind in (Device, Term))
            if risk := {field: values.pop(name) for name, field in RISK.items() if name in values}:
                values["risk"] = self._build(CVaR, place, risk)
            agents.append(self._build(Agent, place, {**values, "devices": devices, "terms": terms}))
        return agents

    def pools(self) -> list[Pool]:
        read = (
            (place, pool_values(place, each, self._records, self._names))
            for place, each in self._listed("pools")
        )
        return [self._build(Pool, place, values) for place, values in read]

    def links(self, agents: Sequence[Agent], pools: Sequence[Pool]) -> Sequence[Link]:
        place = section_place("trading")
        words = dataclasses.replace(column("links", default=None), choices=("all", "none"))
        settings = [words, column("resale", "flag", True), *fields_but(Link, "a", "b")]
        terms = self._with_carrier(place, self._section("trading", settings))
        self.resale = terms.pop("resale", True) is not False
        which = terms.pop("links", None if "links" in self._folder.tables or pools else "all")
        if which not in ("all", "none", None):
            self._findings.add(place, "links", f'links is {which!r}; write "all" or "none", or leave it out')
        for _, field, message in faults([Link("a", "b", **terms)], self._time):
            if terms.pop(field) is not STAND_IN:
                self._findings.add(place, field, message)
        if which in ("all", "none") and "links" in self._folder.tables:
            note(f'links.csv is not read, because market.toml sets [trading] links = "{which}"')
        if which == "all":
            return all_links(agents, **terms)
        rows = self._rows("links", fields_of(Link)) if which is None else ()
        ends = Names(
            [agent.name for agent in agents] + [pool.name for pool in pools if pool.name is not STAND_IN]
        )
        return [
            self._build(Link, place, terms | self._with_carrier(place, _spelt(values, ends, "a", "b")))
            for place, values in rows
        ]

    def grid(self) -> Grid | None:
        if "grid" not in self._sections:
            return None
        return self._build(Grid, section_place("grid"), self._section("grid", fields_of(Grid)))

    def network(self) -> Network | None:
        if "network" not in self._sections:
            return None
        values = self._section("network", [column("file", default=None), *fields_but(Network, "net")])
        if (file := values.pop("file", None)) is not None:
            values["net"] = STAND_IN
            with self._findings.collecting():
                values["net"] = read_net(self._folder.entry(str(file)) or self._folder.path / str(file))
        return self._build(Network, section_place("network"), values)

    def supplies(self) -> Values:
        place = section_place("supplies")
        prices = self._records.series_by_name(place, self._sections.get("supplies", {}), are_prices=True)
        supplies: Values = {}
        for name, price in prices.items():
            if (carrier := self._carrier(place, name, name)) in supplies:
                self._findings.add(place, name, f"{carrier!r} has a price already; keep one")
            supplies[carrier] = price
        self.origins[id(supplies)] = place
        return supplies

    def shared_limits(self) -> list[SharedLimit]:
        limits = []
        for place, section in self._listed("shared_limits"):
            values = self._records.section(place, section, fields_of(SharedLimit))
            if isinstance(values["terms"], Mapping):
                values["terms"] = self._records.series_by_name(place, _dotted(values["terms"]))
            if (agents := values.get("agents")) is not None:
                listed = agents if isinstance(agents, tuple) else [agents]
                values["agents"] = tuple(self._names.find(str(name)) or name for name in listed)
            limits.append(self._build(SharedLimit, place, values))
        return limits

    def criteria(self) -> list[Criterion]:
        criteria: dict[str, Any] = {}
        for place, values in self._rows("criteria", CRITERIA_COLUMNS):
            if (name := values.pop("criterion")) is STAND_IN:
                continue
            if name not in criteria:
                criteria[name] = self._build(Criterion, place, {"name": name, "table": {}})
            if 0 < len(values) < 3:
                self._findings.add(place, "", "a cell is empty; give the agent, the partner and the value")
            elif values:
                pair = tuple(self._agent(place, end, values[end]) for end in ("agent", "partner"))
                if pair in criteria[name].table:
                    self._findings.add(place, "partner", f"{pair} has a value already; keep one")
                elif values["value"] is not STAND_IN and not isfinite(values["value"]):
                    self._findings.add(place, "value", f"value is {values['value']}; give a finite number")
                elif None not in pair and values["value"] is not STAND_IN:
                    criteria[name].table[pair] = values["value"]
        return list(criteria.values())

    def preferences(self, criteria: Sequence[Criterion]) -> list[Preference]:
        names = Names([*BUILT_IN_CRITERIA, *(criterion.name for criterion in criteria)])
        preferences = []
        for place, values in self._rows("preferences", fields_of(Preference)):
            values["criterion"] = names.find(str(values["criterion"])) or values["criterion"]
            preferences.append(self._build(Preference, place, _spelt(values, self._names, "agent")))
        return preferences

    def _rows(self, table: str, fields: Sequence[Field]) -> Iterator[tuple[Place, Values]]:
        if (path := self._folder.tables.get(table)) is not None:
            try:
                limit = table if table in ("agents", "links") else None
                yield from self._records.table(path, self._folder.label(path), fields, self._names, limit)
            except MarketError as error:
                self._findings.include(error)
                self.unread.add(table)

    def _section(self, name: str, fields: Sequence[Field]) -> Values:
        return self._records.section(section_place(name), self._sections.get(name, {}), fields)

    def _listed(self, name: str) -> Iterator[tuple[Place, Any]]:
        """The sections of a kind that may be repeated."""
        sections = self._sections.get(name, [])
        for number, section in enumerate(sections if isinstance(sections, list) else [sections], 1):
            yield Place(FILE, section=f"[[{name}]] number {number},"), section

    def _carrier(self, place: Place, field: str, cell: str) -> str:
        if cell in self._listed_carriers:
            return cell
        name = Names(self._carriers).find(cell)
        if name is None and (meant := meant_carrier(cell, self._carriers)):
            self._findings.add(place, field, f"no device draws {cell!r}; did you mean {meant!r}?")
        return name or cell

    def _with_carrier(self, place: Place, terms: Values) -> Values:
        if isinstance(carrier := terms.get("carrier"), str) and carrier not in self._carriers:
            terms["carrier"] = self._carrier(place, "carrier", carrier)
        return terms

    def _build(self, cls: type, place: Place, values: Values) -> Any:
        try:
            built = cls(**values)
        except Exception as error:  # a user's class may refuse its values in any way
            if not any(value is STAND_IN for value in values.values()):
                self._findings.add(place, "", f"{cls.__name__} refuses these values: {error}")
            return None
        self.origins[id(built)] = place
        return built

    def _agent(self, place: Place, field: str, cell: Any) -> str | None:
        name = None if cell is STAND_IN else self._names.find(cell)
        if name is None and cell is not STAND_IN and "agents" not in self.unread:
            self._findings.add(place, field, f"there is no agent {cell!r}; {self._names.cure(cell)}")
        return name


def _spelt(values: Values, names: Names, *fields: str) -> Values:
    """The values, with these fields spelt as the names are. The checker names the unknown ones."""
    for field in fields:
        if values[field] is not STAND_IN:
            values[field] = names.find(values[field]) or values[field]
    return values


def _dotted(settings: Mapping[str, Any], prefix: str = "") -> Values:
    """TOML nests generator.output_kw = 1 where the key has no quotes."""
    flat: Values = {}
    for key, value in settings.items():
        flat |= _dotted(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat
