"""Rounds of PPP on a network against the paper's formulas, written out here with nothing from the package.

A feeder runs source - near - far. Its lines lose next to nothing, so the operator's set is that of the paper:
the far line carries the far bus's draw, and the near line both buses'.
"""

from itertools import islice

import cvxpy as cp
import numpy as np
import pandapower as pp
import pytest

import p2p_cvx as p2p
from p2p_cvx.methods import InertialPpp, Point, Ppp, RelaxedPpp
from tests.algorithms.test_formulas import next_start

LOAD = np.array([[10.0, 14.0], [6.0, 3.0], [8.0, 12.0]])
MOST, COST, CURVE = [12.0, 15.0, 9.0], [5.0, 4.5, 6.0], [0.05, 0.1, 0.02]
PRICE, TARIFF, LIMIT = 1.0, 0.1, 5.0
BUSES = ["near", "far", "far"]
AT = np.array([[1.0, 0, 0], [0, 1, 1]])  # buses by prosumers
NEAR_KW, FAR_KW = 9.0, 4.0
ROUNDS = 12


def market():
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 3, 0.4, name=["source", "near", "far"])
    pp.create_ext_grid(net, 0)
    ka = np.array([NEAR_KW, FAR_KW]) / (np.sqrt(3) * 400)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, 1e-5, 1e-5, 0, ka)
    agents = [
        p2p.Agent(
            str(i),
            [p2p.Load(LOAD[i]), p2p.Generator(max_kw=MOST[i], cost=COST[i], quadratic_cost=CURVE[i])],
            bus=BUSES[i],
        )
        for i in range(3)
    ]
    links = p2p.all_links(agents, limit_kw=LIMIT, tariff=TARIFF)
    network = p2p.Network(net=net, ac_correction=False)
    return p2p.Market(agents, p2p.Horizon(2), grid=p2p.Grid(price=PRICE), links=links, network=network)


def prosumer(i, alpha, draw_to, trades_to):
    """Algorithm 2 (ii): the net draw and the trades of least cost, pulled towards ψ."""
    made, bought, trades = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True), cp.Variable((3, 2))
    draw = LOAD[i] - made
    cost = cp.sum(COST[i] * made + CURVE[i] * made**2 + PRICE * bought) + TARIFF * cp.sum(cp.abs(trades))
    pull = (cp.sum_squares(draw - draw_to) + cp.sum_squares(trades - trades_to)) / (2 * alpha)
    limits = [
        made <= MOST[i],
        cp.abs(trades) <= LIMIT,
        trades[i] == 0,
        bought + cp.sum(trades, axis=0) == draw,
    ]
    cp.Problem(cp.Minimize(cost + pull), limits).solve("CLARABEL")
    return draw.value, trades.value


def operator(target):
    """Algorithm 3 (i): the nearest deliveries to the two buses that the lines can carry."""
    delivered = cp.Variable((2, 2))
    limits = [cp.abs(delivered[0] + delivered[1]) <= NEAR_KW, cp.abs(delivered[1]) <= FAR_KW]
    cp.Problem(cp.Minimize(cp.sum_squares(delivered - target)), limits).solve("CLARABEL")
    return delivered.value


def as_published(inertia=0.0, relaxation=1.0):
    alpha, beta_trade, beta_bus = 0.99 / 3, 0.99 / 2, 0.99 / (1 + 2 * AT.sum(axis=1, keepdims=True))
    # Net draws, trades, the operator's deliveries, and the duals of reciprocity and of the buses' balances.
    auxiliary = last = [np.zeros(shape) for shape in [(3, 2), (3, 3, 2), (2, 2), (3, 3, 2), (2, 2)]]
    for _ in range(ROUNDS):
        draws, trades, delivered, mu_trade, mu_bus = auxiliary
        psi = draws - alpha * AT.T @ mu_bus, trades - alpha * mu_trade
        responses = [prosumer(i, alpha, psi[0][i], psi[1][i]) for i in range(3)]
        new = [np.array(part) for part in zip(*responses, strict=True)]
        new.append(operator(delivered + alpha * mu_bus))
        zeta, old_zeta = (p + p.transpose(1, 0, 2) for p in (new[1], trades))
        new.append(mu_trade + beta_trade * (2 * zeta - old_zeta))
        new.append(mu_bus + beta_bus * (2 * (AT @ new[0] - new[2]) - (AT @ draws - delivered)))
        yield new
        auxiliary, last = next_start(new, auxiliary, last, inertia, relaxation), new


@pytest.mark.parametrize(
    ("method", "variant"),
    [
        (Ppp(steps="paper"), {}),
        (InertialPpp(steps="paper"), {"inertia": 0.3}),
        (RelaxedPpp(steps="paper"), {"relaxation": 1.8}),
    ],
)
def test_ppp_follows_the_paper_on_a_network(method, variant):
    game, published = p2p.decompose(market()), list(as_published(**variant))
    near, far = np.array([step[2] for step in published]).transpose(1, 0, 2)
    assert np.allclose([(near + far).max(), far.max()], [NEAR_KW, FAR_KW]), "both ratings should bind"
    start = Point(np.zeros(game.shape), np.zeros(game.shape))
    for iterate, (draws, trades, *_) in zip(
        islice(method.iterate(game, start), ROUNDS), published, strict=True
    ):
        assert np.allclose(iterate.offered[game.shares], draws, atol=1e-3)
        assert np.allclose(
            iterate.offered[game.links], trades[game.trades.owner, game.trades.partner], atol=1e-3
        )
