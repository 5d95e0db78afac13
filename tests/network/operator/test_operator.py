"""Markets on networks, judged by pandapower's AC flow, by hand and by finite differences."""

import dataclasses
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import p2p_cvx as p2p
from tests.network.nets import awkward_net, extremes, flows_by_pandapower, reported_draws, stressed, two_buses

RATED_KW = np.sqrt(3) * 400 * 100 / 1000
"""What enters the cable of `two_buses` at its 100 A. Its 0.1 ohm then loses 3 kW."""


@cache
def net_named(name):
    return awkward_net() if name == "awkward" else p2p.feeders.load(name)


def with_network(market, **options):
    return market.replace(network=dataclasses.replace(market.network, **options))


def on_cable(devices, *, net=None, steps=1, others=(), **options):
    agents = [p2p.Agent("Ann", devices, bus="end"), *others]
    network = p2p.Network(net=two_buses() if net is None else net, **options)
    return p2p.Market(agents, p2p.Horizon(steps, 0.5), grid=p2p.Grid(price=0.2, feed_in=0.1), network=network)


def charger(kw=90):
    return p2p.FlexibleLoad(max_kw=kw, value=0.5)


@pytest.mark.parametrize("method", ["central", "admm", "ppp", "consensus-admm"])
def test_a_rating_by_hand(method):
    result = p2p.clear(on_cable([charger()]), method)
    assert result.converged and result.details["ac_safe"]
    assert result.exchange.net_kw[0] == pytest.approx(RATED_KW - 3, abs=0.03)
    assert result.losses.ac_kw[0] == pytest.approx(3, abs=0.01)
    prices = result.nodal_prices[["price", "energy", "congestion", "voltage"]].iloc[0]
    assert np.allclose(prices, [0.5, 0.2, 0.3, 0], atol=1e-3)
    assert result.details["congestion_rent"] == pytest.approx(0.3 * (RATED_KW - 3) * 0.5, rel=5e-3)


def test_a_voltage_limit_by_hand():
    result = p2p.clear(on_cable([p2p.Solar(90, 1.0)], max_voltage_pu=1.02), "central")
    assert result.exchange.net_kw[0] == pytest.approx(-1.02 * 0.02 * 400**2 / 0.1 / 1000, abs=0.01)
    assert np.allclose(result.nodal_prices[["price", "congestion", "voltage"]], [0, 0, -0.1], atol=1e-4)
    assert result.details["max_voltage_bus"] == "end"


@pytest.mark.parametrize("model", ["linear", "socp", "paper"])
def test_an_angle_limit_by_hand(model):
    net = two_buses(ohms=1e-6, reactance=0.1)
    result = p2p.clear(on_cable([charger()], net=net, max_angle_degree=1, model=model), "central")
    assert result.exchange.net_kw[0] == pytest.approx(1600 * np.sin(np.deg2rad(2)) / 2, abs=0.02)
    assert result.voltages.angle_degree[1] == pytest.approx(-1, abs=1e-3)


def test_a_phase_shift_is_no_turn():
    market = stressed(net_named("awkward"), "charging", agents=2, steps=3, size=1e-4, max_angle_degree=5)
    result = p2p.clear(market, "central")
    assert result.converged and result.voltages.angle_degree.abs().max() > 100


def test_the_loading_limit_comes_from_the_setting_or_the_net():
    net = two_buses()
    net.line["max_loading_percent"] = 80.0
    for setting, expected in ((None, 80), (50, 50)):
        result = p2p.clear(on_cable([charger()], net=net, max_loading_percent=setting), "central")
        assert result.details["max_loading_percent"] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("name", "stress"),
    [
        ("ieee33", "solar"),
        ("ieee37", "charging"),
        ("ieee123", "solar"),
        ("ieee123-meshed", "charging"),
        ("cigre_lv", "solar"),
        ("cigre_mv", "charging"),
        ("awkward", "solar"),
        ("awkward", "charging"),
    ],
)
def test_runpp_confirms_a_stressed_market(name, stress):
    market = stressed(net_named(name), stress, agents=6, steps=3)
    result, exact = p2p.clear(market), p2p.clear(market, "central")
    assert result.converged and exact.converged
    assert result.potential == pytest.approx(exact.potential, rel=1e-4)
    loading, low, high = extremes(market, result)
    assert loading <= 100.1 and low >= 0.93 - 1e-4 and high <= 1.06 + 1e-4
    assert loading > 99.9 or low < 0.93 + 1e-4 or high > 1.06 - 1e-4
    assert result.details["max_loading_percent"] == pytest.approx(loading, abs=1e-3)
    assert result.details["min_voltage_pu"] == pytest.approx(low, abs=1e-6)
    assert result.rounds == result.history["round"].iloc[-1] > exact.rounds == exact.details["network_passes"]


