"""What the features of a market add up to, and the game that follows from it."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from p2p_cvx.compiler.templates import DeviceCompiler, compile_devices
from p2p_cvx.formulation.pool_ends import PoolEnds
from p2p_cvx.formulation.programs import AgentPrograms
from p2p_cvx.formulation.rising_price import RisingPrice
from p2p_cvx.formulation.sizes import Sizes
from p2p_cvx.game.communicator import Communicator
from p2p_cvx.game.game import Game
from p2p_cvx.game.operator import Operator
from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.game.players import Balances
from p2p_cvx.game.scale import Scale
from p2p_cvx.game.trades import Trades, TradeTerms
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.market import Market
from p2p_cvx.model.quantities import RECEIVED, SENT
from p2p_cvx.model.time import Array, Indices, Mask
from p2p_cvx.network.protocol import NetworkOperator
from p2p_cvx.solvers.program import Affine, ConicProgram, at_each_step, stacked, summing

Feature = TypeVar("Feature")


class Subtotals(NamedTuple):
    """Players' variables that must equal sums of their own link ends for electricity.

    Attributes:
        player: Whose each one is. All of that player's ends are in some subtotal.
        kw: The variables, subtotal by subtotal and step by step.
        ends: The places of the link ends.
        of_end: Each of those ends' subtotal.
    """

    player: Indices
    kw: Affine
    ends: Indices
    of_end: Indices

    def sums(self, trades: Any) -> Any:
        """What they should be, given all link ends' trades."""
        return summing(self.of_end, len(self.player)) @ trades[self.ends]


