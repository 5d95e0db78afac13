"""What a user's own method may reach through the game."""

import numpy as np
import pytest

import p2p_cvx as p2p
from p2p_cvx.methods import Admm
from tests.algorithms.markets import community
from tests.cluster.threads import clear_in_threads


class Released(Admm):
    """It calls the names of the first release, and tells what they gave."""

    def iterate(self, game, start):
        ones = np.ones(game.shape)
        ends, shares = ones[game.links], ones[game.shares]
        found = {
            "ends": game.post.add(np.array([len(game.ends)]))[0],
            "most_steps": game.post.largest(np.array([game.time.steps]))[0],
            "pool": game.pool(shares).sum(),
            "pool_sums": game.pool_sums(shares).sum(),
            "pool_means": game.pool_means(shares).sum(),
            "swapped": game.post.add(np.array([game.swap(ends).sum()]))[0],
        }
        for iterate in super().iterate(game, start):
            yield p2p.methods.Iterate(**vars(iterate) | {"details": found})


@pytest.mark.parametrize(
    "clear", [p2p.clear, lambda market, **options: clear_in_threads(market, 2, **options)]
)
def test_the_released_names_still_work(clear):
    market = community()
    ends, players, steps = 2 * len(market.links), len(market.agents), market.time.steps
    details = clear(market, method=Released()).details
    assert (details["ends"], details["most_steps"], details["swapped"]) == (ends, steps, ends * steps)
    assert details["pool"] == details["pool_sums"] == players * steps
    assert details["pool_means"] == steps
