"""Trading graphs. Each function gives every link the same terms, named as the fields of `Link`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from p2p_cvx.model.agent import Agent
from p2p_cvx.model.arguments import check_count, check_instance, check_number
from p2p_cvx.model.errors import MarketError
from p2p_cvx.model.limits import check_link_count
from p2p_cvx.model.links import Link


class EveryPair(tuple[Link, ...]):
    """The links of `all_links`, which remember their terms so that new agents can join on them."""

    terms: dict[str, Any]


def all_links(agents: Sequence[Agent], **terms: Any) -> tuple[Link, ...]:
    """A link between every two players."""
    players = _players(agents)
    check_link_count(len(players) * (len(players) - 1) // 2)
    links = EveryPair(_links(players, combinations(range(len(players)), 2), terms))
    links.terms = terms
    return links


def random_links(
    agents: Sequence[Agent],
    *,
    partners: float | None = None,
    connectivity: float | None = None,
    seed: int = 0,
    **terms: Any,
) -> tuple[Link, ...]:
    """Random links that connect all players, if there are enough of them to do so.

    Args:
        partners: The mean number of partners per player.
        connectivity: In its place, the share of all pairs that are linked.
    """
    players = _players(agents)
    count = len(players)
    possible = count * (count - 1) // 2
    if (partners is None) == (connectivity is None):
        raise MarketError("random_links: give either partners (0 or more) or connectivity (0 to 1)")
    check_count("random_links: seed", seed, 0)
    if partners is not None:
        check_number("random_links: partners", partners, "0 or more", lambda mean: mean >= 0)
        wanted = min(round(partners * count / 2), possible)
    elif connectivity is not None:
        check_number("random_links: connectivity", connectivity, "a share from 0 to 1", lambda s: 0 <= s <= 1)
        wanted = round(connectivity * possible)
    check_link_count(wanted)
    rng = np.random.default_rng(seed)
    order = rng.permutation(count).tolist()
    tree = [(order[rng.integers(k)], order[k]) for k in range(1, count)]
    pairs = dict.fromkeys((min(pair), max(pair)) for pair in tree[:wanted])
    while len(pairs) < wanted:
        draws = np.sort(rng.integers(count, size=(wanted, 2)), axis=1).tolist()
        pairs.update(dict.fromkeys((a, b) for a, b in draws if a != b))
    return _links(players, sorted(list(pairs)[:wanted]), terms)


def nearest_links(agents: Sequence[Agent], neighbours: int, **terms: Any) -> tuple[Link, ...]:
    """A link from each player to its nearest `neighbours`, by `x_km` and `y_km`."""
    players = _players(agents)
    if unplaced := [agent.name for agent in players if agent.x_km is None or agent.y_km is None]:
        raise MarketError(f"nearest_links: agent {unplaced[0]!r} has no place; give it x_km and y_km")
    check_count("nearest_links: neighbours", neighbours)
    if len(players) < 2:
        return ()
    check_link_count(len(players) * min(neighbours, len(players) - 1))
    places = [(agent.x_km, agent.y_km) for agent in players]
    _, nearest = KDTree(places).query(places, k=min(neighbours + 1, len(players)))
    others = [[b for b in row if b != a][:neighbours] for a, row in enumerate(nearest.tolist())]
    return _links(
        players, sorted({(min(a, b), max(a, b)) for a, row in enumerate(others) for b in row}), terms
    )


def _players(agents: Sequence[Agent]) -> list[Agent]:
    check_instance("agents", agents, Iterable, "give a list of Agent, such as market.agents")
    return [agent for agent in agents if agent.is_player]


def _links(players: list[Agent], pairs: Iterable[tuple[int, int]], terms: dict[str, Any]) -> tuple[Link, ...]:
    return tuple(Link(players[a].name, players[b].name, **terms) for a, b in pairs)
