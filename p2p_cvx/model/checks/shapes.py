"""Is each part of a market the kind of object that belongs there? The other checks rely on it."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Iterator, Mapping

from p2p_cvx.model.agent import Agent
from p2p_cvx.model.couplings import Coupling, SharedLimit
from p2p_cvx.model.device import Device
from p2p_cvx.model.errors import Problem
from p2p_cvx.model.grid import Grid
from p2p_cvx.model.links import Link
from p2p_cvx.model.market_fields import MarketFields, links_of
from p2p_cvx.model.network import Network
from p2p_cvx.model.pools import Pool
from p2p_cvx.model.preferences import Criterion, Preference
from p2p_cvx.model.risk import CVaR
from p2p_cvx.model.term import Term
from p2p_cvx.model.time import Horizon


def shape_problems(market: MarketFields) -> Iterator[Problem]:
    yield from _strangers("time", [market.time], Horizon)
    yield from _strangers("grid", [] if market.grid is None else [market.grid], Grid)
    yield from _strangers("network", [] if market.network is None else [market.network], Network)
    yield from _strangers("agents", market.agents, Agent)
    yield from _strangers("couplings", market.couplings, Coupling, SharedLimit)
    yield from _strangers("criteria", market.criteria, Criterion)
    yield from _strangers("preferences", market.preferences, Preference)
    yield from _strangers("supplies", [market.supplies], Mapping)
    yield from _strangers("pools", market.pools, Pool)
    if not isinstance(market.links, str):
        yield from _strangers("links", links_of(market), Link)
    elif market.links not in ("all", "none"):
        yield Problem(f"links is {market.links!r}; give 'all', 'none' or a list of Link", "Market")
    for agent in market.agents:
        if isinstance(agent, Agent):
            yield from _strangers(f"agent {agent.name!r}, devices", agent.devices, Device)
            yield from _strangers(f"agent {agent.name!r}, terms", agent.terms, Term)
            yield from _strangers(f"agent {agent.name!r}, risk", filter(None, [agent.risk]), CVaR)


def _strangers(where: str, items: Iterable[object], *classes: type) -> Iterator[Problem]:
    for item in items:
        if not isinstance(item, classes):
            wanted = " or ".join(f"{cls.__name__}(...)" for cls in classes)
            found = f"the class {item.__name__}" if isinstance(item, type) else reprlib.repr(item)
            if isinstance(item, Device | Term) and classes[0] in (Device, Term):
                field = "terms" if isinstance(item, Term) else "devices"
                yield Problem(f"{type(item).__name__} is not one of these; move it to {field}=[...]", where)
            else:
                yield Problem(f"found {found}; give {wanted}", where)
            return
