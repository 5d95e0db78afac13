"""Messages between shards. In each exchange, every shard sends one message to every other."""

from __future__ import annotations

import enum
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from p2p_cvx.cluster.errors import Broken
from p2p_cvx.game.communicator import Communicator, Exchange
from p2p_cvx.model.time import Array, Indices


class Signal(enum.IntFlag):
    """What one shard asks of all. It rides on a message, so that all act in the same round."""

    NONE = 0
    INTERRUPT = 1
    CHECKPOINT = 2


class Message(NamedTuple):
    """One shard's part in one exchange, for one receiver.

    Attributes:
        shapes: What the sender asked for. Every shard must have asked the same.
        rows: For each swap, the link ends that face the receiver.
        figures: All partial sums, then all maxima.
    """

    number: int
    sender: int
    shapes: tuple[object, ...]
    signals: int
    rows: list[Array]
    figures: Array


class Inbox:
    """Keeps messages until their exchange is complete. Any thread may put one in."""

    def __init__(self) -> None:
        self._messages: dict[int, dict[int, Message]] = defaultdict(dict)
        self._changed = threading.Condition()
        self._closed: str | None = None
        self._senders = 0

    def put(self, message: Message) -> None:
        with self._changed:
            messages = self._messages[message.number]
            messages[message.sender] = message
            if len(messages) == self._senders:
                self._changed.notify_all()

    def take(self, number: int, senders: int) -> list[Message]:
        """Wait for all messages of one exchange, and return them by rank."""
        with self._changed:
            self._senders = senders
            self._changed.wait_for(lambda: self._closed or len(self._messages[number]) == senders)
            if self._closed:
                raise Broken(self._closed)
            messages = self._messages.pop(number)
        return [messages[rank] for rank in range(senders)]

    def close(self, reason: str) -> None:
        """End every wait, now and later."""
        with self._changed:
            self._closed = self._closed or reason
            self._changed.notify_all()


class ShardCommunicator(Communicator):
    """Every shard adds the same numbers in the same order, so all get the same bits and decide alike.

    Args:
        routes: For each shard, the link ends whose rows go to it, and those that its rows are for.
        send: Starts a message on its way to a rank.

    Attributes:
        asking: Signals for the next messages.
        heard: Signals from any shard, until someone clears them.
        exchanges: How many there have been.
        bytes_sent: The arrays in the messages to other shards.
    """

    def __init__(
        self,
        rank: int,
        routes: Sequence[tuple[Indices, Indices]],
        inbox: Inbox,
        send: Callable[[int, Message], None],
    ) -> None:
        self.rank, self._routes, self._inbox, self._send = rank, routes, inbox, send
        source = np.zeros(sum(len(ends) for ends, _ in routes), dtype=int)
        others = [route for other, route in enumerate(routes) if other != rank]
        cut, arriving = (np.concatenate([source[:0], *(route[side] for route in others)]) for side in (0, 1))
        source[routes[rank][1]], source[arriving] = routes[rank][0], len(source) + np.arange(len(cut))
        super().__init__(source)
        self.cut, self._ends = cut, np.cumsum([len(r[0]) * (k != rank) for k, r in enumerate(routes)])
        self.asking = self.heard = Signal.NONE
        self.exchanges = self.bytes_sent = 0

    def across(
        self, *, rows: Sequence[Array] = (), add: Sequence[Array] = (), largest: Sequence[Array] = ()
    ) -> Exchange:
        own = self._write(rows, add, largest)
        messages = self._inbox.take(own.number, len(self._routes))
        if any(message.shapes != own.shapes for message in messages):
            raise RuntimeError(_OUT_OF_STEP)
        swapped = [np.concatenate(each) for each in zip(*(m.rows for m in messages), strict=True)]
        self.heard |= reduce(or_, (message.signals for message in messages))
        figures = np.stack([message.figures for message in messages])
        sums, maxima = np.hsplit(figures, [sum(map(np.size, add))])
        return Exchange(swapped, _shaped(sums.sum(axis=0), add), _shaped(maxima.max(axis=0), largest))

    def _write(self, rows: Sequence[Array], add: Sequence[Array], largest: Sequence[Array]) -> Message:
        """Send the others their messages, and return our own."""
        shapes = tuple(v.shape[1:] for v in rows), tuple(map(np.shape, add)), tuple(map(np.shape, largest))
        figures = np.concatenate([[], *map(np.ravel, add), *map(np.ravel, largest)])
        own = Message(self.exchanges, self.rank, shapes, int(self.asking), [v[:0] for v in rows], figures)
        self.exchanges, self.asking = self.exchanges + 1, Signal.NONE
        for rank, (end, (outgoing, _)) in enumerate(zip(self._ends, self._routes, strict=True)):
            if rank != self.rank:
                theirs = [values[end - len(outgoing) : end] for values in rows]
                self.bytes_sent += figures.nbytes + sum(values.nbytes for values in theirs)
                self._send(rank, own._replace(rows=theirs))
        self._inbox.put(own)
        return own


_OUT_OF_STEP = (
    "the workers asked for different exchanges; a method must steer only by figures that have passed "
    "through game.communicator.add or game.communicator.largest"
)


def _shaped(figures: Array, like: Sequence[Array]) -> list[Array]:
    pieces = np.split(figures, np.cumsum([np.size(values) for values in like], dtype=int))
    return [piece.reshape(np.shape(values)) for piece, values in zip(pieces, like, strict=False)]
