"""Folders that the first release wrote still open.

By hand: Sam's sun gives 4 and 2 kWh, and he stores 3 for the dear hour. So he sells Bea 1 and 5 kWh, and she
buys 9 at 0.20 and 1 at 0.40. With the tariff of 0.01 at both ends, that costs 2.32.
"""

from pathlib import Path

import pytest

import p2p_cvx as p2p

FOLDER = Path(__file__).parent / "format-1"


def test_the_market_clears_as_it_did():
    assert p2p.clear(p2p.read_market(FOLDER / "market"), "central").total_cost == pytest.approx(2.32)


def test_the_result_opens_plots_and_starts_a_run():
    result = p2p.read_result(FOLDER / "result")
    assert result.converged and result.total_cost == pytest.approx(2.32, abs=0.01)
    assert result.trades.kw.tolist() == pytest.approx([1, 5], abs=0.02)
    assert result.bills.agent.tolist() == ["Sam", "=Bea"]
    assert result.trades.time.tolist() == result.time.index.tolist()
    assert str(result.time.start.tz) == "Europe/Berlin"
    assert result.plot.state_of_charge() is not None
    again = p2p.clear(p2p.read_market(FOLDER / "market"), warm_start=result)
    assert again.total_cost == pytest.approx(2.32, abs=0.01)
