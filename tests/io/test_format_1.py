"""Folders that the first release wrote still open.

By hand: Sam's sun gives 4 and 2 kWh, and he stores 3 for the dear hour. So he sells Bea 1 and 5 kWh, and she
buys 9 at 0.20 and 1 at 0.40. With the tariff of 0.01 at both ends, that costs 2.32.
"""

from pathlib import Path

import pytest

import p2p_cvx as p2p

FOLDER = Path(__file__).parents[1] / "files" / "format-1"


def test_the_market_clears_as_it_did():
    assert p2p.clear(p2p.read_market(FOLDER / "market"), "central").total_cost == pytest.approx(2.32)


def test_the_result_opens_plots_and_starts_a_run():
    result = p2p.read_result(FOLDER / "result")
    assert result.converged and result.total_cost == pytest.approx(2.32, abs=0.01)
    assert result.trades.kw.tolist() == pytest.approx([1, 5], abs=0.02)
    assert result.bills.agent.tolist() == ["Sam", "=Bea"]
    assert result.trades.time.tolist() == result.time.index.tolist()
    assert str(result.time.start.tz) == "Europe/Berlin"
    assert max(max(line.get_ydata()) for line in result.plot.state_of_charge().lines) > 0
    again = p2p.clear(p2p.read_market(FOLDER / "market"), warm_start=result)
    assert again.total_cost == pytest.approx(2.32, abs=0.01)


def test_a_market_with_every_kind_of_part_clears_to_its_saved_result():
    market, saved = p2p.read_market(FOLDER / "full-market"), p2p.read_result(FOLDER / "full-result")
    result = p2p.clear(market, "central", prices="fair")
    assert len(result.schedules) == 14
    assert result.potential == pytest.approx(saved.potential, rel=1e-4)
    for name, table in saved.tables.items():
        assert set(table.columns) <= set(result.tables[name].columns)


def test_a_saved_result_on_a_network_gives_its_whole_report(tmp_path):
    p2p.write_result(p2p.read_result(FOLDER / "full-result"), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The network is safe" in page
    assert page.count("<img") == 12


def test_every_port_of_a_saved_result_is_found_again():
    """Links of two carriers, the grid, a shared limit and the network."""
    market, saved = p2p.read_market(FOLDER / "full-market"), p2p.read_result(FOLDER / "full-result")
    cold, warm = p2p.clear(market), p2p.clear(market, warm_start=saved)
    assert sorted(cold.state["labels"]) == sorted(saved.state["labels"])
    assert warm.converged
    assert warm.rounds < cold.rounds / 2