@pytest.fixture(scope="module")
def charging():
    market = stressed(net_named("ieee33"), "charging", agents=5, steps=4)
    return market, p2p.clear(market, "central", tolerance=1e-4)


def test_nodal_prices_are_finite_differences(charging):
    market, result = charging
    prices = result.nodal_prices.set_index(["agent", "time"])
    assert prices.congestion.max() > 0.1 and prices.voltage.max() > 0.1
    for place in (0, 2, 4):
        agent, potentials = market.agents[place], []
        for kw in (1.0, -1.0):
            loaded = dataclasses.replace(agent, devices=[*agent.devices, p2p.Load([0, 0, 0, kw])])
            agents = [loaded if other is agent else other for other in market.agents]
            potentials.append(p2p.clear(market.replace(agents=agents), "central", tolerance=1e-4).potential)
        slope = (potentials[0] - potentials[1]) / 2 / market.time.step_hours
        assert prices.price[agent.name].iloc[-1] == pytest.approx(slope, rel=1e-3)


def test_a_bus_without_a_player_has_its_price_too():
    net = p2p.feeders.load("ieee33")

    def cleared(kw):
        agents = [
            p2p.Agent("Ann", [charger(5000)], bus="18"),
            p2p.Agent("Bo", [p2p.Load(kw)], bus="33", role="passive"),
        ]
        network = p2p.Network(net=net, background=0.5)
        return p2p.clear(
            p2p.Market(agents, p2p.Horizon(1), grid=p2p.Grid(price=0.2), network=network), "central"
        )

    slope = (cleared(11).potential - cleared(9).potential) / 2
    assert cleared(10).voltages.set_index("bus").voltage_price["33"] == pytest.approx(slope, rel=1e-3)


def test_accounts_add_up(charging):
    _, result = charging
    accounts = result.accounts.set_index("party")
    assert np.allclose(accounts.sum(), 0, atol=1e-6)
    assert accounts.market.iloc[:5].sum() == pytest.approx(result.total_cost)
    assert accounts.network["the network operator"] == pytest.approx(-result.details["congestion_rent"])
    assert result.details["congestion_rent"] > 0
    by_step = result.network_charges.groupby("party").charge.sum()
    assert np.allclose(by_step, accounts.network[by_step.index])


def test_a_warm_start_needs_few_rounds(charging):
    market, _ = charging
    cold = p2p.clear(market)
    warm = p2p.clear(market, warm_start=cold)
    assert warm.converged and warm.rounds < cold.rounds / 4
    assert warm.potential == pytest.approx(cold.potential, rel=1e-4)


def test_an_unfinished_run_says_what_it_breaks(charging):
    result = p2p.clear(charging[0], max_rounds=5)
    assert result.status == "round_limit" and result.rounds == 5 and not result.details["ac_safe"]
    assert "AC" in result.message


def test_a_loose_tolerance_is_still_safe():
    result = p2p.clear(on_cable([charger()]), tolerance=5.0)
    assert result.converged and result.details["max_loading_percent"] <= 100.1


def test_the_relaxation_is_exact_under_load(charging):
    """The relaxation is convex and written apart, so it also shows that the corrections find the optimum."""
    market, result = charging
    relaxed = p2p.clear(with_network(market, model="socp", ac_correction=False), "central")
    assert relaxed.details["relaxation_exact"] and relaxed.details["relaxation_gap_kw"] < 0.01
    assert relaxed.potential == pytest.approx(result.potential, rel=1e-6)
    for column in ("congestion_price", "voltage_price"):
        assert np.allclose(relaxed.voltages[column], result.voltages[column], atol=1e-3)


def test_the_relaxation_with_taps_shunts_and_a_generator():
    net = awkward_net()
    net.line.loc[[5, 12], "in_service"] = False
    market = stressed(net, "charging", agents=4, steps=3)
    relaxed = p2p.clear(with_network(market, model="socp", ac_correction=False), "central")
    assert relaxed.potential == pytest.approx(p2p.clear(market, "central").potential, rel=1e-5)


