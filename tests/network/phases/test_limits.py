"""Limits and prices by phase, and how they work with the rest."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import p2p_cvx as p2p
from tests.network.phases.nets import homes, independent_flow, random_feeder, unbalance_percent


def sunny(**options):
    return homes(random_feeder(1), on=["a", "a", "b"], solar_kw=20, max_voltage_pu=1.08, **options)


@pytest.mark.parametrize(
    "stress", [{"solar_kw": 14}, {"solar_kw": 0, "charger_kw": 11}], ids=["solar", "cars"]
)
def test_the_european_feeder_is_used_to_its_limits_and_no_further(stress):
    market = p2p.examples.european_lv(step_hours=6, **stress)
    result = p2p.clear(market)
    voltages, loading = independent_flow(market, result)
    excess = [0.9 - np.abs(voltages).min(), np.abs(voltages).max() - 1.1, (loading.max() - 100) / 500]
    assert result.converged and result.details["ac_safe"]
    assert max(excess) == pytest.approx(0, abs=1e-3)


def test_the_example_looks_safe_when_balanced_and_is_not():
    market = p2p.examples.european_lv(step_hours=3)
    balanced = p2p.clear(dataclasses.replace(market, network=p2p.Network("european-lv")))
    assert balanced.details["ac_safe"] and balanced.details["congestion_rent"] == 0
    assert np.abs(independent_flow(market, balanced)[0][..., 0]).max() > 1.11


@pytest.mark.parametrize("options", [{"method": "admm"}, {"method": "ppp"}, {"workers": 2}], ids=str)
def test_every_method_finds_the_central_result(options):
    market = sunny()
    result, central = p2p.clear(market, **options), p2p.clear(market, method="central")
    assert result.converged and result.potential == pytest.approx(central.potential, rel=1e-3)
    assert np.abs(independent_flow(market, result)[0]).max() == pytest.approx(1.08, abs=1e-3)


def test_unbalance_can_be_limited():
    free, market = p2p.clear(sunny()), sunny(max_unbalance_percent=0.55)
    result = p2p.clear(market)
    assert free.details["max_unbalance_percent"] > 1.5
    assert unbalance_percent(independent_flow(market, result)[0]).max() == pytest.approx(0.55, abs=0.01)
    assert result.converged and result.potential > free.potential


@pytest.mark.parametrize("options", [{}, {"losses": True}, {"max_unbalance_percent": 0.55}], ids=str)
def test_nodal_prices_match_finite_differences(options):
    market = sunny(**options)
    prices = p2p.clear(market, method="central").nodal_prices

    def potential(number, kw):
        agents = list(market.agents)
        agents[number] = dataclasses.replace(
            agents[number], devices=[*agents[number].devices, p2p.Load([0, kw])]
        )
        return p2p.clear(dataclasses.replace(market, agents=agents), method="central").potential

    for number in 0, 2:
        own = prices[prices.agent == f"home{number}"].iloc[1]
        assert own.phase == market.agents[number].phase
        assert own.price == pytest.approx((potential(number, 0.1) - potential(number, 0)) / 0.1, 0.01, 3e-4)
    assert prices.voltage.abs().max() > 0.02


def test_folders_keep_the_phases(tmp_path):
    market = sunny(losses=True, max_unbalance_percent=0.55)
    p2p.write_market(market, tmp_path / "market")
    result = p2p.clear(p2p.read_market(tmp_path / "market"), method="central")
    assert result.potential == pytest.approx(p2p.clear(market, method="central").potential)
    p2p.write_result(result, tmp_path / "result")
    again = p2p.read_result(tmp_path / "result")
    for name in "voltages", "loading", "nodal_prices", "agent_buses", "accounts":
        pd.testing.assert_frame_equal(again.tables[name], result.tables[name])


def test_plots_and_the_report_show_phases(tmp_path):
    result = p2p.clear(sunny(losses=True))
    legend = " ".join(result.plot.voltages().get_legend_handles_labels()[1])
    assert all(f"phase {phase}" in legend for phase in "abc")
    p2p.write_result(result, tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "phase a" in page and "Highest unbalance" in page and "Cost of losses" in page


def test_a_rolling_run_keeps_the_phases():
    market = sunny(losses=True)
    run = p2p.simulate(market, window_hours=1)
    assert run.voltages.voltage_pu.max() == pytest.approx(1.08, abs=1e-3)
    assert run.details["loss_cost"] == pytest.approx(p2p.clear(market).details["loss_cost"], rel=1e-2)
