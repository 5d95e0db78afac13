"""The games of all scenarios as one, which any method can clear.

Each agent has a *copy* in every scenario, which is a player with that scenario's program. The agent itself is
one more player, who makes the decisions ahead. A link from it to each copy, a *tie*, makes the copy keep to
them. So a method's steps stay as small as in one scenario, as they do in progressive hedging. Only an agent
with a CVaR or with on/off decisions must see all scenarios at once, and owns its copies' programs itself.

Scenario s counts with the weight S · probability, which is 1 if all S are equally likely.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from p2p_cvx.formulation.formulation import Formulation
from p2p_cvx.game.communicator import Communicator
from p2p_cvx.game.game import Game
from p2p_cvx.game.operator import Operator
from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.game.players import Balances, Players
from p2p_cvx.game.scale import Scale
from p2p_cvx.game.trades import Trades, TradeTerms
from p2p_cvx.game.warm import State, port_labels, starting_point
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.time import Array, Indices
from p2p_cvx.scenarios.ahead import Commitment
from p2p_cvx.scenarios.risk import Tails, averse, constant_costs
from p2p_cvx.solvers.program import Affine, ConicProgram, picking, side_by_side, stacked

AHEAD = "decided ahead"
"""In place of a carrier, on the ties."""


class Tie(NamedTuple):
    """Some ties, each with its scenario, its agent, what it holds, and the balances at its two ends."""

    scenario: int
    agents: Indices
    name: str
    at_copy: Indices
    at_agent: Indices


class Joint:
    """Its variables are the scenarios' in turn, then those decided ahead, then the CVaRs'.

    Args:
        commitments: Each scenario's, in one order.
        ends: The link ends on which agents trade ahead, in the user's units. None: each scenario has its own.

    Attributes:
        columns: Each scenario's variables.
        balances: Its balances.
        links: Its link ends. If trades are made ahead, all have the same.
        agreed_balances: Where the agents' trades ahead are balanced, for those of a scenario that have links.
        origins: For each operator part, its scenario and what it is there.
    """

    def __init__(
        self,
        formulations: Sequence[Formulation],
        labels: Sequence[str],
        probabilities: Array,
        commitments: Sequence[Sequence[Commitment]],
        ends: Trades | None,
    ) -> None:
        self.games, self._labels = [each.game for each in formulations], labels
        self.weights, self.ends, self._time = len(labels) * probabilities, ends, self.games[0].time
        self.origins: dict[OperatorPart, tuple[int, OperatorPart]] = {}
        self.ties: list[Tie] = []
        starts = np.cumsum([0, *(game.players.program.size for game in self.games)]).tolist()
        self.columns = [slice(*pair) for pair in pairwise(starts)]
        self._owners_ahead, self._size = list[int](), starts[-1]
        self._balances: list[tuple[Indices, Any, Affine]] = []
        self._rows: list[Affine] = []
        self._name_players(formulations[0])
        self.balances = [
            self._add_balances(
                player_of[game.balances.player], game.balances.carrier, self._at(s, game.balances.shortfall)
            )
            for s, (game, player_of) in enumerate(zip(self.games, self._player_of, strict=True))
        ]
        links = self._own_links() if ends is None else [self._links_ahead(ends)]
        for each in zip(*commitments, strict=True):
            self._commit(each)
        self.game = self._game(formulations, [*links, *map(self._tie_links, self.ties)])

    def _name_players(self, first: Formulation) -> None:
        self._names, self._risks = [*first.programs.names], averse(first.market)
        self._is_whole = np.zeros(len(self._names), dtype=bool)
        self._is_whole[list(self._risks)] = True
        for game in self.games:
            self._is_whole[game.players.owner[game.players.integers]] = True
        self._player_of, copied = [], np.flatnonzero(~self._is_whole)
        for label in self._labels:
            self._player_of.append(own := np.arange(len(self._is_whole)))
            own[copied] = len(self._names) + np.arange(len(copied))
            self._names += [f"{self._names[agent]}\n{label}" for agent in copied]

    def _at(self, scenario: int, values: Affine) -> Affine:
        """A map of one scenario's variables, as one of all."""
        return values.placed(
            self.columns[scenario].start, self.columns[scenario].start + values.matrix.shape[1]
        )

    def _add_balances(self, players: Indices, carriers: Any, shortfall: Affine) -> Indices:
        first = sum(len(each) for each, _, _ in self._balances)
        self._balances.append(
            (players, np.broadcast_to(np.asarray(carriers, object), len(players)), shortfall)
        )
        return first + np.arange(len(players))

    def _add_variables(self, owners: Indices) -> Affine:
        self._owners_ahead += owners.tolist()
        self._size += len(owners)
        return picking(np.arange(self._size - len(owners), self._size), self._size)

    def _own_links(self) -> list[tuple[Trades, Indices]]:
        """Each scenario's link ends, and the balances that they feed."""
        found, self.links, first = [], [], 0
        for game, player_of, balances, weight in zip(
            self.games, self._player_of, self.balances, self.weights, strict=True
        ):
            ends, terms = game.trades, game.trades.terms
            ends = replace(ends, owner=player_of[ends.owner], partner=player_of[ends.partner])
            weighted = TradeTerms(terms.lower, terms.upper, weight * terms.buying, weight * terms.selling)
            found.append((ends.under(weighted), balances[game.balances.of_end]))
            self.links.append(slice(first, first := first + len(ends)))
        return found

    def _links_ahead(self, ends: Trades) -> tuple[Trades, Indices]:
        """An agent's trades count S times, once for each scenario. So their prices are the true ones."""
        first, steps, count = self.games[0], self._time.steps, len(self.games)
        own, self.links = first.balances, [slice(0, len(ends))] * count
        linked = np.unique(own.of_end)
        is_pool = first.scale.is_pool[own.player[linked]]
        tied, units = linked[~is_pool], first.scale.units_of(own.carrier)[:, 0]
        imports = self._add_variables(own.player[tied].repeat(steps))
        self.agreed_balances = np.full(len(own), -1)
        self.agreed_balances[tied] = self._add_balances(
            own.player[tied], own.carrier[tied], imports.times(count)
        )
        pools = linked[is_pool]
        nothing = Affine.constant(np.zeros(len(pools) * steps), 0)
        self.agreed_balances[pools] = self._add_balances(own.player[pools], own.carrier[pools], nothing)
        for s, game in enumerate(self.games):
            ratio = (game.scale.units_of(own.carrier)[:, 0] / units)[tied].repeat(steps)
            at_agent = self._add_balances(own.player[tied], AHEAD, imports.combined(sp.diags_array(-ratio)))
            self.ties.append(Tie(s, own.player[tied], "trades", self.balances[s][tied], at_agent))
        terms = ends.terms.in_units(units[own.of_end, None])
        counted = TradeTerms(count * terms.lower, count * terms.upper, terms.buying, terms.selling)
        return ends.under(counted), self.agreed_balances[own.of_end]

    def _commit(self, each: Sequence[Commitment]) -> None:
        """Make one size or variable the same in all scenarios."""
        owner, length, steps = each[0].owner, len(each[0].values), self._time.steps
        common = self._add_variables(np.full(length, owner))
        # A port has a value for each step. A single number fills them all, and zeros fill up any other.
        rows = steps * -(-length // steps)
        spread = (
            sp.csr_array(np.ones((steps, 1))) if length == 1 else sp.eye_array(rows, length, format="csr")
        )
        for s, own in enumerate(each):
            values = self._at(s, own.values).times(each[0].unit)
            if self._is_whole[owner]:
                self._rows.append(values.placed(0, self._size) - common)
                continue
            agents = np.full(rows // steps, owner)
            at_copy = self._add_balances(self._player_of[s][agents], AHEAD, values.combined(spread))
            at_agent = self._add_balances(agents, AHEAD, common.combined(-spread))
            self.ties.append(Tie(s, agents, own.name, at_copy, at_agent))

    def _tie_links(self, tie: Tie) -> tuple[Trades, Indices]:
        count, copies = len(tie.agents), self._player_of[tie.scenario][tie.agents]
        ends, link = Trades.between(copies, tie.agents, np.full(count, AHEAD, dtype=object), np.zeros(count))
        return ends, np.where(ends.is_first, tie.at_copy[link], tie.at_agent[link])

    def _game(self, formulations: Sequence[Formulation], links: list[tuple[Trades, Indices]]) -> Game:
        players, ends = self._players(formulations), Trades.joined([ends for ends, _ in links])
        size, (owners, carriers, shortfalls) = players.program.size, zip(*self._balances, strict=True)
        parts = [self.part(s, part) for s, game in enumerate(self.games) for part in game.operator.parts]
        weights = np.ones(sum(map(len, owners)))
        if self.ends is not None:  # Trades ahead count S times, and may take a fifth of the tolerance.
            weights[self.agreed_balances[self.agreed_balances >= 0]] = min(1, 2 / len(self.games))
        return Game(
            time=self._time,
            concept=self.games[0].concept,
            players=players,
            balances=Balances(
                np.concatenate(owners),
                np.concatenate(carriers),
                stacked([each.placed(0, size) for each in shortfalls]),
                np.concatenate([of_end for _, of_end in links]),
                ends.gain,
                weights,
            ),
            trades=ends,
            operator=Operator(parts, self._time.steps, size),
            scale=self._scale(),
            communicator=Communicator(ends.opposite),
        )

    def _players(self, formulations: Sequence[Formulation]) -> Players:
        scale, own = self.games[0].scale, [game.players for game in self.games]
        tails, kept = Tails(self._size, self.weights, scale.price * scale.power), np.ones(len(self._is_whole))
        constants = [constant_costs(each) for each in formulations] if self._risks else []
        for player, risk in self._risks.items():
            kept[player] = 1 - risk.weight
            tails.add(player, risk, [self._cost(s, player, each[player]) for s, each in enumerate(constants)])
        programs = [
            _weighted(each.program, weight * kept[each.owner], weight)
            for each, weight in zip(own, self.weights, strict=True)
        ]
        program = side_by_side([*programs, ConicProgram.free(np.zeros(len(self._owners_ahead)))])
        counted_twice = sum(w * (1 - kept) @ each for w, each in zip(self.weights, constants, strict=False))
        program = program.replace(constant=program.constant - counted_twice)
        if self._rows:
            program = program.subject_to(
                stacked([rows.placed(0, program.size) for rows in self._rows]), 0.0, 0.0
            )
        owners = [player_of[each.owner] for each, player_of in zip(own, self._player_of, strict=True)]
        integers = [each.integers + columns.start for each, columns in zip(own, self.columns, strict=True)]
        owner = np.concatenate([*owners, self._owners_ahead, tails.owners]).astype(int)
        return Players(self._names, tails.after(program), owner, integers=np.concatenate(integers))

    def _cost(self, scenario: int, player: int, constant: float) -> tuple[Indices, ConicProgram]:
        players = self.games[scenario].players
        own, program = np.flatnonzero(players.owner == player), players.program
        cost = ConicProgram.free(program.linear[own]).replace(
            quadratic=program.quadratic[own][:, own], constant=constant
        )
        return own + self.columns[scenario].start, cost

    def _scale(self) -> Scale:
        scales, count = [game.scale for game in self.games], len(self.games)
        agent_of = np.empty(len(self._names), dtype=int)
        for player_of in np.arange(len(self._is_whole)), *self._player_of:
            agent_of[player_of] = np.arange(len(player_of))
        trading = np.where(
            (np.arange(len(agent_of)) < len(self._is_whole)) & (self.ends is not None), count, 1
        )
        powers = np.mean([each.powers for each in scales], axis=0)[agent_of]
        by_carrier = {carrier: trading * own[agent_of] for carrier, own in scales[0].carrier_powers.items()}
        return replace(
            scales[0],
            powers=powers,
            carrier_powers=by_carrier | {AHEAD: powers},
            is_pool=scales[0].is_pool[agent_of],
            power=min(each.power for each in scales),
            price=float(np.mean([each.price for each in scales])),
            opening_prices=self.weights @ np.array([each.opening_prices for each in scales]) / count,
            turnover=sum(each.turnover for each in scales),
            units=dict.fromkeys([*scales[0].units, AHEAD], 1.0),
        )

    def part(self, scenario: int, part: OperatorPart) -> OperatorPart:
        """One scenario's operator part, as the joint game has it."""
        label, weight, player_of = self._labels[scenario], self.weights[scenario], self._player_of[scenario]
        aggregates = (
            replace(
                each,
                name=f"{each.name}\n{label}",
                players=tuple(player_of[list(each.players)].tolist()),
                shares=self._at(scenario, each.shares),
            )
            for each in part.aggregates
        )
        joint = replace(
            part,
            name=f"{part.name}\n{label}",
            aggregates=tuple(aggregates),
            program=_weighted(part.program, np.full(part.program.size, weight), weight),
            rule=None,
            own_curvature=weight * part.own_curvature,
            opening_price=weight * part.opening_price,
        )
        self.origins[joint] = scenario, part
        return joint

    def start(self) -> State:
        """At rest, with each copy at its own scenario's opening prices."""
        game, point = self.game, starting_point(self.game)
        prices, of_end = point.prices[game.links], game.balances.of_end
        for own, balances, weight in zip(self.games, self.balances, self.weights, strict=True):
            ends = np.flatnonzero(np.isin(of_end, balances[own.balances.carrier == ELECTRICITY]))
            prices[ends] = prices[game.trades.opposite[ends]] = weight * own.scale.opening_prices
        return {
            "labels": port_labels(game),
            "values": point.values / game.units,
            "prices": point.prices * game.units,
        }


def _weighted(program: ConicProgram, factors: Array, on_constant: float) -> ConicProgram:
    """Variables that a cost ties together must have the same factor."""
    quadratic = sp.csr_array(sp.diags_array(factors) @ program.quadratic)
    return program.replace(
        quadratic=quadratic, linear=factors * program.linear, constant=on_constant * program.constant
    )
