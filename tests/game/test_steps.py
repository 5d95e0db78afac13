"""The closed-form steps, against CVXPY's solution of the same problems."""

import cvxpy as cp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import p2p_cvx as p2p
from p2p_cvx.methods import CouplingStep


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(["prosumer", "producer", "consumer"]))
def test_a_links_closed_form_is_its_templates_step(seed, role):
    rng = np.random.default_rng(seed)
    limit, tariff = rng.uniform(0, 3, 3), rng.uniform(0, 1, 3)
    link = p2p.Link("a", "b", limit_kw=limit, tariff=tariff)
    game = p2p.decompose(
        p2p.Market([p2p.Agent("a", role=role), p2p.Agent("b")], p2p.Horizon(3), links=[link])
    )
    target, weight, ends = 3 * rng.normal(size=(2, 3)), rng.uniform(0.1, 5, 3), cp.Variable((2, 3))
    limits = [ends[0] + ends[1] == 0, cp.abs(ends[0]) <= limit]
    limits += {"producer": [ends[0] <= 0], "consumer": [ends[0] >= 0]}.get(role, [])
    cost = cp.sum(cp.abs(ends) @ tariff + cp.square(ends - target) @ weight / 2)
    cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert np.allclose(CouplingStep(game, np.tile(weight, (2, 1)))(target), ends.value, atol=1e-4)
