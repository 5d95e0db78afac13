"""Rounds of the methods against the papers' formulas, written out here with nothing from the package."""

from itertools import islice

import cvxpy as cp
import numpy as np
import pytest

import p2p_cvx as p2p
from p2p_cvx.algorithms.quadratics import find_quadratics
from p2p_cvx.methods import ConsensusAdmm, InertialPpp, Point, Ppp, Rci, RelaxedPpp, penalties
from tests.algorithms.markets import island, solved

LOAD = np.array([[10.0, 14.0], [6.0, 3.0], [8.0, 12.0]])
MOST, COST, CURVE = [12.0, 15.0, 4.0], [2.0, 1.0, 6.0], [0.05, 0.1, 0.02]
SLOPE, PASSIVE, TARIFF, LIMIT = np.array([0.1, 0.2]), np.array([20.0, 10.0]), 0.1, 5.0
PARTNERS = [[1, 2], [0, 2], [0, 1]]


def rounds(method, game, count):
    """The offers of the first rounds, from a start at zero."""
    start = Point(np.zeros(game.shape), np.zeros(game.shape))
    return [iterate.offered.copy() for iterate in islice(method.iterate(game, start), count)]


def trade_matrix(game, offered):
    matrix = np.zeros((len(game.players),) * 2 + (game.time.steps,))
    matrix[game.trades.owner, game.trades.partner] = offered[game.links]
    return matrix


def prosumers(**grid):
    agents = [
        p2p.Agent(
            str(i), [p2p.Load(LOAD[i]), p2p.Generator(max_kw=MOST[i], cost=COST[i], quadratic_cost=CURVE[i])]
        )
        for i in range(3)
    ]
    return p2p.Market(
        [*agents, p2p.Agent("passive", [p2p.Load(PASSIVE)], role="passive")],
        p2p.Horizon(2),
        grid=p2p.Grid(**grid),
        links=p2p.all_links(agents, limit_kw=LIMIT, tariff=TARIFF),
    )


def best_response(i, extra_cost):
    """Prosumer i's generation, purchases and trades with each other, at the least cost plus an extra."""
    made, bought, trades = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True), cp.Variable((3, 2))
    cost = cp.sum(COST[i] * made + CURVE[i] * made**2) + TARIFF * cp.sum(cp.abs(trades))
    limits = [made <= MOST[i], cp.abs(trades) <= LIMIT, trades[i] == 0]
    balance = made + bought + cp.sum(trades, axis=0) == LOAD[i]
    cp.Problem(cp.Minimize(cost + extra_cost(made, bought, trades)), [*limits, balance]).solve("CLARABEL")
    return made.value, bought.value, trades.value


def ppp_as_published(count, concept, most_import, inertia=0.0, relaxation=1.0):
    """Algorithms 1 to 3. The import is summed over the net draws, which is the same once trades agree."""
    alpha, beta, gamma = 0.99 / (3 + 3 * SLOPE.max()), 0.99 / 2, 0.99 / 3
    # Generation, purchases, trades, μ and λ. A net draw of zero is a generation equal to the load.
    auxiliary = last = [LOAD.copy(), np.zeros((3, 2)), np.zeros((3, 3, 2)), np.zeros((3, 3, 2)), np.zeros(2)]
    for _ in range(count):
        made, bought, trades, mu, lam = auxiliary

        def extra_cost(i, made=made, bought=bought, trades=trades, mu=mu, lam=lam):
            def cost(p_di, p_mg, p_tr):
                others = bought.sum(axis=0) + PASSIVE - (bought[i] if concept == "nash" else 0)
                grid = (SLOPE * others) @ p_mg + (SLOPE @ p_mg**2 if concept == "nash" else 0)
                psi = made[i] + alpha * lam, bought[i], trades[i] - alpha * mu[i]
                pulls = (cp.sum_squares(xi - to) for xi, to in zip((p_di, p_mg, p_tr), psi, strict=True))
                return grid + sum(pulls) / (2 * alpha)

            return cost

        new = [
            np.array(part) for part in zip(*(best_response(i, extra_cost(i)) for i in range(3)), strict=True)
        ]
        zeta, old_zeta = (p + p.transpose(1, 0, 2) for p in (new[2], trades))
        sigma, old_sigma = ((LOAD - p).sum(axis=0) for p in (new[0], made))
        new.append(mu + beta * (2 * zeta - old_zeta))
        new.append(np.maximum(0, lam + gamma * (2 * sigma - old_sigma + PASSIVE - most_import)))
        yield new
        auxiliary, last = next_start(new, auxiliary, last, inertia, relaxation), new


def next_start(new, auxiliary, last, inertia, relaxation):
    """The variables from which the next round starts, in the inertial and the over-relaxed variant."""
    return [
        relaxation * n + (1 - relaxation) * a + inertia * (n - b)
        for n, a, b in zip(new, auxiliary, last, strict=True)
    ]


@pytest.mark.parametrize(
    ("method", "concept", "variant"),
    [
        (Ppp(steps="paper"), "nash", {}),
        (Ppp(steps="paper"), "wardrop", {}),
        (InertialPpp(steps="paper"), "nash", {"inertia": 0.3}),
        (RelaxedPpp(steps="paper"), "nash", {"relaxation": 1.8}),
    ],
)
def test_ppp_follows_the_paper(method, concept, variant):
    game = p2p.decompose(prosumers(price_slope=SLOPE, max_kw=21), concept=concept)
    published = list(ppp_as_published(5, concept, 21, **variant))
    assert max(step[4].max() for step in published) > 0.1, "the import limit should bind"
    for offered, (made, bought, trades, _, _) in zip(rounds(method, game, 5), published, strict=True):
        assert np.allclose(trade_matrix(game, offered), trades, atol=1e-3)
        assert np.allclose(offered[game.shares], np.vstack([bought, LOAD - made]), atol=1e-3)


