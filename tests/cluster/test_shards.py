"""Sharded runs repeat the rounds and the tables of one process."""

import dataclasses
import signal
import threading
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import p2p_cvx as p2p
from p2p_cvx.algorithms.admm import Admm
from p2p_cvx.algorithms.registry import METHODS
from p2p_cvx.cluster.errors import Broken, ClusterError
from p2p_cvx.cluster.reports import Progress
from tests.cluster.checks import checkpoint_resumed
from tests.cluster.threads import Threads, clear_in_threads

RESIDUALS = ["round", "mismatch_kw", "price_error"]


@dataclass(frozen=True)
class Branching(p2p.Device):
    """It cannot be traced."""

    max_kw: float

    def model(self, time):
        kw = cp.Variable(time.steps, nonneg=True, name="kw")
        value = 0.5 if self.max_kw > 1 else 0.4
        return p2p.Model(cp.sum(0.1 * cp.square(kw) - value * kw), [kw <= self.max_kw], {"electricity": kw})


def community(agents=5, **options):
    return p2p.examples.community(agents, partners=2, steps=4, step_hours=6, **options)


def medley():
    """Every role, a second carrier on a lossy link, a loner, a shared limit and an import limit."""
    plant = p2p.Generator(max_kw=6, cost=0.1, quadratic_cost=0.01)
    agents = [
        p2p.Agent("works", [plant, dataclasses.replace(plant, cost=0.12)], role="producer"),
        p2p.Agent("street", [p2p.Load(2.0)], role="passive"),
        p2p.Agent("bakery", [p2p.Load([3, 6, 2]), Branching(2.0), p2p.HeatDemand(2.0)], role="consumer"),
        p2p.Agent("baths", [p2p.GasBoiler(max_kw=9), p2p.Solar(4, [0, 1, 0.2]), Branching(0.5)]),
        p2p.Agent("loner", [p2p.Load(1.0), plant]),
    ]
    links = [
        p2p.Link("works", "bakery", tariff=[0.01, 0.02, 0.01], limit_kw=4),
        p2p.Link("baths", "bakery", tariff=0.01),
        p2p.Link("baths", "bakery", carrier="heat", loss=0.1),
    ]
    return p2p.Market(
        agents,
        p2p.Horizon(3),
        grid=p2p.Grid(price=0.25, price_slope=0.002, feed_in=0.05, max_kw=4),
        links=links,
        supplies={"gas": 0.08},
        couplings=[
            p2p.SharedLimit("smoke", {"generator.output_kw": 1}, at_most=13, agents=["works", "loner"])
        ],
    )


def assert_same(spread, single, atol=1e-5):
    assert (spread.status, spread.rounds) == (single.status, single.rounds)
    assert spread.potential == pytest.approx(single.potential, rel=1e-6)
    assert list(spread.tables) == list(single.tables)
    for name, table in single.tables.items():
        columns = RESIDUALS if name == "history" else list(table)
        pd.testing.assert_frame_equal(
            spread.tables[name][columns], table[columns], atol=atol, rtol=1e-4, obj=name
        )
    for count in "messages", "numbers_sent":
        assert spread.details[count] == single.details[count]


@pytest.mark.parametrize("method", [name for name in METHODS if name != "central"])
def test_every_agent_apart_repeats_the_rounds(method):
    market = p2p.examples.two_buses(hours=2) if method == "rci" else medley()
    spread = clear_in_threads(market, 99, method=method, max_rounds=30)
    assert spread.details["workers"] == len(market.players)
    assert_same(spread, p2p.clear(market, method, max_rounds=30))


def test_shards_reach_the_central_solution():
    spread, exact = clear_in_threads(medley(), 2), p2p.clear(medley(), "central")
    assert spread.converged
    assert spread.max_mismatch_kw <= 0.01
    assert spread.potential == pytest.approx(exact.potential, rel=1e-4)
    assert exact.coupling_prices.price[0] > 0.01
    assert spread.coupling_prices.price[0] == pytest.approx(exact.coupling_prices.price[0], abs=2e-3)


@pytest.mark.parametrize("tariffs", ["fixed", "loss-aware"])
def test_a_network_is_corrected_as_in_one_process(tariffs):
    market = community(feeder="ieee33", seed=1)
    market = market.replace(network=dataclasses.replace(market.network, min_voltage_pu=0.9565))
    spread, single = clear_in_threads(market, 2, tariffs=tariffs), p2p.clear(market, tariffs=tariffs)
    assert spread.converged
    assert spread.details["ac_safe"]
    assert single.voltages.voltage_price.abs().max() > 1e-3
    assert spread.potential == pytest.approx(single.potential, rel=1e-4)
    assert list(spread.tables) == list(single.tables)
    assert np.allclose(spread.voltages.voltage_pu, single.voltages.voltage_pu, atol=1e-4)


