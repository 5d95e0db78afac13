"""Loss-aware tariffs as a user meets them, judged by fixed-tariff clearings and pandapower's AC flow."""

import dataclasses
import json
from functools import cache

import numpy as np
import pandapower as pp
import pytest

import p2p_cvx as p2p
from p2p_cvx.pricing.tariffs.descent import descend
from p2p_cvx.pricing.tariffs.objectives import SYSTEM
from tests.pricing.tariffs.markets import far_plant, on_feeder, plant, rival_plants, scattered, towns
from tests.pricing.tariffs.test_sensitivity import leader_of, with_heat_link

MARKETS = {
    "far plant": far_plant,
    "linear far plant": lambda: far_plant(0.12, 0.0),
    "rival plants": rival_plants,
    "scattered": lambda: scattered(0),
}


@cache
def cleared(name, start=0.01):
    return p2p.clear(MARKETS[name](), tariffs=p2p.LossAwareTariffs(start=start))


def under(market, tariffs):
    tariffs = np.broadcast_to(tariffs, len(market.links))
    links = [dataclasses.replace(k, tariff=float(t)) for k, t in zip(market.links, tariffs, strict=True)]
    return p2p.clear(market.replace(links=links), "central")


def loss_cost(result):
    return float(result.losses.ac_kw @ result.grid.price) * result.time.step_hours


def system_cost(result):
    return result.total_cost - result.bills.tariffs.sum() + loss_cost(result)


def loss_cost_by_pandapower(result):
    net = p2p.feeders.load("ieee33")
    net.load["scaling"] = result.market.network.background
    bus_of = {
        agent.name: net.bus.index[net.bus.name.astype(str) == agent.bus][0] for agent in result.market.agents
    }
    loads = [pp.create_load(net, bus, 0.0) for bus in bus_of.values()]
    cost = 0.0
    for price, (_, rows) in zip(result.grid.price, result.exchange.groupby("time"), strict=True):
        net.load.loc[loads, "p_mw"] = rows.set_index("agent").net_kw[list(bus_of)].to_numpy() / 1000
        pp.runpp(net, numba=False)
        cost += price * 1000 * net.res_line.pl_mw.sum()
    return cost


def test_the_extra_losses_are_those_of_pandapower():
    result = cleared("far plant")
    alone = p2p.clear(result.market.replace(links="none"), "central")
    extra = loss_cost_by_pandapower(result) - loss_cost_by_pandapower(alone)
    assert result.details["extra_loss_cost"] == pytest.approx(extra, rel=1e-4)


@pytest.mark.parametrize("name", MARKETS)
def test_revenue_covers_the_extra_losses_and_most_trade_goes_on(name):
    result = cleared(name)
    details = result.details
    assert (result.status, details["recovery"], details["tariff_search"]) == (
        "converged",
        "recovered",
        "settled",
    )
    assert details["tariff_revenue"] >= details["extra_loss_cost"] > 1
    assert details["tariff_revenue"] == pytest.approx(result.bills.tariffs.sum(), rel=1e-5)
    assert details["system_cost"] == pytest.approx(system_cost(result), rel=1e-5)
    for figure in ("tariff_revenue", "extra_loss_cost"):
        assert result.loss_recovery[figure].sum() == pytest.approx(details[figure])
    assert (result.tariffs.tariff >= 0).all()

    def delivered(result):
        bought, sold = (
            result.trades.groupby(["time", end]).kw.sum().rename_axis(["time", "agent"])
            for end in ("buyer", "seller")
        )
        return bought.sub(sold, fill_value=0).clip(lower=0).sum()

    assert delivered(result) > 0.8 * delivered(under(result.market, 1e-5))


@pytest.mark.parametrize("name", MARKETS)
def test_the_start_does_not_matter_and_no_constant_does_better(name):
    result = cleared(name)
    assert system_cost(cleared(name, 0.03)) == pytest.approx(system_cost(result), rel=2e-4)
    alone = loss_cost(p2p.clear(result.market.replace(links="none"), "central"))
    constants = [under(result.market, tariff) for tariff in (0.0, 0.003, 0.005, 0.0085, 0.012, 0.02, 0.05)]
    recovering = [r for r in constants if r.bills.tariffs.sum() >= loss_cost(r) - alone]
    assert 0 < len(recovering) < len(constants)
    assert system_cost(result) <= min(map(system_cost, recovering)) * (1 + 1e-4)


@pytest.mark.parametrize("name", ["far plant", "rival plants", "scattered"])
def test_the_descent_alone_gets_there_from_either_start(name):
    for start in (0.01, 0.03):
        leader = leader_of(MARKETS[name](), "admm", tolerance=None)
        assert descend(leader, SYSTEM, leader.clear(start, "start"), 30)
        best = SYSTEM.best(leader.trials)
        assert best.shortfall <= 0
        assert best.system_cost == pytest.approx(system_cost(cleared(name)), rel=1e-3)


