"""The communicator between shards against the communicator of one process, and the choice of shards."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import p2p_cvx as p2p
from p2p_cvx.cluster.client.partition import partition, workloads
from p2p_cvx.cluster.client.shards import joined, shards_of
from p2p_cvx.cluster.errors import Broken
from p2p_cvx.cluster.messages import Inbox, ShardCommunicator
from p2p_cvx.cluster.shipping import pack


@pytest.fixture(scope="module")
def game():
    return p2p.decompose(p2p.examples.community(7, partners=3, steps=3))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.integers(0, 6), min_size=7, max_size=7))
def test_any_partition_delivers_what_one_process_does(game, labels):
    shards = shards_of(np.unique(labels, return_inverse=True)[1])
    boxes = [Inbox() for _ in shards]
    values = np.random.default_rng(0).normal(size=(len(game.trades), 3))
    places = [shard.rows(game.trades.owner) for shard in shards]

    def take_part(shard):
        routes, own = shard.routes(game.trades), values[places[shard.rank]]
        communicator = ShardCommunicator(
            shard.rank, routes, boxes[shard.rank], lambda rank, message: boxes[rank].put(message)
        )
        answer = communicator.exchange(
            swap=[own, own[:, 0]], add=[own.sum(axis=0), own.sum()], largest=[own.max(axis=0)]
        )
        return answer, communicator.bytes_sent

    with ThreadPoolExecutor(len(shards)) as pool:
        answers, sent = zip(*pool.map(take_part, shards), strict=True)

    assert np.array_equal(joined(places, [a.swapped[0] for a in answers]), values[game.trades.opposite])
    assert np.array_equal(joined(places, [a.swapped[1] for a in answers]), values[game.trades.opposite, 0])
    for answer in answers:
        assert np.array_equal(answer.sums[0], answers[0].sums[0])
        assert answer.sums[0] == pytest.approx(values.sum(axis=0))
        assert answer.sums[1] == pytest.approx(values.sum())
        assert np.array_equal(answer.maxima[0], values.max(axis=0))
    cut_ends = np.sum(np.take(labels, game.trades.owner) != np.take(labels, game.trades.partner))
    assert sum(sent) == 8 * (4 * cut_ends + 7 * len(shards) * (len(shards) - 1))


def test_closing_a_mailbox_ends_the_wait():
    box = Inbox()
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(box.take, 0, 2)
        box.close("gone")
        with pytest.raises(Broken, match="gone"):
            waiting.result(10)


def test_two_villages_are_cut_at_their_one_link():
    agents = [p2p.Agent(f"a{k}", [p2p.Load(1.0)]) for k in range(12)]
    links = [*p2p.all_links(agents[0::2]), *p2p.all_links(agents[1::2]), p2p.Link("a4", "a7")]
    shard_of = partition(p2p.decompose(p2p.Market(agents, grid=p2p.Grid(price=0.2), links=links)), 2)
    assert {tuple(shard_of[0::2]), tuple(shard_of[1::2])} == {(0,) * 6, (1,) * 6}


@pytest.mark.parametrize("partners", [0, 6])
@pytest.mark.parametrize("count", [1, 3])
def test_shards_have_like_work(partners, count):
    game = p2p.decompose(p2p.examples.community(120, partners=partners, steps=3))
    work = np.bincount(partition(game, count), workloads(game))
    assert len(work) == count
    assert work.max() <= 1.05 * work.mean()


def test_a_worker_is_sent_its_own_players_only(game):
    sent = pack(shards_of(np.array([0, 1, 1, 0, 1, 1, 1]))[0].game(game))
    loads = game.balances.shortfall.offset.reshape(7, -1)
    assert len(np.unique(loads, axis=0)) == 7
    for place, name in enumerate(game.players.names):
        assert (name.encode() in sent) == (place in (0, 3))
        assert (loads[place].tobytes() in sent) == (place in (0, 3))
