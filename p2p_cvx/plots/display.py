"""How Jupyter shows a market, a game and a result."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from p2p_cvx.model.agent import Agent
from p2p_cvx.model.market import Market, links_of
from p2p_cvx.model.time import Series
from p2p_cvx.model.wording import counted
from p2p_cvx.plots import facts
from p2p_cvx.plots.facts import Fact
from p2p_cvx.plots.markup import render, sheet
from p2p_cvx.results.result import Result

if TYPE_CHECKING:
    from p2p_cvx.decomposition.game import Game

MOST_ROWS = 12


def result_html(result: Result) -> str:
    return render(
        "display.html",
        heading="",
        verdicts=[verdict for verdict in (facts.verdict(result), facts.safety(result)) if verdict],
        facts=[*facts.money_facts(result), *facts.network_facts(result)],
        warnings=result.warnings,
        sheets={},
        footer=f"Tables: {', '.join(result.tables)}",
    )


def market_html(market: Market) -> str:
    agents = pd.DataFrame([_agent_row(agent) for agent in market.agents[:MOST_ROWS]])
    shown = sheet(agents.loc[:, (agents != "").any()], MOST_ROWS)
    sheets = {"": shown._replace(left_out=len(market.agents) - len(agents))}
    return _display(f"Market: {facts.span(market.time)}", list(_market_facts(market)), sheets)


def game_html(game: Game) -> str:
    description = game.describe()
    sheets = {
        "Couplings": sheet(description.couplings, 2 * MOST_ROWS),
        "Compiled templates": sheet(description.templates, 2 * MOST_ROWS),
        "Players": sheet(description.players, MOST_ROWS),
    }
    size = f"{counted(len(description.players), 'player')}, {counted(game.shape[0], 'port')}"
    return _display(f"Game ({game.concept}): {size}, {counted(game.time.steps, 'step')}", [], sheets)


def _display(heading: str, figures: list[Fact], sheets: dict) -> str:
    empty = {"verdicts": (), "warnings": (), "footer": ""}
    return render("display.html", heading=heading, facts=figures, sheets=sheets, **empty)


def _agent_row(agent: Agent) -> dict[str, str]:
    kinds = Counter(type(device).__name__ for device in agent.devices)
    devices = ", ".join(kind if count == 1 else f"{count} × {kind}" for kind, count in kinds.items())
    bus = "" if agent.bus is None else str(agent.bus)
    return {"agent": agent.name, "role": agent.role, "bus": bus, "devices": devices}


def _market_facts(market: Market) -> Iterator[Fact]:
    unit, grid, network = f"{market.currency} per kWh", market.grid, market.network
    yield Fact("Agents", f"{len(market.agents):,}", _tally(agent.role for agent in market.agents))
    yield Fact("Links", f"{len(market.links):,}", _tally(link.carrier for link in links_of(market)))
    if grid is None:
        yield Fact("Grid", "none", "an island")
    else:
        feed_in = (
            "net metering" if grid.net_metering else None if grid.feed_in is None else _range(grid.feed_in)
        )
        yield Fact("Grid", f"{_range(grid.price)} {unit}", f"feed-in: {feed_in or 'none'}")
    for carrier, price in market.supplies.items():
        yield Fact(carrier.capitalize(), f"{_range(price)} {unit}")
    if network is None:
        yield Fact("Network", "none", "a copper plate")
    else:
        yield Fact("Network", network.feeder or "a pandapower net", f"limits: {network.limits}")
    if market.couplings:
        yield Fact("Couplings", ", ".join(coupling.name for coupling in market.couplings))
    if market.preferences:
        yield Fact("Preferences", ", ".join(dict.fromkeys(liking.criterion for liking in market.preferences)))


def _tally(kinds: Iterator[str]) -> str:
    return ", ".join(f"{kind}: {count:,}" for kind, count in Counter(kinds).items())


def _range(values: Series) -> str:
    low, high = (f"{extreme(np.asarray(values, dtype=float)):.4g}" for extreme in (np.min, np.max))
    return low if low == high else f"{low} to {high}"