@pytest.mark.parametrize("name", MARKETS)
def test_the_result_is_the_equilibrium_under_its_tariffs(name):
    result = cleared(name)
    assert [link.tariff for link in result.market.links] == result.tariffs.tariff.tolist()
    assert p2p.clear(result.market, "central").potential == pytest.approx(result.potential, rel=1e-4)


def test_tariffs_by_pair_move_the_sales_to_the_near_plant():
    result = cleared("rival plants")
    mean = result.tariffs[result.tariffs.b.str.startswith("town")].groupby("a").tariff.mean()
    assert mean["far"] > mean["near"] + 0.002
    search = result.tariff_search
    assert system_cost(result) < search[search.stage == "constant"].system_cost.min() - 4


def test_of_equally_good_tariffs_the_lowest_are_charged():
    details = cleared("linear far plant", 0.03).details
    assert details["tariff_revenue"] == pytest.approx(details["extra_loss_cost"], rel=0.05)


def test_some_trade_goes_on_where_every_constant_stops_it_or_falls_short():
    result = p2p.clear(far_plant(0.26, 0.0), tariffs="loss-aware")
    assert result.details["recovery"] == "recovered"
    assert system_cost(result) < system_cost(under(result.market, 0.05)) - 4


def one_customer():
    return on_feeder(
        [plant("far", "18", 1500, 0.15, 4e-5), p2p.Agent("town", [p2p.Load(1400)], bus="2")], steps=1
    )


@pytest.mark.parametrize("method", ["central", "consensus-admm", "ppp"])
def test_other_methods_find_the_same(method):
    result, by_admm = (p2p.clear(one_customer(), name, tariffs="loss-aware") for name in (method, "admm"))
    assert (result.method, result.details["recovery"]) == (method, "recovered")
    assert system_cost(result) == pytest.approx(system_cost(by_admm), rel=2e-4)


def test_each_window_of_a_run_recovers_its_own_losses():
    market = one_customer().replace(time=p2p.Horizon(2), grid=p2p.Grid(price=[0.2, 0.27]))
    run = p2p.simulate(market, window_hours=1, tariffs="loss-aware")
    accounts = run.loss_recovery
    assert (accounts.tariff_revenue >= accounts.extra_loss_cost).all()
    assert run.details["tariff_revenue"] == pytest.approx(run.bills.tariffs.sum(), rel=1e-5)
    assert run.tariffs.tariff.is_monotonic_increasing
    assert run.tariffs.tariff.is_unique


def test_every_round_is_counted():
    result = cleared("far plant")
    search = result.tariff_search
    assert search.chosen.sum() == 1
    assert search["round"].is_monotonic_increasing
    assert search["round"].iloc[-1] == result.rounds == result.history["round"].iloc[-1]


@pytest.mark.parametrize("start", [0.0, 0.01])
def test_the_papers_objective_charges_no_more_than_the_losses(start):
    result = p2p.clear(far_plant(), tariffs=p2p.LossAwareTariffs(objective="paper", start=start))
    details = result.details
    assert details["extra_loss_cost"] <= details["tariff_revenue"] <= 1.02 * details["extra_loss_cost"]
    assert 0 < details["tariff_revenue"] < cleared("far plant").details["tariff_revenue"]
    assert result.tariff_search.mean_tariff[0] == pytest.approx(start)


def test_it_says_when_trading_lowers_the_losses():
    agents = [plant("local", "18", 300, 0.15), p2p.Agent("village", [p2p.Load(400)], bus="17")]
    result = p2p.clear(on_feeder(agents), tariffs="loss-aware")
    assert result.details["recovery"] == "losses lowered"
    assert result.details["extra_loss_cost"] < 0 == result.details["tariff_revenue"]
    assert "trading lowers the losses" in result.warnings[0]


def hopeless():
    """The plant saves 0.002 per kWh, and loses several times that."""
    agents = [plant("far", "18", 1500, 0.248), p2p.Agent("town", [p2p.Load(1000)], bus="2")]
    return on_feeder(agents, steps=2).replace(grid=p2p.Grid(price=0.25))


@pytest.mark.parametrize("objective", ["system", "paper"])
def test_it_says_when_no_tariff_recovers_the_losses(objective):
    result = p2p.clear(hopeless(), tariffs=p2p.LossAwareTariffs(objective=objective, start=0.0005))
    assert result.details["recovery"] == "trade stopped"
    assert result.trades.kw.sum() < 0.1
    assert "stop all trade" in result.warnings[0]