def test_an_inexact_relaxation_is_reported_and_corrected():
    market = on_cable([p2p.Solar(90, 1.0)], max_voltage_pu=1.02, model="socp")
    alone, corrected = p2p.clear(with_network(market, ac_correction=False), "central"), p2p.clear(market)
    assert not alone.details["relaxation_exact"] and alone.details["relaxation_gap_kw"] > 0.1
    assert not alone.details["ac_safe"] and any("not exact" in warning for warning in alone.warnings)
    assert corrected.converged and corrected.details["max_voltage_pu"] == pytest.approx(1.02, abs=1e-4)


def test_the_relaxation_refuses_loops():
    with pytest.raises(p2p.MarketError, match="2 loops"):
        p2p.clear(stressed(net_named("ieee123-meshed"), "solar", agents=2, steps=2, model="socp"))


@pytest.mark.parametrize("model", ["linear", "paper"])
def test_without_correction_the_model_is_optimistic(model):
    result = p2p.clear(on_cable([charger()], model=model, ac_correction=False))
    assert result.converged and result.exchange.net_kw[0] == pytest.approx(RATED_KW, abs=0.02)
    assert result.loading.linear_loading_percent[0] == pytest.approx(100, abs=0.05)
    assert result.loading.loading_percent[0] > 104 and not result.details["ac_safe"]
    assert "in the AC flow, line cable is loaded to 104.8%" in result.warnings[0]


def test_without_correction_voltages_hold_in_the_model(charging):
    result = p2p.clear(with_network(charging[0], ac_correction=False), "central")
    assert result.voltages.linear_voltage_pu.min() == pytest.approx(0.93, abs=1e-5)
    assert result.voltages.voltage_pu.min() < 0.929


def test_limits_off_still_reports():
    result = p2p.clear(on_cable([charger([90, 900])], steps=2, limits="off"))
    assert result.converged and np.allclose(result.exchange.net_kw, [90, 900], atol=0.01)
    assert result.loading.loading_percent[0] > 130 and np.isnan(result.loading.loading_percent[1])
    assert "has no solution at 00:30" in result.warnings[-1]
    assert not result.details["ac_safe"] and result.details["congestion_rent"] == 0


@pytest.mark.parametrize("lowest_pu", [0.9, 0.6])
def test_recovers_from_a_schedule_without_an_ac_flow(lowest_pu):
    market = on_cable([charger(50_000)], net=two_buses(amps=0), min_voltage_pu=lowest_pu)
    result = p2p.clear(market)
    assert result.converged
    assert result.exchange.net_kw[0] == pytest.approx(1600 * lowest_pu * (1 - lowest_pu), abs=0.05)
    assert result.warnings == ("unrated, so not limited: cable; give each a rating in the net",)
    assert result.loading.loading_percent.isna().all() and "max_loading_percent" not in result.details


def overloaded(devices, **options):
    net = two_buses()
    pp.create_load(net, 1, 0.08)
    return on_cable(devices, net=net, steps=2, background=[0.5, 1], **options)


@pytest.mark.parametrize("devices", [[charger()], [p2p.Load(0.0)]])
@pytest.mark.parametrize("method", ["central", "admm"])
def test_a_limit_broken_before_anyone_trades(method, devices):
    result = p2p.clear(overloaded(devices), method)
    assert result.status == "infeasible"
    assert "line cable is loaded to 121.9%, 21.9 points over its limit, at 00:30" in result.message
    assert "no-worse" in result.message


@pytest.mark.parametrize("model", ["linear", "socp"])
def test_no_worse(model):
    result = p2p.clear(overloaded([charger(), p2p.Load(2.0)], limits="no-worse", model=model), "central")
    assert result.converged and not result.details["ac_safe"]
    assert np.allclose(result.exchange.net_kw, [RATED_KW - 3 - 40, 2], atol=0.05)
    assert "before anyone trades" in result.warnings[0]


def test_players_may_cure_a_broken_limit():
    result = p2p.clear(overloaded([p2p.Generator(max_kw=50, cost=0.6)]))
    assert result.converged and result.details["ac_safe"]
    assert np.allclose(result.exchange.net_kw, [0, RATED_KW - 3 - 80], atol=0.03)


