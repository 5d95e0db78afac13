"""A method's weights may be one number, as in textbooks."""

import numpy as np
import pytest

import p2p_cvx as p2p
from p2p_cvx.methods import AgentStep, CouplingStep


@pytest.mark.parametrize("step", [AgentStep, CouplingStep])
def test_one_number_stands_for_all_ports(step):
    game = p2p.decompose(p2p.examples.community(4, steps=3, step_hours=8))
    target = np.random.default_rng(0).normal(size=game.shape)
    assert step(game, 0.2)(target) == pytest.approx(step(game, np.full(game.shape, 0.2))(target), abs=1e-6)
    with pytest.raises(p2p.MarketError, match=r"weight has the shape \(2, 2\)"):
        step(game, np.ones((2, 2)))
