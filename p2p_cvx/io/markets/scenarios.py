"""A folder of scenarios: a market folder for each, and perhaps a table of their probabilities."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from p2p_cvx.io.findings import Findings, Place
from p2p_cvx.io.markets.cells import STAND_IN
from p2p_cvx.io.markets.columns import column
from p2p_cvx.io.markets.folder import Folder, table_files, table_of
from p2p_cvx.io.markets.reader import read_market
from p2p_cvx.io.markets.records import Records
from p2p_cvx.io.markets.settings import FILE
from p2p_cvx.io.names import Names
from p2p_cvx.io.options import FileOptions
from p2p_cvx.model.device import Template
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.fields import Range
from p2p_cvx.model.market import Market

TABLE = "probabilities"
COLUMNS = column("scenario"), replace(column("probability", "number"), range=Range(0, 1))


def is_market_folder(path: Path) -> bool:
    return path.is_dir() and any(map(Folder(path, Findings()).entry, (FILE, f"{FILE}.txt")))


def read_scenarios(
    folder: Path, models: Iterable[type[Template]] = ()
) -> tuple[dict[str, Market], dict[str, float] | None]:
    """The markets and their probabilities, by the names of their folders. Without a table, there are none."""
    folder, models = folder.expanduser(), list(models)
    if not folder.is_dir():
        raise MarketError(
            f"there is no folder {str(folder)!r}; give one with a market folder for each scenario"
        )
    markets, problems = {}, list[Problem]()
    for path in sorted(folder.iterdir()):
        if is_market_folder(path) and not path.name.startswith("."):
            try:
                markets[path.name] = read_market(path, models=models)
            except MarketError as error:
                problems += (replace(each, where=f"{path.name}/{each.where}") for each in error.problems)
    if problems:
        raise MarketError(problems)
    if not markets:
        cure = "to take the days of one market, give --days or --typical-days"
        raise MarketError(
            f"{str(folder)!r} holds no market folders; put one there for each scenario, or {cure}"
        )
    tables = [path for path in table_files(folder) if table_of(path, [TABLE])]
    return markets, _probabilities(tables[0], list(markets)) if tables else None


def _probabilities(path: Path, scenarios: list[str]) -> dict[str, float]:
    findings, names, found = Findings(), Names(scenarios, "add its folder, or remove the row"), {}
    for place, row in Records(findings, FileOptions()).table(path, path.name, COLUMNS, names, None):
        if row["scenario"] is STAND_IN:
            continue
        if (name := names.find(row["scenario"])) is None:
            findings.add(
                place, "scenario", f"there is no scenario {row['scenario']!r}; {names.cure(row['scenario'])}"
            )
        elif name in found:
            findings.add(place, "scenario", f"{name!r} has a probability already; keep one")
        else:
            found[name] = row["probability"]
    for name in scenarios if not findings else ():
        if name not in found:
            findings.add(Place(path.name), "", f"the scenario {name!r} has no row; add one")
    if findings:
        raise findings.error()
    return found