@pytest.mark.parametrize("variant", [InertialPpp(theta=0), RelaxedPpp(theta=1)])
def test_no_inertia_and_no_relaxation_are_the_standard_method(variant):
    market, columns = solved("import limit")[0], ["round", "mismatch_kw", "price_error"]
    standard, same = (p2p.clear(market, method, max_rounds=60) for method in (Ppp(), variant))
    assert same.history[columns].equals(standard.history[columns])
    assert same.potential == standard.potential


def test_consensus_admm_follows_the_paper():
    game = p2p.decompose(prosumers(price=4.0))
    rho = trade_matrix(game, np.tile(penalties(game), 2))
    z, lam = np.zeros((2, 3, 3, 2))
    method = ConsensusAdmm()
    for offered in rounds(method, game, 5):

        def lagrangian(i, z=z, lam=lam):  # (14)
            return lambda _, bought, p: (
                4 * cp.sum(bought)
                + cp.sum(cp.multiply(lam[i], p - z[i]) + cp.multiply(rho[i] / 2, (p - z[i]) ** 2))
            )

        copies = np.array([best_response(i, lagrangian(i))[2] for i in range(3)])
        z = (copies - copies.transpose(1, 0, 2)) / 2
        lam = lam + rho * (copies - z)
        assert np.allclose(trade_matrix(game, offered), copies, atol=1e-3)


def test_rci_follows_the_paper():
    """In the paper's signs: P is what an agent sells. The first two are producers."""
    a, b = np.array([0.05, 0.06, 0.04, 0.05]), np.array([3.0, 4.0, 8.0, 6.0])
    least, most = np.array([15.0, 0.0, -60.0, -30.0]), np.array([40.0, 90.0, -6.0, -10.0])
    sign, km = np.array([1, 1, -1, -1]), {("0", "2"): 0.2, ("0", "3"): 1.0, ("1", "2"): 0.7, ("1", "3"): 0.1}
    devices = [
        p2p.Generator(min_kw=least[n], max_kw=most[n], cost=b[n], quadratic_cost=a[n] / 2) for n in (0, 1)
    ]
    devices += [
        p2p.FlexibleLoad(min_kw=-most[n], max_kw=-least[n], value=b[n], quadratic_cost=a[n] / 2)
        for n in (2, 3)
    ]
    market = p2p.Market(
        [p2p.Agent(str(n), [devices[n]], role="producer" if n < 2 else "consumer") for n in range(4)],
        p2p.Horizon(1),
        links=[p2p.Link(*pair) for pair in km],
        criteria=[p2p.Criterion("km", km)],
        preferences=[p2p.Preference(str(n), "km", buying=1, selling=1) for n in range(4)],
    )
    linked, c = np.zeros((2, 4, 4))
    for (n, m), distance in km.items():
        linked[int(n), int(m)] = linked[int(m), int(n)] = 1
        c[int(n), int(m)], c[int(m), int(n)] = distance, -distance

    # Every agent starts with no trades, and with perceived prices at which none of its bounds binds.
    opening = np.array([4.5, 5.0, 6.5, 5.0])
    power, lam, (upper, lower) = np.zeros((4, 4)), (opening[:, None] + c) * linked, np.zeros((2, 4))
    game = p2p.decompose(market)
    start = Point(np.zeros(game.shape), opening[game.trades.owner, None])
    for k, iterate in enumerate(islice(Rci(steps="paper").iterate(game, start), 40), 1):
        total = power.sum(axis=1)
        lam = lam - 0.1 / k**0.1 * (lam - lam.T) - 0.01 / k**0.01 * (power + power.T)  # (11)
        upper = np.maximum(0, upper + 0.005 * (total - most))  # (12)
        lower = np.maximum(0, lower + 0.005 * (least - total))  # (13)
        setpoint = (lam - c - (upper - lower + b)[:, None]) / a[:, None]  # (16), (18)
        f = (np.abs(power) + 1) * linked
        f /= f.sum(axis=1, keepdims=True)  # (20)
        power = sign[:, None] * np.maximum(
            0, sign[:, None] * (power + f * (setpoint - total[:, None]))
        )  # (19)

        # What is reported is the best choice within the bounds, and the difference is spread by f.
        kept = np.clip(total + (upper - lower) / a, least, most)
        expected = power + f * (kept - power.sum(axis=1))[:, None]
        assert np.allclose(-trade_matrix(game, iterate.offered)[..., 0], expected, atol=1e-9)
    assert upper.any() or lower.any(), "a bound should have been met"


def test_only_one_way_quadratics_with_bounds_are_read_as_such():
    market = island()
    ramping = p2p.Generator(max_kw=9, cost=0.1, quadratic_cost=0.01, ramp_kw_per_hour=1)
    mixed = [p2p.Load(2), p2p.FlexibleLoad(min_kw=1, max_kw=5, value=0.4, quadratic_cost=0.01)]
    more = [
        p2p.Agent("ramping", [ramping], role="producer"),
        p2p.Agent("linear", [p2p.Generator(max_kw=9, cost=0.1)], role="producer"),
        p2p.Agent("two-way", mixed),
        p2p.Agent("home", mixed, role="consumer"),
    ]
    game = p2p.decompose(market.replace(agents=[*market.agents, *more], links="all"))
    found = find_quadratics(game)
    names = [game.players.names[player] for player in game.balances.player[found.balances]]
    assert names == ["coal", "gas", "mill", "home"]
    read = np.array([found.b, found.a, found.lower, found.upper])[:, :, 0].T
    assert np.allclose(read[0], [0.1, 0.004, 0, 40])
    assert np.allclose(read[3], [0.44, 0.02, -7, -3])
