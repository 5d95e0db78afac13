"""Each figure shows the numbers that it claims to."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.patches import StepPatch

import p2p_cvx as p2p
from p2p_cvx.plots import canvas, pairs
from p2p_cvx.plots.accessor import Plots
from p2p_cvx.plots.convergence import convergence

FIGURES = [name for name in vars(Plots) if not name.startswith("_")]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_ydata()


def bands(ax):
    """What each source supplies, and what it takes."""
    steps = [patch for patch in ax.patches if isinstance(patch, StepPatch)]
    heights = [abs(patch.get_data().values - patch.get_data().baseline).round(4).tolist() for patch in steps]
    return {steps[k].get_label(): (heights[k], heights[k + 1]) for k in range(0, len(steps), 2)}


def test_the_dispatch_of_one_agent(pair):
    assert bands(pair.plot.dispatch("Ann")) == {
        "load": ([0, 0], [1, 1]),
        "solar": ([5, 0], [0, 0]),
        "peers": ([0, 0], [3, 0]),
        "grid": ([0, 1], [1, 0]),
    }


def test_trades_cancel_in_the_dispatch_of_all(pair):
    ax = pair.plot.dispatch()
    assert bands(ax) == {"load": ([0, 0], [4, 4]), "solar": ([5, 0], [0, 0]), "grid": ([0, 4], [1, 0])}
    assert curve(ax, "traded within") == pytest.approx([3, 3, 0, 0], abs=1e-4)


def test_any_group_is_in_balance(crowd):
    supply, use = np.sum(list(bands(crowd.plot.dispatch(crowd.agents.agent[:7])).values()), axis=0)
    assert supply == pytest.approx(use, abs=0.1)
    assert supply.min() > 10


def test_the_dispatch_of_heat():
    home = p2p.Agent("home", [p2p.HeatDemand(9), p2p.GasBoiler(max_kw=20, efficiency=0.9)])
    result = p2p.clear(p2p.Market([home], p2p.Horizon(1), supplies={"gas": 0.1}), "central")
    assert bands(result.plot.dispatch(carrier="heat")) == {
        "heat demand": ([0], [9]),
        "gas boiler": ([9], [0]),
    }


def test_prices_leave_a_gap_where_nobody_trades(pair):
    ax = pair.plot.prices()
    assert curve(ax, "grid") == pytest.approx([0.3] * 4)
    assert curve(ax, "trades, mean") == pytest.approx([0.11, 0.11, np.nan, np.nan], abs=1e-4, nan_ok=True)
    assert ax.get_ylabel() == "EUR per kWh"


def test_times_are_the_markets_own(pair):
    ax = pair.plot.prices()
    ax.figure.draw_without_rendering()
    assert "12:30" in [label.get_text() for label in ax.get_xticklabels()]


def test_trades_are_energy_from_row_to_column(pair):
    ax = pair.plot.trades()
    assert ax.images[0].get_array().item() == pytest.approx(1.5, abs=1e-4)
    assert (ax.get_yticklabels()[0].get_text(), ax.get_xticklabels()[0].get_text()) == ("Ann", "Ben")


def test_tariffs_are_symmetric(pair):
    assert pair.plot.tariffs().images[0].get_array().tolist() == [[None, 0.01], [0.01, None]]


def test_savings_are_ranked(pair):
    ax = pair.plot.savings()
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Ben", "Ann"]
    assert [bar.get_height() for bar in ax.patches] == pytest.approx([1.5 * 0.18, 0], abs=1e-3)
    assert pair.plot.savings(relative=True).patches[0].get_height() == pytest.approx(30, abs=0.1)


def test_a_state_of_charge_stands_at_the_end_of_its_step(neighbours):
    ax = neighbours.plot.state_of_charge()
    assert curve(ax, "battery-house") == pytest.approx(neighbours.schedules["battery"].stored_kwh)
    assert ax.lines[0].get_xdata()[-1] == ax.get_xlim()[1]


def test_a_crowd_is_summed_up_and_loses_nothing(crowd):
    cells = crowd.plot.trades().images[0].get_array()
    assert max(cells.shape) <= canvas.MOST_NAMES
    assert cells.sum() == pytest.approx(4 * crowd.trades.kw.sum())
    assert len(legend(crowd.plot.state_of_charge())) == 4
    assert len(crowd.plot.savings().get_xticks()) < 15


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(1, 200), st.integers(1, 200))
def test_grouping_keeps_the_sum_and_fills_every_cell(rows, columns):
    index = pd.MultiIndex.from_product([range(rows), range(columns)])
    cells = pairs.gathered(pd.Series(1.0, index), *index.levels, "sum")
    assert cells.sum() == rows * columns


def test_the_map_shows_the_worst_step(congested):
    ax = congested.plot.feeder()
    assert "01:00" in ax.get_title()
    assert ax.collections[0].get_array().max() == pytest.approx(15, abs=0.1)
    assert legend(ax)[0] == "17-18: 15%"


@pytest.mark.parametrize("time", [0, -2, "00:30", "2025-01-01", pd.Timestamp("2025-01-01 00:59")])
def test_ways_to_name_a_step(congested, time):
    assert legend(congested.plot.voltages(time))[0] == "1 Jan 00:00"


def test_the_voltage_peaks_at_the_plant(congested):
    dots = congested.plot.voltages(1).lines[0]
    assert dots.get_xdata()[dots.get_ydata().argmax()] == pytest.approx(17)
    assert dots.get_ydata().max() == congested.details["max_voltage_pu"]


def test_congestion_shows_in_loading_and_prices(congested):
    assert curve(congested.plot.loading(), "limit")[0] == 15
    assert curve(congested.plot.nodal_prices(part="congestion"), "bus 18")[-1] < -0.1


def test_methods_of_very_different_speed_get_a_logarithmic_axis():
    def history(rounds):
        return pd.DataFrame({"round": np.arange(1, rounds + 1), "gap": np.geomspace(1, 1e-5, rounds)})

    assert convergence({"a": history(50), "b": history(90)}).get_xscale() == "linear"
    ax = convergence({"a": history(50), "b": history(9000), "central": history(1)})
    assert (ax.get_xscale(), ax.get_yscale(), legend(ax)) == ("log", "log", ["a", "b"])


@pytest.fixture(scope="module")
def saved(congested, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "result"
    p2p.write_result(congested, folder, report=False)
    return p2p.read_result(folder)


@pytest.mark.parametrize("name", FIGURES)
def test_a_saved_result_draws_the_same_on_given_axes(congested, saved, name):
    pictures = []
    for result in congested, saved:
        figure, ax = plt.subplots(dpi=40)
        assert getattr(result.plot, name)(ax=ax) is ax
        figure.canvas.draw()
        pictures.append(np.asarray(figure.canvas.buffer_rgba()))
    assert np.array_equal(*pictures)


@pytest.mark.parametrize(
    "name", ["dispatch", "state_of_charge", "prices", "trades", "tariffs", "convergence"]
)
def test_an_unfinished_run_is_marked(unfinished, neighbours, name):
    assert "NOT CONVERGED" in getattr(unfinished.plot, name)().get_title()
    assert "NOT CONVERGED" not in getattr(neighbours.plot, name)().get_title()


def test_a_market_without_links_says_so():
    result = p2p.clear(p2p.examples.neighbours().replace(links="none"), "central")
    assert result.plot.trades().texts[0].get_text() == "Nobody trades."
    assert result.plot.tariffs().texts[0].get_text() == "No link carries electricity."
    assert "players' marginal price, mean" in legend(result.plot.prices())


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("dispatch", {"agents": "Anne"}, "did you mean 'Ann'"),
        ("dispatch", {"carrier": "steam"}, "no device .* 'steam'"),
        ("trades", {"carrier": "heat"}, "no link carries heat"),
        ("state_of_charge", {}, "stored_kwh"),
        ("feeder", {}, "give the market a network"),
        ("convergence", {"of": "gap"}, "mismatch_kw"),
    ],
)
def test_what_cannot_be_drawn_is_refused_with_the_cure(pair, name, options, words):
    with pytest.raises(p2p.MarketError, match=words):
        getattr(pair.plot, name)(**options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("time", [2, "03:00", "noon", 0.5, "2025-01-01 00:00+01:00"])
def test_a_time_outside_the_horizon_is_refused(congested, time):
    with pytest.raises(p2p.MarketError, match="give a step's number"):
        congested.plot.voltages(time)


def test_an_infeasible_result_gives_its_reason(infeasible):
    with pytest.raises(p2p.MarketError, match=r"did not clear: .*lonely"):
        infeasible.plot.dispatch()
