"""Sizes, against a separately written linear program and against fixed ones."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import p2p_cvx as p2p

TIME, GRID = p2p.Horizon(6, 4.0), p2p.Grid(price=0.3, feed_in=0.02)
LOAD, SUN = np.array([1, 1.5, 1, 1.2, 2.5, 2]), np.array([0, 0.2, 0.8, 0.7, 0.1, 0])
PANELS, STORE = p2p.Invest(150, 30), p2p.Invest(cost_per_year=45, at_most=40)


def home(peak=PANELS, size=STORE, **options):
    battery = p2p.Battery(capacity_kwh=size, charge_kw=0.25 * size, discharge_kw=size / 4)
    return p2p.Market(
        [p2p.Agent("home", [p2p.Load(LOAD), p2p.Solar(peak, SUN), battery], **options)], TIME, grid=GRID
    )


def by_linear_program():
    """Over the two sizes, and then purchases, sales, output, charging and discharging."""
    steps, eye, none = 6, np.eye(6), np.zeros((6, 6))
    column, summed = np.ones((steps, 1)), 4 * np.tril(np.ones((6, 6)))
    gain = [none, none, none, 0.95 * summed, -summed / 0.95]
    rows = np.block(
        [
            [-SUN[:, None], 0 * column, none, none, eye, none, none],
            [0 * column, -column / 4, none, none, none, eye, none],
            [0 * column, -column / 4, none, none, none, none, eye],
            [0 * column, -column / 2, *gain],
            [0 * column, -column / 2, *(-each for each in gain)],
            [np.zeros((1, 2)), *(-each[-1:] for each in gain)],
        ]
    )
    balance = np.hstack([np.zeros((6, 2)), eye, -eye, eye, -eye, eye])
    costs = [150 / 365, 45 / 365, *[4 * 0.3] * 6, *[-4 * 0.02] * 6, *[0] * 18]
    return linprog(costs, rows, np.zeros(len(rows)), balance, LOAD, [(0, 30), (0, 40), *[(0, None)] * 30])


@pytest.mark.parametrize("method", ["admm", "central", "ppp"])
def test_sizes_are_those_of_a_linear_program(method):
    result, exact = p2p.clear(home(), method), by_linear_program()
    peak, kwh = exact.x[:2]
    assert 0 < peak < 30 and 0 < kwh < 40
    assert result.sizes.field.tolist() == ["peak_kw", "capacity_kwh", "charge_kw", "discharge_kw"]
    assert result.sizes["size"].tolist() == approx([peak, kwh, kwh / 4, kwh / 4], rel=1e-3)
    assert result.total_cost == approx(exact.fun, rel=1e-4)
    assert (
        result.bills.investment[0]
        == approx(result.sizes.cost.sum())
        == approx((150 * peak + 45 * kwh) / 365, rel=1e-3)
    )
    assert not [name for name in result.schedules["battery"] if "size" in name]


def test_no_fixed_size_is_cheaper():
    result = p2p.clear(home())
    fixed = p2p.clear(p2p.with_sizes(home(), result.sizes))
    assert fixed.total_cost + result.sizes.cost.sum() == approx(result.total_cost, rel=1e-4)
    peak, kwh = result.sizes["size"][:2]
    for a, b in (0.5, 1), (0.9, 0.9), (1, 0.8), (1, 1.2), (1.1, 1.1), (2, 1), (0, 0):
        other = (
            p2p.clear(home(a * peak, b * kwh), "central").total_cost + (150 * a * peak + 45 * b * kwh) / 365
        )
        assert other > result.total_cost
    assert abs(p2p.certify(result).gap) < 1e-4


def test_agents_who_share_an_invest_each_choose_their_own():
    first = home().agents[0]
    second = replace(first, name="shop", devices=[p2p.Load(2 * LOAD), *first.devices[1:]])
    sizes = p2p.clear(p2p.Market([first, second], TIME, grid=GRID, links="none")).sizes.groupby("agent")[
        "size"
    ]
    assert sizes.get_group("shop").tolist() == approx((2 * sizes.get_group("home")).tolist(), rel=1e-3)


@dataclass(frozen=True)
class Mill(p2p.Device):
    rating: p2p.Series
    share: float = 1.0
    way: str = ""

    def model(self, time):
        output = cp.Variable(time.steps, nonneg=True)
        most = np.minimum(self.rating, 9) if self.way == "numpy" else self.rating
        most = 2 * most if self.way == "branch" and isinstance(most, np.ndarray) else most
        return p2p.Model(0, [output <= most], {"electricity": -self.share * output})


def with_mill(mill, **options):
    return p2p.Market([p2p.Agent("Ann", [p2p.Load(LOAD), mill], **options)], TIME, grid=GRID)


def test_one_size_drives_a_device_and_a_term():
    size = p2p.Invest(5000)
    result = p2p.clear(with_mill(Mill(size), terms=[p2p.ConnectionLimit(import_kw=size + 0.5)]))
    assert result.sizes["size"].tolist() == approx([1, 1.5], abs=1e-3)
    assert result.sizes.cost.tolist() == approx([5000 / 365, 0], rel=1e-3)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (
            lambda: with_mill(Mill(2.0, share=PANELS)),
            r"Ann', Mill: share cannot be an Invest.*size of share.* affinely",
        ),
        (
            lambda: with_mill(Mill(PANELS, way="numpy")),
            r"rating cannot be an Invest.*np.minimum\(self.rating, 9\)",
        ),
        (lambda: with_mill(Mill(PANELS, way="branch")), "rating cannot be an Invest.*says something else"),
        (lambda: with_mill(p2p.Generator(max_kw=3, cost=PANELS)), "Generator: cost cannot be an Invest"),
        (lambda: with_mill(p2p.Solar(5, PANELS)), "availability could be chosen from 0 to 30"),
        (lambda: with_mill(p2p.Solar(5 - PANELS, SUN)), "peak_kw could be chosen from -25 to 5"),
        (lambda: home().replace(grid=p2p.Grid(max_kw=PANELS)), "max_kw cannot be an Invest; only"),
        (lambda: with_mill(Mill(SUN * PANELS)), "only one finite number"),
        (lambda: with_mill(Mill(p2p.Invest(5, 1, at_least=2))), "at_most"),
    ],
)
def test_a_size_that_cannot_be_chosen(build, words):
    with pytest.raises(p2p.MarketError, match=words):
        p2p.clear(build())


@pytest.mark.parametrize("method", ["admm", "central"])
def test_a_size_that_runs_away(method):
    with pytest.raises(p2p.MarketError, match="'home', Solar: the size of peak_kw grows without end"):
        p2p.clear(home(p2p.Invest(1)), method)


def test_a_run_in_windows_needs_numbers():
    with pytest.raises(p2p.MarketError, match=r"Solar: peak_kw is an Invest.*with_sizes"):
        p2p.simulate(home())


def test_sizes_and_risk_pass_through_folders(tmp_path):
    market = home(0.5 * PANELS + 2, risk=p2p.CVaR(0.8, 0.25))
    p2p.write_market(market, tmp_path / "market")
    read = p2p.read_market(tmp_path / "market")
    assert read.agents[0].risk == p2p.CVaR(0.8, 0.25)
    p2p.write_result(p2p.clear(read), tmp_path / "result", report=False)
    assert p2p.read_result(tmp_path / "result").sizes.equals(p2p.clear(market).sizes)

    table = tmp_path / "market" / "devices" / "solar.csv"
    table.write_text(table.read_text().replace("peak_kw_1", "peak_kw_7"))
    with pytest.raises(p2p.MarketError, match=r"solar.csv, row 2.*no size 'peak_kw_7'"):
        p2p.read_market(tmp_path / "market")
