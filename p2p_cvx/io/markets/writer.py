"""Writes a market as a folder that reads back as the same market."""

from __future__ import annotations

import os
import shutil
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from p2p_cvx.io.markets.carriers import looks_misspelt
from p2p_cvx.io.markets.columns import (
    AGENT,
    AGENT_COLUMNS,
    AGENT_FIELDS,
    BUILT_IN_CLASSES,
    CRITERIA_COLUMNS,
    RISK,
    Values,
    device_fields,
    fields_but,
    table_path,
)
from p2p_cvx.io.markets.earlier import displaced_by_market, note_strangers, record_files, replaced_by_market
from p2p_cvx.io.markets.pools import pool_section
from p2p_cvx.io.markets.settings import CURRENCY, FILE
from p2p_cvx.io.markets.table_writer import ProfileColumns, plain_values, text_cell, write_table
from p2p_cvx.io.options import FORMAT
from p2p_cvx.io.staging import staged
from p2p_cvx.io.times.zones import zone_name
from p2p_cvx.model.arguments import as_tuple
from p2p_cvx.model.couplings import SharedLimit
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.fields import Field, fields_of, table_name
from p2p_cvx.model.grid import Grid
from p2p_cvx.model.links import Link
from p2p_cvx.model.market import Market, check_is_market
from p2p_cvx.model.market_fields import links_of
from p2p_cvx.model.network import Network
from p2p_cvx.model.preferences import Preference
from p2p_cvx.model.time import Horizon
from p2p_cvx.network.reading.matpower import is_case, read_case
from p2p_cvx.network.reading.scripts import Script, is_script, read_script