def test_a_state_warms_any_partition():
    market = community()
    first = clear_in_threads(market, 3, max_rounds=15)
    assert first.status == "round_limit"
    assert_same(clear_in_threads(market, 2, warm_start=first), p2p.clear(market, warm_start=first))


def test_a_callback_sees_each_round_and_can_interrupt():
    def follow(clear):
        seen = []

        def callback(latest):
            seen.append((latest.number, latest.potential))
            if latest.number == 7:
                raise KeyboardInterrupt

        result = clear(callback=callback)
        assert (result.rounds, result.status, result.details["interrupted"]) == (7, "round_limit", True)
        return np.array(seen)

    market = community()
    spread = follow(lambda **options: clear_in_threads(market, 2, **options))
    assert spread == pytest.approx(follow(lambda **options: p2p.clear(market, **options)))


@pytest.mark.skipif(threading.current_thread() is not threading.main_thread(), reason="signals need it")
def test_ctrl_c_returns_the_last_round_of_free_running_shards():
    class Pressing(Threads):
        def news(self):
            news = super().news()
            if isinstance(news[0][1], Progress) and news[0][1].residuals.round == 3:
                signal.raise_signal(signal.SIGINT)
            return news

    result = clear_in_threads(community(), 2, hosts=Pressing, method="ppp", tolerance=1e-9)
    assert result.details["interrupted"]
    assert not result.converged
    assert result.max_mismatch_kw == pytest.approx(result.history.mismatch_kw.iloc[-1])


def losing_a_shard(at_round):
    class Losing(Threads):
        def news(self):
            news = super().news()
            if (
                len(self.runners) > 2
                and isinstance(news[0][1], Progress)
                and news[0][1].residuals.round == at_round
            ):
                raise Broken("a worker was lost")
            return news

    return Losing


@pytest.mark.parametrize(("checkpoint_seconds", "kept"), [(0.0, True), (1e9, False)])
def test_a_loss_costs_the_rounds_since_the_last_checkpoint(checkpoint_seconds, kept):
    market = community()
    single = p2p.clear(market)
    spread = clear_in_threads(market, [3, 2], hosts=losing_a_shard(20), checkpoint_seconds=checkpoint_seconds)
    assert spread.converged
    assert spread.potential == pytest.approx(single.potential, rel=1e-4)
    assert (spread.details["restarts"], spread.details["workers"]) == (1, 2)
    assert list(spread.history["round"]) == list(range(1, spread.rounds + 1))
    saved = checkpoint_resumed(spread, market)
    assert saved >= 15 if kept else saved == 0


def test_lost_rounds_count_towards_the_limit():
    spread = clear_in_threads(community(), [3, 2], hosts=losing_a_shard(10), max_rounds=15)
    assert (spread.status, spread.rounds) == ("round_limit", 15)


def test_restarts_that_gain_nothing_end():
    with pytest.raises(ClusterError, match="restarts do not help"):
        clear_in_threads(community(), 3, hosts=losing_a_shard(1))


@pytest.mark.parametrize("linked", [False, True])
def test_an_infeasible_market_is_explained_as_in_one_process(linked):
    """Without the link one shard finds it at once. With it, the residuals stall."""
    agents = [p2p.Agent("home", [p2p.Load(5.0)]), p2p.Agent("shed", [p2p.Generator(max_kw=2, cost=0.1)])]
    market = p2p.Market(agents, p2p.Horizon(2), links="all" if linked else "none")
    spread = clear_in_threads(market, 2)
    assert spread.status == "infeasible"
    assert spread.message == p2p.clear(market).message


def test_an_unbounded_device_is_blamed_by_its_owner():
    @dataclass(frozen=True)
    class Mint(p2p.Device):
        def model(self, time):
            coins = cp.Variable(time.steps, nonneg=True)
            return p2p.Model(-cp.sum(coins), [], {"electricity": 1.0})

    market = community()
    market = market.replace(agents=[*market.agents, p2p.Agent("forger", [Mint()])])
    with pytest.raises(p2p.MarketError, match="agent 'forger', Mint: the cost falls without end"):
        clear_in_threads(market, 3)


def test_a_method_that_steers_by_local_figures_is_told_so():
    class Parochial(Admm):
        def iterate(self, game, start):
            if len(game.players) == 1:
                game.communicator.add(np.zeros(7))
            return super().iterate(game, start)

    with pytest.raises(RuntimeError, match="must steer only by"):
        clear_in_threads(community(3), 2, method=Parochial())


def test_a_constraint_without_variables_is_not_lost_between_shards():
    @dataclass(frozen=True)
    class Unplugged(p2p.Device):
        plugged: p2p.Series

        def model(self, time):
            kw = cp.Variable(time.steps, nonneg=True)
            return p2p.Model(0, [self.plugged @ kw >= 1], {"electricity": kw})

    market = community()
    market = market.replace(agents=[*market.agents, p2p.Agent("car", [Unplugged(0.0)])])
    assert clear_in_threads(market, 3).status == "infeasible"
