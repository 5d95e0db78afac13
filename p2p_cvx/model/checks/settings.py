"""Checks of the grid contract, the network's settings, supplies, shared limits and preferences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import isfinite
from numbers import Real

import numpy as np

from p2p_cvx.model.arguments import as_tuple
from p2p_cvx.model.checks.agents import Roster
from p2p_cvx.model.checks.values import faults, name_fault, order_fault, series_fault
from p2p_cvx.model.couplings import SharedLimit
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.errors import Problem
from p2p_cvx.model.market_fields import MarketFields
from p2p_cvx.model.network import Network
from p2p_cvx.model.preferences import BUILT_IN_CRITERIA, Criterion
from p2p_cvx.model.spelling import suggest
from p2p_cvx.model.time import Horizon

Faults = Iterator[tuple[str, str | None]]
"""Fields, each with what is wrong with it or None."""


def setting_problems(market: MarketFields) -> Iterator[Problem]:
    for where, part in (("grid", market.grid), ("network", market.network)):
        for _, field, message in faults([part], market.time):
            yield Problem(message, where, part, field)
    if market.network is not None:
        yield from _problems(_network_faults(market.network), "network", market.network)
    yield from _problems(_supply_faults(market), "supplies", market.supplies)
    if not isinstance(market.resale, bool | np.bool_):
        yield Problem(f"resale is {market.resale!r}; give True or False", "Market")
    if not isinstance(market.currency, str):
        yield Problem(f"currency is {market.currency!r}; give a label such as 'EUR'", "Market")


def coupling_problems(market: MarketFields, roster: Roster) -> Iterator[Problem]:
    seen: set[str] = set()
    for coupling in market.couplings:
        found = [("name", _unique_name_fault("shared limits", coupling.name, seen))]
        if isinstance(coupling, SharedLimit):
            found += _shared_limit_faults(coupling, market.time, roster)
        elif not callable(coupling.rule):
            found.append(("rule", "rule cannot be called; give a function of the ports"))
        yield from _problems(iter(found), f"shared limit {coupling.name!r}", coupling)


def preference_problems(market: MarketFields, roster: Roster) -> Iterator[Problem]:
    criteria = set(BUILT_IN_CRITERIA)
    for criterion in market.criteria:
        found = _criterion_faults(criterion, criteria, roster)
        yield from _problems(found, f"criterion {criterion.name!r}", criterion)
    preferences = market.preferences
    wrong = faults(preferences, market.time)
    seen: set[tuple[str, str]] = set()
    for position, preference in enumerate(preferences):
        agent, name = preference.agent, str(preference.criterion)
        if message := roster.fault(agent):
            wrong.append((position, "agent", message))
        elif (agent, name) in seen:
            wrong.append((position, "criterion", f"{agent!r} values {name!r} twice; keep one preference"))
        if name not in criteria:
            cure = suggest(name, sorted(criteria))
            wrong.append((position, "criterion", f"there is no criterion {name!r}; {cure}"))
        seen.add((str(agent), name))
    for position, field, message in wrong:
        yield Problem(message, f"preference of {preferences[position].agent!r}", preferences[position], field)


def _problems(found: Faults, where: str, subject: object) -> Iterator[Problem]:
    return (Problem(message, where, subject, field) for field, message in found if message)


def _network_faults(network: Network) -> Faults:
    if (network.feeder is None) == (network.net is None):
        yield "feeder", "give either the name of a feeder or a net (in market.toml: file), and not both"
    elif network.feeder is not None:
        yield "feeder", name_fault("feeder", network.feeder)
    for name in ("min_voltage_pu", "max_voltage_pu"):
        value = getattr(network, name)
        if isinstance(value, Real) and 2 < float(value) < np.inf:
            yield name, f"{name} is {value:g}; give it per unit, such as 0.95 for 95 per cent"
    if network.phases not in (1, 3):
        yield "phases", f"phases is {network.phases!r}; give 1 for a balanced net, or 3"
    elif network.phases == 1 and network.max_unbalance_percent is not None:
        yield (
            "max_unbalance_percent",
            "a balanced net has no unbalance to limit; set phases to 3, or leave it out",
        )
    if network.model in ("paper", "socp") and (network.phases == 3 or network.losses):
        what = "losses" if network.losses else "phases"
        yield what, f"the model {network.model!r} knows nothing of {what}; set model to 'linear'"
    if network.losses and not network.ac_correction:
        yield "losses", "losses are bought as the AC flow finds them; leave ac_correction on"


def _supply_faults(market: MarketFields) -> Faults:
    for carrier, price in market.supplies.items():
        yield carrier, name_fault("carrier", carrier) or series_fault(carrier, price, market.time)
        if carrier == ELECTRICITY:
            yield carrier, "electricity is bought from the grid; set the grid's price instead"


def _unique_name_fault(kind: str, name: str, seen: set[str]) -> str | None:
    if message := name_fault("name", name):
        return message
    if name in seen:
        return f"two {kind} are named {name!r}; rename one"
    seen.add(name)
    return None


def _shared_limit_faults(limit: SharedLimit, time: Horizon, roster: Roster) -> Faults:
    single = [(field, message) for _, field, message in faults([limit], time) if field != "name"]
    yield from single
    if limit.at_most is None and limit.at_least is None:
        yield "at_most", "it bounds nothing; give at_most or at_least"
    elif not single:
        yield "at_least", order_fault(("at_least", "at_most"), limit.at_least, limit.at_most, time)
        for name in ("at_least", "at_most"):
            if limit.over == "horizon" and np.ndim(getattr(limit, name)):
                yield name, f"{name} is a series; give one number for the horizon, or set over to 'step'"
    if not isinstance(limit.terms, Mapping) or not limit.terms:
        yield "terms", "it has no terms; give each quantity's weight, such as 0.3 for bought_kw"
    else:
        for quantity, weight in limit.terms.items():
            yield "terms", name_fault("a quantity", quantity) or series_fault(quantity, weight, time)
    if limit.agents is not None:
        for agent in as_tuple(limit.agents):
            yield "agents", roster.fault(agent)


def _criterion_faults(criterion: Criterion, seen: set[str], roster: Roster) -> Faults:
    yield "name", _unique_name_fault("criteria (counting the built-in ones)", criterion.name, seen)
    if not isinstance(criterion.table, Mapping):
        yield "table", "table is no mapping; give {(agent, partner): value}"
        return
    for pair, value in criterion.table.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            yield "table", f"a key is {pair!r}; give (agent, partner)"
        elif not isinstance(value, Real) or not isfinite(value):
            yield "table", f"the value of {pair!r} is {value!r}; give a finite number"
        else:
            yield from (("table", roster.fault(name)) for name in pair if name not in roster.agents)
