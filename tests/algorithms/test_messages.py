"""What is sent, to whom, and what happens when it does not arrive."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import p2p_cvx as p2p
from p2p_cvx.algorithms.channel import UnreliableChannel
from p2p_cvx.algorithms.registry import METHODS
from p2p_cvx.game.communicator import Communicator
from p2p_cvx.game.warm import starting_point
from p2p_cvx.methods import Channel, ConsensusAdmm
from tests.algorithms.markets import DISTRIBUTED, community, gap, solved

SECRETS = {"cost": 0.1234567, "quadratic_cost": 0.00321987, "max_kw": 77.654321, "capacity_kwh": 31.415926}


class Recorder(Communicator):
    """As if every link were cut."""

    def __init__(self, opposite):
        super().__init__(len(opposite) + opposite)
        self.cut, self.sent = np.arange(len(opposite)), []

    def across(self, *, rows=(), add=(), largest=()):
        self.sent += [np.ravel(values).copy() for values in (*rows, *add, *largest)]
        return super().across(rows=rows, add=add, largest=largest)


def chain(last_cost=0.2):
    """Six agents in a row, on an island."""
    plant = p2p.Generator(**{name: SECRETS[name] for name in ("cost", "quadratic_cost", "max_kw")})
    store = p2p.Battery(capacity_kwh=SECRETS["capacity_kwh"], charge_kw=5, discharge_kw=5)
    agents = [
        p2p.Agent("0", [plant], role="producer"),
        p2p.Agent("1", [p2p.Load([4, 9]), store]),
        *(p2p.Agent(str(k), [p2p.Load([3, 2])]) for k in (2, 3, 4)),
        p2p.Agent("5", [p2p.Load(6), p2p.Generator(max_kw=20, cost=last_cost)]),
    ]
    return p2p.Market(agents, p2p.Horizon(2), links=[p2p.Link(str(k), str(k + 1)) for k in range(5)])


def offers(method, game, count):
    return [it.offered.copy() for it in islice(METHODS[method].iterate(game, starting_point(game)), count)]


@pytest.mark.parametrize("method", ["admm", *DISTRIBUTED])
def test_no_message_holds_a_cost_or_a_limit(method):
    game = p2p.decompose(chain().replace(grid=p2p.Grid(price=0.3, price_slope=1e-3)))
    communicator = Recorder(game.trades.opposite)
    offers(method, replace(game, communicator=communicator), 30)
    numbers = np.abs(np.concatenate(communicator.sent))
    assert len(numbers) > 30 * 10 * 2
    for secret in [*SECRETS.values(), 2 * SECRETS["quadratic_cost"]]:
        assert not np.isclose(numbers, secret, rtol=1e-7, atol=0).any()


@pytest.mark.parametrize("method", DISTRIBUTED)
def test_news_travels_one_link_a_round(method):
    """Only partners hear from a player, so a change of its cost reaches the fifth partner in round six."""
    game = p2p.decompose(chain())
    other = replace(p2p.decompose(chain(last_cost=0.05)), scale=game.scale)
    reach = [
        5 - game.owner[np.abs(here - there).max(axis=1) > 1e-9].min(initial=5)
        for here, there in zip(offers(method, game, 60), offers(method, other, 60), strict=True)
    ]
    assert all(links < number for number, links in enumerate(reach, 1))
    assert max(reach) == 5


@pytest.mark.parametrize(("method", "per_end"), [("ppp", 1), ("consensus-admm", 1), ("rci", 2)])
def test_messages_are_counted(method, per_end):
    """One along each link each way, and one to and from the operator for each player."""
    market = community()
    ends, players, steps = 2 * len(market.links), len(market.agents), market.time.steps
    details = p2p.clear(market, method, max_rounds=10).details
    assert details["messages"] == 10 * (ends + 2 * players)
    assert details["numbers_sent"] == 10 * steps * (per_end * ends + 2 * players)


@pytest.mark.parametrize(
    ("name", "channel"),
    [
        ("community", Channel(loss=0.2)),
        ("community", Channel(delay=3)),
        ("community", Channel(skip=0.3)),
        ("island", Channel(loss=0.6, delay=5, skip=0.3, seed=4)),
        ("binding line", Channel(loss=0.2)),
    ],
)
def test_consensus_admm_converges_over_a_bad_channel(name, channel):
    market, exact = solved(name)
    result = p2p.clear(market, ConsensusAdmm(channel=channel))
    assert result.converged
    assert gap(result, exact) < 3e-4


def test_the_seed_decides_what_is_lost():
    def run(seed):
        channel = Channel(loss=0.2, delay=2, skip=0.2, seed=seed)
        return p2p.clear(community(), ConsensusAdmm(channel=channel), max_rounds=20).potential

    assert run(1) == run(1) != run(2)


def test_a_skipping_player_sends_nothing():
    market = community()
    whole, skipping = (
        p2p.clear(market, ConsensusAdmm(channel=Channel(skip=skip)), max_rounds=50).details
        for skip in (0, 0.5)
    )
    operators = 50 * len(market.agents)
    assert skipping["messages"] - operators == pytest.approx((whole["messages"] - operators) / 2, rel=0.15)


def heard(channel, count=400):
    """For each round and link end, the round in which what arrives was sent."""
    game = p2p.decompose(community())
    unreliable, found = UnreliableChannel(game, channel), []
    for number in range(count):
        unreliable.next_round()
        found.append(unreliable.between_partners(np.full((len(game.trades), 6), float(number)))[:, 0])
    return np.array(found)


def test_the_share_of_lost_messages():
    assert np.isnan(heard(Channel(loss=0.2))).mean() == pytest.approx(0.2, abs=0.02)
    assert np.isnan(heard(Channel(skip=0.2))).mean() == pytest.approx(1 - 0.8**2, abs=0.03)


def test_late_messages_arrive_once_and_in_order():
    sent = heard(Channel(delay=3))
    age = np.arange(len(sent))[:, None] - sent
    assert set(age[~np.isnan(age)]) == {0, 1, 2, 3}
    assert all((np.diff(end[~np.isnan(end)]) > 0).all() for end in sent.T)
