"""A whole market."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal, cast

from p2p_cvx.model.agent import Agent
from p2p_cvx.model.arguments import as_tuple, check_instance
from p2p_cvx.model.checks import check_market
from p2p_cvx.model.couplings import Coupling, SharedLimit
from p2p_cvx.model.graphs import EveryPair, all_links
from p2p_cvx.model.grid import Grid
from p2p_cvx.model.links import Link
from p2p_cvx.model.network import Network
from p2p_cvx.model.preferences import Criterion, Preference
from p2p_cvx.model.time import Horizon, Series


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """Agents, their links and their surroundings over one horizon. Bad input raises `MarketError`.

    Attributes:
        grid: None: an island.
        links: "all" links every pair of players, free of charge and limit; "none" forbids trading.
        network: None: a copper plate.
        supplies: The price per kWh of other carriers that any agent may buy, such as `{"gas": 0.11}`.
        couplings: Constraints that several agents share.
        currency: A label.
    """

    agents: Sequence[Agent]
    time: Horizon = field(default_factory=Horizon)
    _: KW_ONLY
    grid: Grid | None = None
    links: Sequence[Link] | Literal["all", "none"] = "all"
    network: Network | None = None
    supplies: Mapping[str, Series] = field(default_factory=dict)
    couplings: Sequence[Coupling | SharedLimit] = ()
    criteria: Sequence[Criterion] = ()
    preferences: Sequence[Preference] = ()
    currency: str = "EUR"

    def __post_init__(self) -> None:
        for name in ("agents", "couplings", "criteria", "preferences"):
            object.__setattr__(self, name, as_tuple(getattr(self, name)))
        if not isinstance(self.links, str):
            object.__setattr__(self, "links", as_tuple(self.links))
        check_market(self)
        if isinstance(self.links, str):
            object.__setattr__(self, "links", all_links(self.agents) if self.links == "all" else ())

    @cached_property
    def players(self) -> tuple[Agent, ...]:
        """The agents who decide something: all but the passive ones."""
        return tuple(agent for agent in self.agents if agent.is_player)

    def replace(self, **changes: Any) -> Market:
        """A copy with some fields changed, such as `market.replace(links="none")`.

        Where "all" or `all_links` joined every two players, other `agents` are joined on the same terms.
        """
        links, count = self.links, len(self.players)
        joins_all = isinstance(links, EveryPair) and len(links) == count * (count - 1) // 2
        if joins_all and "agents" in changes and "links" not in changes:
            unlinked = dataclasses.replace(self, **changes, links="none")
            return unlinked.replace(links=all_links(unlinked.agents, **cast(EveryPair, links).terms))
        return dataclasses.replace(self, **changes)

    def _repr_html_(self) -> str:
        from p2p_cvx.plots.display import market_html

        return market_html(self)

    def __repr__(self) -> str:
        time = self.time
        return (
            f"<Market: {len(self.agents)} agents, {len(self.links)} links, "
            f"{time.steps} steps of {time.step_hours:g} h from {time.start}>"
        )


def links_of(market: Market) -> Sequence[Link]:
    """The market's links, typed as what they are once it is built."""
    return cast(Sequence[Link], market.links)


def check_is_market(market: object) -> None:
    check_instance("the market", market, Market, "build a Market, or open a folder with read_market")
