"""What a warm start keeps of a state."""

import numpy as np

import p2p_cvx as p2p
from p2p_cvx.game.warm import port_labels, starting_point


def test_only_wild_prices_of_idle_ends_are_brought_back():
    agents = [p2p.Agent(name, [p2p.Load(1.0)]) for name in "abcd"]
    links = [p2p.Link("a", "b"), p2p.Link("c", "d")]
    game = p2p.decompose(p2p.Market(agents, p2p.Horizon(3), grid=p2p.Grid(price=0.2), links=links))
    values = np.array([[1.0, 1, 0], [-1, -1, 0], [0, 0, 0], [0, 0, 0]])
    prices = np.array([[0.15, 0.15, 0.1], [0.1, 0.1, 0.1], [900, 0.3, 7], [-900, 0, 0.1]])
    start = starting_point(game, {"labels": port_labels(game), "values": values, "prices": prices})
    prices[2:, 0] = 0.15 + 0.2, 0.1 - 0.2
    assert np.allclose(start.prices, prices)
