"""What the features of a market add up to, and the game that follows from it."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from p2p_cvx.formulation.programs import AgentPrograms
from p2p_cvx.formulation.rising_price import RisingPrice
from p2p_cvx.formulation.sizes import Sizes
from p2p_cvx.game.communicator import Communicator
from p2p_cvx.game.game import Game
from p2p_cvx.game.operator import Operator
from p2p_cvx.game.parts import OperatorPart
from p2p_cvx.game.players import Balances
from p2p_cvx.game.scale import Scale
from p2p_cvx.game.trades import Trades
from p2p_cvx.model.device import ELECTRICITY
from p2p_cvx.model.market import Market
from p2p_cvx.model.time import Array
from p2p_cvx.network.protocol import NetworkOperator
from p2p_cvx.solvers.program import at_each_step, stacked

Feature = TypeVar("Feature")


class Formulation:
    """Each feature's `apply` adds to these attributes, and may read what earlier features have added.

    Args:
        trial: See `Sizes`.

    Attributes:
        programs: The players, and the templates of their own costs and constraints.
        trades: The link ends, with their bounds and costs. See `add_trades`.
        parts: Couplings over sums of the players' quantities, which the operator keeps.
        rising_prices: What players pay beyond their templates. Each also needs its part in `parts`.
        network: An operator whose parts change from one pass to the next.
        passive_kw: The load at each step that is no player's.
        opening_prices: A first guess of electricity's price at each step.
        features: The reductions that have been applied, in order.
    """

    def __init__(self, market: Market, concept: str, trial: Array | None = None) -> None:
        self.market, self.concept, self.time, self._trial = market, concept, market.time, trial
        self.programs = AgentPrograms(market.time)
        nobody = np.zeros(0, dtype=int)
        self.trades = Trades.between(nobody, nobody, np.zeros(0, dtype=object), np.zeros(0))[0]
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

    def add_trades(self, trades: Trades) -> slice:
        """Add link ends, and return their places among all."""
        self.trades = self.trades.followed_by(trades)
        return slice(len(self.trades) - len(trades), len(self.trades))

    @cached_property
    def sizes(self) -> Sizes:
        """Read it only once all templates are added."""
        return Sizes(self.programs, self._trial)

    @cached_property
    def game(self) -> Game:
        """Without the network's parts. Read it only once every feature is applied."""
        programs, time, program = self.programs, self.time, self.programs.program()
        for price in self.rising_prices:
            program = price.in_potential(program)
        carriers = dict.fromkeys([*programs.carriers, *self.trades.carrier])
        scale = self.sizes.scale(carriers, self.opening_prices, program.quadratic.diagonal())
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
        return Balances(
            np.concatenate(list(users.values())), carriers, stacked(shortfalls), of_end, trades.gain
        )
