"""Checks of the agents, their templates and their links."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from p2p_cvx.model.agent import Agent
from p2p_cvx.model.checks.values import faults, name_fault
from p2p_cvx.model.device import ELECTRICITY, REACTIVE, Template
from p2p_cvx.model.errors import Problem
from p2p_cvx.model.invest import at_sizes, sized_fields
from p2p_cvx.model.limits import check_link_count
from p2p_cvx.model.links import Link
from p2p_cvx.model.market_fields import MarketFields, links_of
from p2p_cvx.model.pools import Pool
from p2p_cvx.model.spelling import Suggester
from p2p_cvx.model.time import Horizon
from p2p_cvx.model.wording import whose


class Roster:
    """The agents and the pools by name, for whatever refers to them."""

    def __init__(self, agents: Sequence[Agent], pools: Sequence[Pool]) -> None:
        self.pools = {pool.name: pool for pool in pools if isinstance(pool.name, str)}
        self.agents = {agent.name: agent for agent in agents if isinstance(agent.name, str)}
        self._suggest = Suggester(self.agents, "add it to the agents, or correct the name")
        self._suggest_end = Suggester([*self.agents, *self.pools], "add it, or correct the name")

    def end_fault(self, name: object) -> str | None:
        """Why this cannot be an end of a link, or None."""
        if not isinstance(name, str) or name in self.agents:
            return self.fault(name)
        if self.pools and name not in self.pools:
            return f"there is no agent or pool {name!r}; {self._suggest_end(name)}"
        return None if self.pools else self.fault(name)

    def fault(self, name: object) -> str | None:
        """Why this is not the name of a player, or None."""
        if not isinstance(name, str):
            return f"an agent is given as {type(name).__name__}; give its name, as text"
        if name not in self.agents:
            return f"there is no agent {name!r}; {self._suggest(name)}"
        if not self.agents[name].is_player:
            return f"agent {name!r} is passive, so it takes no part; change its role, or leave it out here"
        return None


def agent_problems(market: MarketFields) -> Iterator[Problem]:
    agents = market.agents
    if not market.players:
        yield Problem("the market has no players; add an agent whose role is not passive", field="agents")
    seen: set[str] = set()
    for agent in agents:
        if message := name_fault("name", agent.name):
            yield Problem(message, "agents", agent, "name")
        elif agent.name in seen:
            yield Problem(
                f"two agents are named {agent.name!r}; rename or remove one", "agents", agent, "name"
            )
        else:
            seen.add(agent.name)
    for position, field, message in faults(agents, market.time):
        if field != "name":
            yield Problem(message, f"agent {agents[position].name!r}", agents[position], field)


def template_problems(market: MarketFields) -> Iterator[Problem]:
    owners = [agent for agent in market.agents for _ in agent.templates]
    devices = [template for agent in market.agents for template in agent.templates]
    found = faults(devices, market.time)
    faulty = {position for position, _, _ in found}
    for position, device in enumerate(devices):
        if position not in faulty:
            found += [(position, field, message) for field, message in _own_faults(device, market.time)]
    for position, field, message in sorted(found, key=lambda fault: fault[0]):
        device = devices[position]
        yield Problem(message, whose(owners[position].name, device), device, field)


def _own_faults(device: Template, time: Horizon) -> list[tuple[str, str]]:
    """One with sizes is at fault only if it is so both at their least and at their most."""
    try:
        if not sized_fields(device):
            return [(field, message) for field, message in device.problems(time)]
        least, most = ([*at_sizes(device, share).problems(time)] for share in (0.0, 1.0))
        return [(field, message) for field, message in most] if least else []
    except Exception as error:  # the user's code, which must not hide the market's other problems
        return [("", f"its method problems raised {error!r}; correct that, or the values")]


def link_problems(market: MarketFields, roster: Roster) -> Iterator[Problem]:
    if isinstance(market.links, str):
        count = len(market.players)
        check_link_count(count * (count - 1) // 2 if market.links == "all" else 0)
        return
    links = links_of(market)
    check_link_count(len(links))
    found = faults(links, market.time)
    faulty = {(position, field) for position, field, _ in found}
    found += [fault for fault in _graph_faults(links, roster) if fault[:2] not in faulty]
    for position, field, message in sorted(found, key=lambda fault: fault[0]):
        link = links[position]
        ends = [getattr(end, "name", end) for end in (link.a, link.b)]
        yield Problem(message, f"link {ends[0]!r} to {ends[1]!r}", link, field)


def _graph_faults(links: Sequence[Link], roster: Roster) -> Iterator[tuple[int, str, str]]:
    seen: set[tuple[str, str, str]] = set()
    carriers = {ELECTRICITY}
    for position, link in enumerate(links):
        a, b, carrier = link.a, link.b, link.carrier
        faulty = [("a", roster.end_fault(a)), ("b", roster.end_fault(b))]
        if not isinstance(carrier, str) or carrier not in carriers:
            faulty.append(("carrier", _carrier_fault(carrier)))
        if any(message for _, message in faulty):
            yield from ((position, field, message) for field, message in faulty if message)
            continue
        carriers.add(carrier)
        pair = (a, b, carrier) if a < b else (b, a, carrier)
        if a == b:
            yield position, "b", f"{a!r} is linked to itself; name another agent, or remove the link"
        elif pair in seen:
            yield position, "b", f"{a!r} and {b!r} are linked twice; keep one link, which serves both ways"
        seen.add(pair)
        if carrier == ELECTRICITY and isinstance(link.loss, float) and link.loss > 0:
            yield position, "loss", "an electricity link has no loss of its own; leave it to the network"


def _carrier_fault(carrier: str) -> str | None:
    if message := name_fault("carrier", carrier):
        return message
    return "reactive power cannot be traded; name another carrier" if carrier == REACTIVE else None
