"""Communication that loses and delays messages, among players who skip rounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from p2p_cvx.game.game import Game
from p2p_cvx.model.arguments import check_count, check_number
from p2p_cvx.model.time import Array, Indices

MAX_DELAY = 100
"""Rounds. Each one of delay keeps a copy of all ports in memory."""


@dataclass(frozen=True, kw_only=True)
class Channel:
    """How badly messages travel, between partners and to and from the operator.

    Attributes:
        loss: The chance that a message never arrives.
        delay: The most rounds that a message is late; each delay up to it is as likely. A message that a
            newer one overtakes is dropped.
        skip: The chance that a player sits a round out: it neither sends nor receives.
        seed: The same seed gives the same losses, delays and skips.
    """

    loss: float = 0.0
    delay: int = 0
    skip: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name, chance in (("loss", self.loss), ("skip", self.skip)):
            check_number(
                name, chance, "a chance of at least 0 and below 1, such as 0.2", lambda p: 0 <= p < 1
            )
        check_count("delay", self.delay, 0, MAX_DELAY)
        check_count("seed", self.seed, 0)


class UnreliableChannel:
    """A channel at work on one game. A row of NaN stands for no message."""

    def __init__(self, game: Game, channel: Channel) -> None:
        self._game, self._channel, self._random = game, channel, np.random.default_rng(channel.seed)
        self._awake = np.ones(len(game.players), dtype=bool)
        # What is underway, by the round in which it is due.
        self._to_partners, self._up, self._down = (
            np.full((channel.delay + 1, len(ports), game.time.steps), np.nan)
            for ports in (game.trades, game.operator.player_of, game.operator.player_of)
        )

    def next_round(self) -> None:
        self._awake = self._random.random(len(self._awake)) >= self._channel.skip
        # The game counts a message from everyone in every round.
        game, asleep = self._game, ~self._awake
        ends, members = asleep[game.trades.owner].sum(), asleep[np.unique(game.operator.player_of)].sum()
        game.communicator.traffic.count(
            -int(ends + members), -int(asleep[game.owner].sum()) * game.time.steps
        )

    def between_partners(self, sent: Array) -> Array:
        awake = self._awake[self._game.trades.owner, None]
        due = self._travel(self._to_partners, np.where(awake, sent, np.nan), np.arange(len(sent)))
        return np.where(awake, self._game.swap(due), np.nan)

    def to_operator(self, sent: Array) -> Array:
        member = self._game.operator.player_of
        return self._travel(self._up, np.where(self._awake[member, None], sent, np.nan), member)

    def from_operator(self, sent: Array) -> Array:
        member = self._game.operator.player_of
        return np.where(self._awake[member, None], self._travel(self._down, sent, member), np.nan)

    def _travel(self, queue: Array, sent: Array, message: Indices) -> Array:
        """Send the rows, those of one message together, and return what is due now."""
        channel, count = self._channel, message.max(initial=-1) + 1
        if not (channel.loss or channel.delay):
            return sent
        arrives = (self._random.random(count) >= channel.loss)[message] & ~np.isnan(sent[:, 0])
        delay = self._random.integers(channel.delay + 1, size=count)[message]
        queue[arrives & (np.arange(len(queue))[:, None] > delay)] = np.nan
        queue[delay[arrives], arrives] = sent[arrives]
        due = queue[0].copy()
        queue[:-1], queue[-1] = queue[1:], np.nan
        return due