def test_a_background_without_an_ac_flow_is_refused():
    with pytest.raises(p2p.MarketError, match="lower `background`"):
        p2p.clear(with_network(overloaded([charger()]), background=10))


def test_passive_consumers_and_the_background_load_the_line_and_raise_the_price():
    passive = p2p.Agent("Bo", [p2p.Load(10, power_factor=0.8)], bus="end", role="passive")
    market = overloaded([charger()], others=[passive])
    market = with_network(market, background=0.25).replace(grid=p2p.Grid(price=0.2, price_slope=1e-4))
    result = p2p.clear(market, "central")
    assert np.allclose(result.grid.passive_kw, 30)
    assert extremes(market, result)[0] == pytest.approx(100, abs=0.02)


def test_an_inverter_makes_room_for_more_solar():
    net = two_buses(ohms=0.1, reactance=0.1, amps=200)
    plain, offering = (
        on_cable([p2p.Solar(90, 1.0, inverter_kva=kva)], net=net, max_voltage_pu=1.02) for kva in (None, 90)
    )
    result = p2p.clear(offering)
    assert result.converged and -result.exchange.net_kw[0] > 2 * -p2p.clear(plain).exchange.net_kw[0]
    assert result.potential == pytest.approx(p2p.clear(offering, "central").potential, rel=1e-4)
    assert extremes(offering, result)[2] == pytest.approx(1.02, abs=1e-4)


def test_loss_models():
    kw = np.linspace(0, 20, 21)
    losses = p2p.clear(on_cable([charger(kw)], steps=21), "central").losses
    quadratic = 0.1 * kw**2 / 160
    assert np.allclose(losses.quadratic_kw, quadratic, atol=1e-6)
    assert np.allclose(losses.ac_kw, quadratic, rtol=0.03, atol=1e-6)
    assert np.allclose(losses.linear_kw, np.polyval(np.polyfit(kw, quadratic, 1), kw), atol=0.003)


def test_measured_profiles_drive_the_background():
    net = two_buses()
    pp.create_load(net, 1, 0.02, 0.01, profile="home")
    pp.create_sgen(net, 1, 0.03, profile="roof")
    clock = pd.date_range("2016-01-01", periods=96, freq="15min").strftime("%d.%m.%Y %H:%M")
    net["profiles"] = {
        "load": pd.DataFrame({"time": clock, "home_pload": 0.5, "home_qload": 0.2}),
        "renewables": pd.DataFrame({"time": clock, "roof": np.arange(96) / 100}),
    }
    result = p2p.clear(on_cable([], net=net, steps=2, profiles=True, background=2), "central")
    assert np.allclose(result.grid.passive_kw, [20 - 60 * 0.005, 20 - 60 * 0.025])
    assert np.allclose(result.loading.kvar, 4, atol=1e-3)
    with pytest.raises(p2p.MarketError, match="no measured profiles"):
        p2p.clear(on_cable([], profiles=True))


def test_tables_carry_the_nets_own_names_and_indices():
    market = stressed(net_named("awkward"), "solar", agents=3, steps=1, size=0.001)
    result = p2p.clear(market, "central")
    (net,) = flows_by_pandapower(market, *reported_draws(market, result))
    lines = result.branches.merge(result.loading).query("kind == 'line'").set_index("index")
    assert np.allclose(lines.kw, 1000 * net.res_line.p_from_mw[lines.index], atol=1e-3)
    assert lines.loc[40, ["branch", "from_bus", "to_bus"]].tolist() == ["street", "lv", "end"]
    buses = result.buses.merge(result.voltages).set_index("index")
    assert np.allclose(buses.voltage_pu, net.res_bus.vm_pu[buses.index], atol=1e-7)
    assert buses.bus.equals(net.bus.name[buses.index].rename("bus").astype(object))
    assert "load 'stranded' is not supplied, and is left out" in result.warnings


@pytest.mark.parametrize(
    ("options", "parts"),
    [({}, ["network"]), ({"model": "socp"}, ["network model", "network"]), ({"limits": "off"}, [])],
)
def test_the_derived_game_shows_the_network(options, parts):
    couplings = p2p.decompose(on_cable([charger()], steps=3, **options)).describe().couplings
    kept = couplings[couplings.kept_by == "the operator"]
    assert (kept.coupling.tolist(), kept.duals.tolist()) == (parts, [3] * len(parts))
