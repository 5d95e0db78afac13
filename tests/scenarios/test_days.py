"""Days as scenarios: from a history, in a rolling run, and on the command line."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from typer.testing import CliRunner

import p2p_cvx as p2p
from p2p_cvx.cli.commands import app
from tests.scenarios.markets import random_scenarios

SUN = np.array([0, 0.8, 0.6, 0])
WEATHER = [1, 0.2, 1, 1, 0.2, 1, 0.6, 1]


def history(**options):
    solar = p2p.Solar(p2p.Invest(250, 30), np.outer(WEATHER, SUN).ravel())
    agents = [p2p.Agent("roof", [p2p.Load(1.0), solar], **options), p2p.Agent("shop", [p2p.Load(2.0)])]
    return p2p.Market(agents, p2p.Horizon(32, 6), grid=p2p.Grid(price=0.3, feed_in=0.02))


def test_typical_days_give_the_sizes_of_the_whole_history():
    days, whole = p2p.typical_days(history(), 3), p2p.clear(history())
    assert dict(zip(*days, strict=True)) == {"2025-01-01": 5 / 8, "2025-01-02": 2 / 8, "2025-01-07": 1 / 8}
    plan = p2p.clear_scenarios(*days, ahead=["sizes"])
    assert plan.sizes["size"].tolist() == approx(whole.sizes["size"].tolist(), abs=0.01)
    run = p2p.simulate(p2p.with_sizes(history(), plan.sizes))
    assert run.total_cost + 8 * plan.sizes.cost.sum() == approx(8 * plan.expected_cost, rel=1e-3)
    assert set(plan.trades.scenario) <= set(days.markets)


def test_days_are_drawn_by_a_seed():
    first, again, other = (list(p2p.sample_days(history(), 3, seed=seed).markets) for seed in (1, 1, 2))
    assert first == again != other and len(p2p.sample_days(history()).markets) == 8
    with pytest.raises(p2p.MarketError, match="has 8 whole days"):
        p2p.sample_days(history(), 9)
    with pytest.raises(p2p.MarketError, match=r"'roof', DemandCharge.*by the day"):
        p2p.typical_days(history(terms=[p2p.DemandCharge(5.0)]), 2)


def shop(kw):
    plant = p2p.Agent("plant", [p2p.Generator(max_kw=50, cost=0.1)], role="producer")
    return p2p.Market(
        [plant, p2p.Agent("shop", [p2p.Load(kw)])], p2p.Horizon(2), grid=p2p.Grid(price=0.4, feed_in=0.0)
    )


def test_a_run_plans_on_scenarios_and_settles_on_what_happened(tmp_path):
    """It buys for the high scenario, since 0.4 · 0.3 is above 0.1."""
    options = {
        "window_hours": 1,
        "forecast": [shop([1, 2]), shop([4, 6])],
        "probabilities": [0.7, 0.3],
        "savings": True,
    }
    run = p2p.simulate(shop([5, 3]), tmp_path, report=False, **options)
    assert run.converged and run.trades.kw.tolist() == approx([4, 6], abs=0.01)
    assert run.bills.total.tolist() == approx([0, 0.1 * 10 + 0.4 * 1], abs=0.01)
    assert p2p.simulate(shop([5, 3]), tmp_path, report=False, **options).seconds == approx(run.seconds)
    with pytest.raises(p2p.MarketError, match="scenario 0 covers"):
        p2p.simulate(shop(1.0), forecast=[shop(1.0).replace(time=replace(shop(1.0).time, start="2030"))])


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_the_command_reads_a_folder_of_markets(tmp_path):
    markets, folder, out = random_scenarios(0, sized=True)[0], tmp_path / "weather", tmp_path / "plan"
    for name, market in zip(["dry", "mild", "wet"], markets, strict=True):
        p2p.write_market(market, folder / name)
    (folder / "Probabilities.csv").write_text("Scenario;Probability\nWet;20%\ndry;0,5\nmild;0,3\n")
    outcome = run("scenarios", folder, "--out", out)
    assert outcome.exit_code == 0 and "of perfect information" in outcome.output, outcome.output
    plan = p2p.clear_scenarios(markets, [0.5, 0.3, 0.2])
    assert json.loads((out / "plan.json").read_text())["expected_cost"] == approx(
        plan.expected_cost, rel=1e-4
    )
    assert p2p.read_result(out / "scenarios" / "wet").total_cost == approx(
        plan.results[2].total_cost, rel=1e-3
    )
    assert (out / "costs.png").exists() and len(pd.read_csv(out / "risks.csv")) == 4

    (folder / "Probabilities.csv").write_text("scenario,probability\ndry,0.5\nmilde,0.5\n")
    outcome = run("scenarios", folder, "--out", tmp_path / "other")
    assert outcome.exit_code == 2 and "row 3" in outcome.output


def test_the_command_takes_typical_days(tmp_path):
    p2p.write_market(history(), tmp_path / "market")
    outcome = run(
        "scenarios", tmp_path / "market", "--typical-days", 2, "--no-values", "--out", tmp_path / "plan"
    )
    assert outcome.exit_code == 0 and "solar peak_kw" in outcome.output, outcome.output
    assert "--typical-days" in run("scenarios", tmp_path / "market", "--out", tmp_path / "other").output