def test_the_fallback_lets_that_trade_go_on_and_names_the_shortfall():
    result = p2p.clear(hopeless(), tariffs=p2p.LossAwareTariffs(fallback=0.0005))
    assert (result.details["recovery"], result.details["tariff_search"]) == ("not recovered", "fallback")
    assert result.details["tariff_revenue"] == pytest.approx(2 * 0.0005 * 2000, rel=1e-4)
    assert "fallback" in result.warnings[0]
    assert "left to the operator" in result.warnings[1]


def test_an_unsettled_descent_is_reported_or_falls_back():
    hasty = p2p.LossAwareTariffs(objective="paper", start=0.03, max_steps=1)
    result = p2p.clear(far_plant(), tariffs=hasty)
    assert result.details["tariff_search"] == "step limit"
    assert "raise max_steps" in result.warnings[0]
    result = p2p.clear(far_plant(), tariffs=dataclasses.replace(hasty, fallback=0.02))
    assert set(result.tariffs.tariff) == {0.02}


@pytest.mark.parametrize("market", [far_plant(0.4), far_plant().replace(links="none")])
def test_a_market_in_which_nobody_trades(market):
    result = p2p.clear(market, tariffs="loss-aware")
    assert result.details["recovery"] == "no trades"
    assert result.details["extra_loss_cost"] == 0
    assert result.details["tariff_revenue"] == pytest.approx(0, abs=1e-3)


def test_heat_links_keep_their_tariffs():
    result = p2p.clear(with_heat_link(), tariffs="loss-aware")
    assert result.tariffs[["a", "b"]].to_numpy().tolist() == [["town", "chp"]]
    assert result.links.tariff.tolist() == pytest.approx([0.002, result.tariffs.tariff[0]])


def test_an_island_needs_a_price_of_losses_and_has_no_schedule_without_trading():
    island = one_customer().replace(grid=None)
    with pytest.raises(p2p.MarketError, match="loss_price"):
        p2p.clear(island, tariffs="loss-aware")
    result = p2p.clear(island, tariffs=p2p.LossAwareTariffs(loss_price=0.2))
    assert result.details["loss_cost"] == pytest.approx(0.2 * result.losses.ac_kw.sum(), rel=1e-4)
    assert result.details["recovery"] == "recovered"
    assert any("cannot clear without trading" in warning for warning in result.warnings)


def test_a_network_that_is_safe_only_with_trading():
    agents = [plant("local", "18", 900, 0.3), p2p.Agent("village", [p2p.Load(900)], bus="17")]
    result = p2p.clear(on_feeder(agents, steps=2, min_voltage_pu=0.96), tariffs="loss-aware")
    assert result.details["recovery"] == "losses lowered"
    assert any("breaks the network's limits" in warning for warning in result.warnings)


def test_a_run_that_ends_early_never_looks_finished():
    result = p2p.clear(far_plant(), tariffs="loss-aware", max_rounds=3)
    assert result.status == "round_limit"
    assert "no tariffs were found" in result.message
    assert "tariff_revenue" not in result.details

    def interrupt(latest):
        if latest.number == cleared("far plant").tariff_search["round"][2] + 1:
            raise KeyboardInterrupt

    result = p2p.clear(far_plant(), tariffs="loss-aware", callback=interrupt)
    assert result.status == "round_limit"
    assert result.details["interrupted"]


def test_an_infeasible_market_is_a_result():
    market = on_feeder([plant("far", "18", 10, 0.1), *towns()]).replace(grid=p2p.Grid(price=0.2, max_kw=500))
    assert p2p.clear(market, "central", tariffs="loss-aware").status == "infeasible"


def test_a_copper_plate_is_refused():
    with pytest.raises(p2p.MarketError, match="need a network"):
        p2p.clear(far_plant().replace(network=None), tariffs="loss-aware")


@pytest.mark.parametrize(
    "bad",
    [
        {"objective": "revenue"},
        {"start": -1},
        {"start": "0.01"},
        {"fallback": True},
        {"loss_price": np.nan},
        {"max_steps": 0},
        {"max_steps": 2.5},
    ],
)
def test_bad_settings_are_refused_by_name(bad):
    with pytest.raises(p2p.MarketError, match=next(iter(bad))):
        p2p.LossAwareTariffs(**bad)


def test_the_result_folder_holds_the_accounts(tmp_path):
    result = cleared("far plant")
    p2p.write_result(result, tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["tariff_revenue"] >= summary["extra_loss_cost"] == result.details["extra_loss_cost"]
    assert p2p.read_result(tmp_path / "out").tariffs.tariff.tolist() == pytest.approx(result.tariffs.tariff)
