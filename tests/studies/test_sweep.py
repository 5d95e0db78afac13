"""Sweeps in one process. test_dask.py runs one on workers."""

import pytest

import p2p_cvx as p2p


def home(kw, price=0.2):
    return p2p.Market(
        [p2p.Agent("home", [p2p.Load(kw)])], p2p.Horizon(2), grid=p2p.Grid(price=price, max_kw=5)
    )


def test_every_combination_is_a_row():
    swept = p2p.sweep(home, {"kw": [1, 3], "price": (price for price in (0.1, 0.2))})
    assert swept.converged
    assert swept.table[["kw", "price"]].to_numpy().tolist() == [[1, 0.1], [1, 0.2], [3, 0.1], [3, 0.2]]
    assert list(swept.table.total_cost) == pytest.approx([0.2, 0.4, 0.6, 1.2])
    assert swept.results[3, 0.1].total_cost == pytest.approx(0.6)


def test_named_markets_and_one_that_is_infeasible():
    swept = p2p.sweep({"<b>low": home(1), "high": home(9)}, method="central")
    assert dict(zip(swept.table.case, swept.table.status, strict=True)) == {
        "<b>low": "converged",
        "high": "infeasible",
    }
    assert not swept.converged
    assert swept.results["<b>low"].method == "central"
    assert "<b>" not in swept._repr_html_()


def test_a_bad_case_does_not_cost_the_others():
    with pytest.warns(UserWarning, match="1 of 2 cases could not be cleared; kw 'much'"):
        swept = p2p.sweep(home, {"kw": ["much", 1]})
    assert list(swept.table.status) == ["error", "converged"]
    assert list(swept.results) == [1]


def test_ctrl_c_ends_the_whole_sweep():
    def press(latest):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        p2p.sweep(p2p.examples.community, {"agents": [4, 5]}, callback=press)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((home,), {}, "a function and `over`"),
        (({},), {}, "markets by name"),
        ((home, {"kw": 3}), {}, "give a list"),
        ((home, {"kw": [1]}), {"price": 0.3}, "'price' is no option"),
        ((home, {"kw": [1]}), {"method": "adm"}, "no case could be cleared.*did you mean 'admm'"),
        (({"a": "folder"},), {}, "build a Market"),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(p2p.MarketError, match=message):
        p2p.sweep(*arguments, **options)