def write_market(market: Market, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write the market as a folder, all at once. Equal series share one column of profiles.csv.

    Args:
        overwrite: Replace the market in a folder that holds one. A file that you added or edited stays.
            If it would be read as a part of the new market, it gets .bak added to its name.

    Raises:
        MarketError: The folder is not empty, or the market holds code, as a `Coupling` does.
    """
    check_is_market(market)
    path = Path(folder).expanduser()
    replaces = replaced_by_market(path, overwrite)
    profiles = ProfileColumns()
    sections, tables = _settings(market, profiles), _tables(market, profiles)
    settings = _as_toml(sections | ({"sizes": sizes} if (sizes := profiles.sizes.sections()) else {}))
    classes = [*map(table_path, _classes(market).values())]
    with staged(path, replaces=replaces, last=FILE, displaces=displaced_by_market(path, classes)) as stage:
        (stage / FILE).write_bytes(settings)
        profiles.write(stage / "profiles.csv", market.time)
        for name, (fields, rows) in tables.items():
            write_table(stage / f"{name}.csv", fields, rows)
        if market.network is not None and market.network.net is not None:
            _write_net(market.network.net, stage / _file_of(market.network.net))
        record_files(stage)
    note_strangers(path, classes)


def _as_toml(settings: Values) -> bytes:
    text = tomli_w.dumps(settings)
    try:
        return text.encode()
    except UnicodeEncodeError as error:
        line = text[: error.start].rpartition("\n")[2] + text[error.start :].partition("\n")[0]
        raise MarketError(
            f"{FILE} cannot hold {line.strip()!r}, which is not valid Unicode; rename it"
        ) from None


def _settings(market: Market, profiles: ProfileColumns) -> Values:
    settings: Values = {"format": FORMAT, "currency": text_cell(CURRENCY, market.currency)}
    if models := [name for name, cls in _classes(market).items() if cls not in BUILT_IN_CLASSES]:
        settings["models"] = models
    carriers = dict.fromkeys([*market.supplies, *(link.carrier for link in links_of(market))])
    if any(map(looks_misspelt, carriers)):
        settings["carriers"] = list(carriers)
    if time := _time_settings(market.time):
        settings["time"] = time
    if market.grid is not None:
        settings["grid"] = plain_values(market.grid, fields_of(Grid), "grid", profiles)
    if (network := market.network) is not None:
        file = {} if network.net is None else {"file": _file_of(network.net)}
        settings["network"] = file | plain_values(network, fields_but(Network, "net"), "network", profiles)
    if not market.resale:
        settings["trading"] = {"resale": False}
    if market.pools:
        settings["pools"] = [pool_section(pool, profiles) for pool in market.pools]
    if market.supplies:
        settings["supplies"] = profiles.by_name(market.supplies, "supply")
    if market.couplings:
        settings["shared_limits"] = [_shared_limit(limit, profiles) for limit in market.couplings]
    return settings


def _time_settings(time: Horizon) -> Values:
    zone = {"zone": name} if (name := zone_name(time.start.tz)) else {}
    return zone | ({"step_minutes": 60 * time.step_hours} if time.steps == 1 else {})


def _shared_limit(limit: object, profiles: ProfileColumns) -> Values:
    if not isinstance(limit, SharedLimit):
        raise MarketError(
            f"the coupling {getattr(limit, 'name', '')!r} holds code, which a folder cannot; state it as a "
            "SharedLimit, or write market.replace(couplings=()) and add it again after reading"
        )
    values = plain_values(limit, fields_but(SharedLimit, "terms", "agents"), f"limit_{limit.name}", profiles)
    if limit.agents is not None:
        values["agents"] = list(as_tuple(limit.agents))
    return values | {"terms": profiles.by_name(limit.terms, f"limit_{limit.name}")}


def _classes(market: Market) -> dict[str, type]:
    classes: dict[str, type] = {}
    for cls in dict.fromkeys(type(device) for agent in market.agents for device in agent.templates):
        if not cls.__name__.isidentifier():
            raise MarketError(f"the class {cls.__name__!r} cannot give its name to a file; rename it")
        if classes.setdefault(table_name(cls), cls) is not cls:
            raise MarketError(f"two classes are named {cls.__name__}, and would share a table; rename one")
    return classes


def _tables(market: Market, profiles: ProfileColumns) -> dict[str, tuple[Sequence[Field], list[Values]]]:
    def table(
        items: Iterable[Any], fields: Sequence[Field], owner: str
    ) -> tuple[Sequence[Field], list[Values]]:
        return fields, [plain_values(item, fields, owner, profiles) for item in items]

    tables: dict[str, tuple[Sequence[Field], list[Values]]] = {
        "agents": (AGENT_COLUMNS, table(market.agents, AGENT_FIELDS, "agent")[1]),
        "links": table(links_of(market), fields_of(Link), "link"),
    }
    for agent, row in zip(market.agents, tables["agents"][1], strict=True):
        row["role"] = agent.role  # also the default, so that it is there to edit
        row |= {name: float(getattr(agent.risk, field)) for name, field in RISK.items() if agent.risk}
    devices: dict[type, list[Values]] = defaultdict(list)
    for agent in market.agents:
        for device in agent.templates:
            cls, owner = type(device), f"{agent.name}_{table_name(type(device))}"
            devices[cls].append(
                {AGENT.name: text_cell(AGENT, agent.name)}
                | plain_values(device, device_fields(cls), owner, profiles)
            )
    tables |= {table_path(cls): ([AGENT, *device_fields(cls)], rows) for cls, rows in devices.items()}
    if market.criteria:
        tables["criteria"] = (CRITERIA_COLUMNS, _criteria_rows(market))
    if market.preferences:
        tables["preferences"] = table(market.preferences, fields_of(Preference), "preference")
    return tables


def _criteria_rows(market: Market) -> list[Values]:
    rows: list[Values] = []
    for criterion in market.criteria:
        name = partial(text_cell, AGENT)
        pairs = [
            {"agent": name(a), "partner": name(b), "value": float(value)}
            for (a, b), value in criterion.table.items()
        ]
        rows += [{"criterion": name(criterion.name)} | pair for pair in pairs or [{}]]
    return rows


def _file_of(net: Any) -> str:
    is_opendss = is_script(Path(net)) if isinstance(net, str | os.PathLike) else isinstance(net, Script)
    return "net.dss" if is_opendss else "net.json"


def _write_net(net: Any, path: Path) -> None:
    if is_script(path):
        path.write_text((net if isinstance(net, Script) else read_script(Path(net))).text(), encoding="utf-8")
    elif isinstance(net, str | os.PathLike) and not is_case(Path(net)):
        shutil.copyfile(net, path)
    else:
        import pandapower

        net = read_case(Path(net)) if isinstance(net, str | os.PathLike) else net
        path.write_text(pandapower.to_json(net), encoding="utf-8")