class Formulation:
    """Each feature's `apply` adds to these attributes, and may read what earlier features have added.

    Args:
        trial: See `Sizes`.
        meters_kw: Its signs say which way each player's meter runs, if `wants_meters` asked for that.
        pools_all_pairs: Whether links between all pairs may be formulated as one pool.
        compiler: For the players' devices.

    Attributes:
        programs: The players, and the templates of their own costs and constraints.
        trades: The link ends, with their bounds and costs. See `add_trades`.
        pools: The pools among the players, with their members' link ends.
        wants_meters: Set by a feature that has left something out for want of `meters_kw`.
        may_sell: Whether a rule lets each player sell electricity to partners: one column, or one per step.
        may_buy: Likewise.
        subtotals: Of the link ends that terms read, if there are any.
        parts: Couplings over sums of the players' quantities, which the operator keeps.
        rising_prices: What players pay beyond their templates. Each also needs its part in `parts`.
        network: An operator whose parts change from one pass to the next.
        passive_kw: The load at each step that is no player's.
        opening_prices: A first guess of electricity's price at each step.
        features: The reductions that have been applied, in order.
    """

    def __init__(
        self,
        market: Market,
        concept: str,
        trial: Array | None = None,
        *,
        meters_kw: Array | None = None,
        pools_all_pairs: bool = False,
        compiler: DeviceCompiler = compile_devices,
    ) -> None:
        self.meters_kw, self.wants_meters, self.pools_all_pairs = meters_kw, False, pools_all_pairs
        self.pools: list[PoolEnds] = []
        self.market, self.concept, self.time, self._trial = market, concept, market.time, trial
        self.programs = AgentPrograms(market.time, compiler)
        nobody = np.zeros(0, dtype=int)
        self.trades = Trades.between(nobody, nobody, np.zeros(0, dtype=object), np.zeros(0))[0]
        self.may_sell, self.may_buy = np.ones((2, len(market.players), 1), dtype=bool)
        self.subtotals: Subtotals | None = None
        self.parts: list[OperatorPart] = []
        self.rising_prices: list[RisingPrice] = []
        self.network: NetworkOperator | None = None
        self.passive_kw, self.opening_prices = np.zeros((2, market.time.steps))
        self.features: list[object] = []

    def feature(self, cls: type[Feature]) -> Feature:
        """An earlier feature, with what it noted in `apply`."""
        return next(feature for feature in self.features if isinstance(feature, cls))

    def with_feature(self, new: object) -> Self:
        """A copy with this feature in place of the one of its class, to read back a variant of the game."""
        varied = copy.copy(self)
        varied.features = [new if type(old) is type(new) else old for old in self.features]
        return varied

    def directions(self, ends: Trades) -> tuple[Mask, Mask]:
        """Whether each of these ends may sell, and may buy: by its owner's role, and by rules."""
        roles = np.array([(p.may_sell, p.may_buy) for p in self.market.players]).T[..., None]
        is_other, pools = (ends.carrier != ELECTRICITY)[:, None], len(self.programs.names) - roles.shape[1]

        def at_ends(allowed: Mask) -> Mask:
            return np.pad(allowed, [(0, pools), (0, 0)], constant_values=True)[ends.owner]

        sells, buys = at_ends(self.may_sell) | is_other, at_ends(self.may_buy) | is_other
        return at_ends(roles[0]) & sells, at_ends(roles[1]) & buys

    def add_pool(self, name: str, members: Indices, terms: TradeTerms) -> PoolEnds:
        """Add a player who trades electricity with each member. `terms` has a row for each of those."""
        place, count = len(self.programs.names), len(members)
        self.programs.names.append(name)
        split, carrier = (
            self.programs.readers(RECEIVED, SENT)[members],
            np.full(count, ELECTRICITY, dtype=object),
        )
        ends, member = Trades.between(members, np.full(count, place), carrier, np.zeros(count), split)
        own = slice(0, len(ends) // 2)
        borne = ends.with_terms(own, terms[member[own]]).terms + TradeTerms.bounds(
            np.inf, *self.directions(ends)
        )
        first = self.add_trades(ends.under(borne.convex())).start
        self.pools.append(PoolEnds(place, members, first + np.arange(own.stop), member[own], terms))
        return self.pools[-1]

    def add_trades(self, trades: Trades) -> slice:
        """Add link ends, and return their places among all."""
        self.trades = Trades.joined([self.trades, trades])
        return slice(len(self.trades) - len(trades), len(self.trades))

    @cached_property
    def sizes(self) -> Sizes:
        """Read it only once all templates are added."""
        return Sizes(self.programs, self._trial)

    @cached_property
    def game(self) -> Game:
        """Without the network's parts. Read it only once every feature is applied."""
        programs, time, program = self.programs, self.time, self._in_potential(self.programs.program())
        carriers = dict.fromkeys([*programs.carriers, *self.trades.carrier])
        pools = [pool.player for pool in self.pools]
        scale = self.sizes.scale(carriers, self.opening_prices, program.quadratic.diagonal(), pools)
        if programs.outlines:
            program = self._in_potential(programs.without_outlines())
        trades = self.trades
        if set(scale.units.values()) != {1}:
            trades = trades.under(trades.terms.in_units(scale.units_of(trades.carrier)))
        return Game(
            time=time,
            concept=self.concept,
            players=programs.players(program),
            balances=self._balances(scale),
            trades=trades,
            operator=Operator(self.parts, time.steps, program.size),
            scale=scale,
            communicator=Communicator(self.trades.opposite),
        )

    def _in_potential(self, program: ConicProgram) -> ConicProgram:
        for price in self.rising_prices:
            program = price.in_potential(program)
        return program

    def _balances(self, scale: Scale) -> Balances:
        """Every player balances electricity, and each other carrier that it draws or trades."""
        programs, trades, users = self.programs, self.trades, {}
        of_end, first = np.zeros(len(trades), dtype=int), 0
        for carrier in scale.units:
            carried = trades.carrier == carrier
            drawing = np.arange(len(programs.names)) if carrier == ELECTRICITY else programs.users(carrier)
            users[carrier] = np.union1d(drawing, trades.owner[carried])
            of_end[carried] = first + np.searchsorted(users[carrier], trades.owner[carried])
            first += len(users[carrier])
        shortfalls = [
            programs.shortfall(carrier)[at_each_step(each, self.time.steps)].times(scale.units[carrier])
            for carrier, each in users.items()
        ]
        carriers = np.repeat(np.array(list(users), dtype=object), list(map(len, users.values())))
        players = np.concatenate(list(users.values()))
        if (subtotals := self.subtotals) is not None:
            # These ends feed their subtotals, and the subtotals feed their players.
            kw, steps = subtotals.kw.placed(0, programs.size), self.time.steps
            shortfalls[0] -= kw.combined(summing(at_each_step(subtotals.player, steps), len(shortfalls[0])))
            shortfalls.append(kw)
            of_end[subtotals.ends] = len(players) + subtotals.of_end
            players = np.concatenate([players, subtotals.player])
            carriers = np.concatenate([carriers, np.full(len(subtotals.player), ELECTRICITY, dtype=object)])
        return Balances(players, carriers, stacked(shortfalls), of_end, trades.gain)
