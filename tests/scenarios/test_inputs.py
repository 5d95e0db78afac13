"""Plans and on/off devices beside the functions that take them."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import p2p_cvx as p2p
from p2p_cvx.cli import app


def home(*devices, steps=1, price=0.3):
    return p2p.Market([p2p.Agent("home", devices)], p2p.Horizon(steps), grid=p2p.Grid(price=price))


def test_a_series_of_probabilities_goes_by_its_labels():
    markets = {"low": home(p2p.Load(1)), "high": home(p2p.Load(5))}
    plan = p2p.clear_scenarios(markets, pd.Series({"high": 0.1, "low": 0.9}))
    assert plan.expected_cost == pytest.approx(0.3 * 1.4, rel=1e-3)
    with pytest.raises(p2p.MarketError, match="no equilibrium by itself"):
        p2p.certify(plan.results[0])


def test_the_mean_market_stays_within_its_ranges():
    markets = [home(p2p.Load(1), p2p.Solar(1, [1, k / 18]), steps=2) for k in range(18)]
    assert p2p.clear_scenarios(markets, method="central").value_of_stochastic_solution == pytest.approx(
        0, abs=1e-6
    )


def test_a_size_of_zero_can_be_put_in_but_not_one_for_each_scenario():
    size = p2p.Invest(1e5, 10)
    market = home(p2p.Load(1), p2p.Solar(size, 0.5, inverter_kva=size))
    sizes = p2p.clear(market).sizes.round(3)
    assert p2p.clear(p2p.with_sizes(market, sizes)).total_cost == pytest.approx(0.3, rel=1e-3)
    with pytest.raises(p2p.MarketError, match="several scenarios"):
        p2p.with_sizes(market, p2p.clear_scenarios([market, market], ahead=()).sizes)


def test_a_look_ahead_may_end_early_in_an_appliances_window():
    run = p2p.simulate(home(p2p.Appliance([2, 1, 1]), steps=48), look_ahead_hours=2)
    assert run.converged and run.total_cost == pytest.approx(0.3 * 8, rel=1e-3)


def test_what_a_day_or_a_window_cannot_carry_is_refused():
    night = np.isin(np.arange(48), range(22, 30)).astype(float)
    with pytest.raises(p2p.MarketError, match="reaches into the next day"):
        p2p.sample_days(home(p2p.Appliance([2], night), steps=48))
    with pytest.raises(p2p.MarketError, match="give it a min_on_kw"):
        p2p.simulate(home(p2p.Load(1), p2p.Generator(max_kw=1, cost=0.1, start_cost=1), steps=48))


def test_flags_apply_to_a_forecasts_scenarios(tmp_path):
    market = p2p.examples.neighbours()
    for name in "real", "forecast/a", "forecast/b":
        p2p.write_market(market, tmp_path / name)
    folders = [
        str(tmp_path / "real"),
        "--forecast",
        str(tmp_path / "forecast"),
        "--out",
        str(tmp_path / "out"),
    ]
    run = CliRunner().invoke(app, ["simulate", *folders, "--pool", "--no-report", "--no-savings"])
    assert run.exit_code == 0, run.output
    assert "pools" in p2p.read_result(tmp_path / "out").tables
