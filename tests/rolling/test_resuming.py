"""Windows on disk, and windows that fail."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import p2p_cvx as p2p
from p2p_cvx.io.results import folder as result_folder
from p2p_cvx.rolling import run
from p2p_cvx.rolling.fingerprint import fingerprint
from tests.rolling.markets import SUN, Reservoir, village

KILLED = """
import os, sys
import p2p_cvx as p2p
from tests.rolling.markets import village

p2p.simulate(village(), sys.argv[1], look_ahead_hours=6, callback=lambda done, _: done == 2 and os._exit(9))
"""


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    """Drawing the report would take most of these tests' time."""
    monkeypatch.setattr(result_folder, "_write_report", lambda result, path: None)


@pytest.fixture
def clearings(monkeypatch):
    """The start of each window that is really cleared."""
    starts = []

    def clear(market, **options):
        starts.append(market.time.start.day)
        return p2p.clear(market, **options)

    monkeypatch.setattr(run, "clear", clear)
    return starts


def assert_same(first, second):
    assert list(first.tables) == list(second.tables)
    for name, table in first.tables.items():
        kept = table.columns.drop("seconds", errors="ignore")
        pd.testing.assert_frame_equal(table[kept], second.tables[name][kept], check_exact=True)
    assert (first.rounds, first.potential, first.details) == (second.rounds, second.potential, second.details)


def test_a_killed_run_resumes_with_the_same_result(tmp_path, clearings, pytestconfig):
    killed = subprocess.run([sys.executable, "-c", KILLED, tmp_path], cwd=pytestconfig.rootpath, check=False)
    assert killed.returncode == 9
    resumed = p2p.simulate(village(), tmp_path, look_ahead_hours=6)
    assert clearings == [3]
    assert_same(resumed, p2p.simulate(village(), look_ahead_hours=6))
    assert p2p.read_result(tmp_path).total_cost == pytest.approx(resumed.total_cost)


def test_a_finished_run_is_read_back_exactly_across_a_change_of_the_clocks(tmp_path, clearings):
    start = pd.Timestamp("2025-03-29", tz="Europe/Zurich")
    options = {"forecast": village(start=start, sun=0.9 * SUN), "prices": "fair", "method": "central"}
    first = p2p.simulate(village(start=start), tmp_path, **options)
    clearings.clear()
    assert_same(p2p.simulate(village(start=start), tmp_path, **options), first)
    assert clearings == []


def test_changed_input_and_damaged_files_are_cleared_again(tmp_path, clearings):
    p2p.simulate(village(load=np.full(12, 3.0)), tmp_path, method="central")
    clearings.clear()
    changed = village(load=np.repeat([3.0, 4.0, 3.0], 4))
    result = p2p.simulate(changed, tmp_path, method="central")
    assert clearings == [2, 3]
    damaged = tmp_path / "windows" / "00002.npz"
    damaged.write_bytes(damaged.read_bytes()[:500])
    assert_same(p2p.simulate(changed, tmp_path, method="central"), result)
    assert clearings == [2, 3, 2]


def test_an_edited_template_is_another_input():
    def model(self, time):
        return p2p.Model()

    edited = type("Reservoir", (Reservoir,), {"model": model})
    assert (
        fingerprint(Reservoir(1.0, 2.0)) == fingerprint(Reservoir(1.0, 2.0)) != fingerprint(edited(1.0, 2.0))
    )


KETTLE = """
PRICES = [1, 7]

def wear(power):
    return 3 * power

class Base(p2p.Device):
    limit = 4

    @property
    def share(self):
        return 5

    def _cost(self, power):
        return sum(wear(power) * PRICES[k] for k in range(6))

class Kettle(Base):
    def model(self, time):
        return p2p.Model(cost=self._cost(self.limit * self.share))
"""


@pytest.mark.parametrize("number", "34567")
def test_all_that_a_template_calls_or_reads_in_its_file_is_input(number):
    def kettle(source):
        names = {"p2p": p2p, "__name__": "kitchen"}
        exec(source, names)
        return fingerprint(names["Kettle"]())

    assert kettle(KETTLE) == kettle("\n" + KETTLE) != kettle(KETTLE.replace(number, "9"))


