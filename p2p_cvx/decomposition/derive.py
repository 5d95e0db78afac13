"""From a market to its game."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from p2p_cvx.decomposition.contracts import CURVATURES, GridContract, GridPrices, Supply
from p2p_cvx.decomposition.couplings import coupling_part
from p2p_cvx.decomposition.ends import Ends, link_ends
from p2p_cvx.decomposition.game import Balances, Game
from p2p_cvx.decomposition.holdings import Holdings, compile_groups
from p2p_cvx.decomposition.operator import Operator
from p2p_cvx.decomposition.parts import OperatorPart, grid_parts
from p2p_cvx.decomposition.post import Post
from p2p_cvx.decomposition.scale import measure
from p2p_cvx.model.device import ELECTRICITY, REACTIVE, Device
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.market import Market, links_of
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.model.wording import whose
from p2p_cvx.solvers.form import Affine, at_each_step, stacked


def derive(
    market: Market,
    concept: str = "nash",
    *,
    background_kw: Array | float = 0.0,
    preferences: Array | None = None,
) -> Game:
    """Compile a market, all but its network.

    Args:
        background_kw: Passive load that is no agent's.
        preferences: See `link_ends`.
    """
    time = market.time
    passive = Holdings.of([agent for agent in market.agents if not agent.is_player], time)
    passive_kw = _passive_load(passive, market) + background_kw
    grid = None if market.grid is None else GridPrices.of(market.grid, passive_kw, time)
    ends = link_ends(links_of(market), market.players, time.steps, preferences)
    _check_preferences(ends, market)

    devices = Holdings.of(market.players, time)
    users = _users(devices, ends)
    contracts = compile_groups(_contracts(market, grid, concept, users), market.players, time)
    players = Holdings(market.players, devices.groups + contracts, time.steps)

    parts: list[OperatorPart] = []
    if market.grid is not None and grid is not None:
        parts += grid_parts(market.grid, grid, passive_kw, concept, len(market.players))
    names = [player.name for player in market.players]
    parts += [coupling_part(coupling, time, names, players.quantity_names) for coupling in market.couplings]
    post = Post(ends.opposite)
    return Game(
        time=time,
        concept=concept,
        players=players,
        passive=passive,
        passive_kw=passive_kw,
        grid=grid,
        balances=_balances(players, ends, users),
        ends=ends,
        operator=Operator(parts, time.steps),
        scale=measure(players, grid, post),
        post=post,
    )


def _passive_load(passive: Holdings, market: Market) -> Array:
    problems = [
        Problem(
            "a passive agent decides nothing, but this device has choices; make the agent a prosumer, or fix "
            "the device's output (curtailable = false)"
            if group.batch.form.size
            else "a passive agent gets only electricity, but this device draws more; change the role",
            whose(passive.agents[owner].name, device),
            device,
        )
        for group in passive.groups
        if group.batch.form.size or set(group.batch.draws) - {ELECTRICITY, REACTIVE}
        for owner, device in zip(group.owners, group.devices, strict=True)
    ]
    if problems:
        raise MarketError(problems)
    load = passive.quantity(ELECTRICITY).offset.reshape(-1, market.time.steps)
    if market.grid is None and load.any():
        agent = passive.agents[np.flatnonzero(load.any(axis=1))[0]]
        message = (
            "a passive agent takes its load from the grid, and there is none; add one, or change the role"
        )
        raise MarketError(Problem(message, f"agent {agent.name!r}", agent, "role"))
    return np.asarray(load.sum(axis=0))


def _check_preferences(ends: Ends, market: Market) -> None:
    terms = ends.terms
    concave = ((terms.buying + terms.selling < 0) & (terms.lower < 0) & (terms.upper > 0)).any(axis=1)
    if concave.any():
        end = np.flatnonzero(concave)[0]
        agent, partner = market.players[ends.owner[end]], market.players[ends.partner[end]]
        message = (
            f"its preferences would pay it to buy from and sell to {partner.name!r} at once; make buying "
            "plus selling cost at least 0, or make it a producer or a consumer"
        )
        raise MarketError(Problem(message, f"agent {agent.name!r}", agent))


def _users(devices: Holdings, ends: Ends) -> dict[str, Indices]:
    """For each carrier, the players who must balance it."""
    users: dict[str, Indices] = {ELECTRICITY: np.arange(len(devices.agents))}
    for carrier in [*devices.carriers, *ends.carriers]:
        if carrier not in users and carrier != REACTIVE:
            linked = ends.carrier == (ends.carriers.index(carrier) if carrier in ends.carriers else -1)
            users[carrier] = np.union1d(devices.holders(carrier), ends.owner[linked])
    return users


def _contracts(
    market: Market, grid: GridPrices | None, concept: str, users: dict[str, Indices]
) -> Iterator[tuple[int, Device]]:
    if market.grid is not None and grid is not None:
        own_slope, netted = CURVATURES[concept][0] * grid.slope, market.grid.net_metering
        for place, player in enumerate(market.players):
            contract = GridContract(
                price=grid.base,
                own_slope=own_slope,
                feed_in=grid.feed_in,
                may_buy=player.may_buy,
                may_sell=player.may_sell,
                netted=netted,
            )
            yield place, contract
    for carrier, price in market.supplies.items():
        yield from ((int(place), Supply(carrier, price)) for place in users.get(carrier, ()))


def _balances(players: Holdings, ends: Ends, users: dict[str, Indices]) -> Balances:
    of_end, first = np.zeros(len(ends), dtype=int), 0
    for carrier, members in users.items():
        if carrier in ends.carriers:
            carried = ends.carrier == ends.carriers.index(carrier)
            of_end[carried] = first + np.searchsorted(members, ends.owner[carried])
        first += len(members)
    player = np.concatenate(list(users.values()))
    carriers = [carrier for carrier, members in users.items() for _ in members]
    return Balances(player, carriers, shortfalls(players, player, carriers), of_end)


def shortfalls(players: Holdings, player: Indices, carriers: list[str]) -> Affine:
    """What the balances of these players and carriers lack. Those of one carrier must be adjacent."""
    names = np.array(carriers)
    return stacked(
        [
            players.shortfall(carrier)[at_each_step(player[names == carrier], players.steps)]
            for carrier in dict.fromkeys(carriers)
        ]
    )