def test_windows_of_an_earlier_release_are_cleared_again_with_a_word(tmp_path, clearings):
    first = p2p.simulate(village(), tmp_path, method="central")
    for path in (tmp_path / "windows").iterdir():
        arrays = dict(np.load(path))
        index = json.loads(arrays["index"].tobytes()) | {"key": "of fewer inputs"}
        del index["release"]
        np.savez(path, **arrays | {"index": np.frombuffer(json.dumps(index).encode(), np.uint8)})
    clearings.clear()
    again = p2p.simulate(village(), tmp_path, method="central")
    assert clearings == [1, 2, 3]
    assert again.warnings == ("the folder held windows of another release, which were cleared again",)
    assert_same(again, first)


def test_a_template_that_reads_a_file_is_never_resumed(tmp_path):
    file = tmp_path / "kw.txt"

    class Metered(p2p.Load):
        def model(self, time):
            return p2p.Model(draws={"electricity": self.kw * float(file.read_text())})

    file.write_text("2")
    market = p2p.Market([p2p.Agent("home", [Metered(1)])], p2p.Horizon(2), grid=p2p.Grid(price=0.3))
    result = p2p.simulate(market, tmp_path / "out", method="central")
    assert result.total_cost == pytest.approx(2 * 2 * 0.3)
    assert "cannot be resumed" in result.warnings[0]
    assert "Metered.model uses read_text" in result.warnings[0]
    assert list((tmp_path / "out" / "windows").iterdir()) == []


def test_saved_windows_stand_under_a_higher_limit_on_rounds_only(tmp_path, clearings):
    p2p.simulate(village(), tmp_path)
    clearings.clear()
    assert p2p.simulate(village(), tmp_path, max_rounds=50_000).converged
    assert clearings == []
    assert p2p.simulate(village(), tmp_path, max_rounds=2).status == "round_limit"


def overloaded():
    market = village(load=np.repeat([3.0, 90.0, 3.0], 4))
    return market.replace(grid=replace(market.grid, max_kw=50))


@pytest.mark.parametrize("on_failure", ["stop", "no-trading"])
def test_an_infeasible_window_stops_the_run_and_keeps_those_before(tmp_path, on_failure):
    result = p2p.simulate(overloaded(), tmp_path, on_failure=on_failure, prices="fair", method="central")
    assert result.status == p2p.read_result(tmp_path).status == "infeasible"
    assert "window 2 of 3, from 2025-06-02" in result.message
    assert result.windows.status.tolist() == ["converged", "infeasible"]
    assert result.grid.time.tolist() == list(village().time.index[:4])


def test_a_first_window_that_fails_leaves_its_status(tmp_path):
    result = p2p.simulate(village(), tmp_path, max_rounds=2)
    assert (result.status, result.details["windows_finished"]) == ("round_limit", 0)
    fallen = p2p.simulate(village(), tmp_path, max_rounds=2, on_failure="no-trading")
    assert (fallen.status, fallen.details["windows_without_trading"]) == ("converged", 3)


def test_a_folder_that_holds_something_else_is_refused_before_any_work(tmp_path, clearings):
    (tmp_path / "thesis.txt").write_text("years of work")
    with pytest.raises(p2p.MarketError, match="holds no result"):
        p2p.simulate(village(), tmp_path)
    assert (clearings, [path.name for path in tmp_path.iterdir()]) == ([], ["thesis.txt"])


def test_a_failed_window_falls_back_to_no_trading_if_asked(tmp_path, monkeypatch):
    def clear(market, **options):
        starved = market.time.start.day == 2 and market.links
        return p2p.clear(market, **options | ({"max_rounds": 2} if starved else {}))

    monkeypatch.setattr(run, "clear", clear)
    result = p2p.simulate(village(), tmp_path, on_failure="no-trading", prices="fair", settle_hours=24)
    assert result.converged
    assert result.windows.status.tolist() == ["converged", "no trading", "converged"]
    assert set(result.trades.time.dt.day) == {1, 3}
    assert result.details["windows_without_trading"] == 1
    assert result.warnings[0].startswith("window 2: cleared without trading, after this: round_limit")
    monkeypatch.undo()
    assert p2p.simulate(village(), tmp_path).details["windows_without_trading"] == 0


def test_an_interrupted_window_does_not_fall_back(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(
        run, "clear", lambda market, **options: p2p.clear(market, callback=interrupt, **options)
    )
    result = p2p.simulate(village(), on_failure="no-trading")
    assert (result.status, result.details["interrupted"], result.rounds) == ("round_limit", True, 1)
