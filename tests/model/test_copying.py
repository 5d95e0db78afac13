"""A market keeps its own copy of its input, and takes stamped values by their times."""

from collections import defaultdict, namedtuple
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import p2p_cvx as p2p

TIME = p2p.Horizon(3, 1.0, pd.Timestamp("2025-10-26 01:00", tz="Europe/Berlin"))  # 02:00 comes twice.
KW = pd.Series([1.0, 2.0, 4.0], TIME.index)


def home(kw, time=TIME, price=1.0):
    return p2p.Market([p2p.Agent("home", [p2p.Load(kw)])], time, grid=p2p.Grid(price=price))


@pytest.mark.parametrize("kind", [np.array, list, pd.Series])
def test_later_edits_change_no_market(kind):
    kw, price, weight = (kind([1.0, 2.0, 3.0]) for _ in range(3))
    devices, terms = [p2p.Load(kw)], {"bought_kw": weight}
    limit = p2p.SharedLimit("cap", terms, at_most=20)
    market = p2p.Market([p2p.Agent("a", devices)], TIME, grid=p2p.Grid(price=price), couplings=[limit])
    kw[0] = price[1] = weight[2] = terms["sold_kw"] = 100.0
    devices.append(p2p.Load(9))
    assert p2p.clear(market).total_cost == pytest.approx(14, abs=0.01)


@pytest.mark.parametrize(
    "series",
    [
        KW[::-1],
        KW.tz_convert("Asia/Tokyo"),
        pd.concat([KW, KW.shift(freq="3h") * 9]),
        KW.set_axis(KW.index.astype(str)),
        KW.reset_index(drop=True),
        pd.concat({"meter": KW[::-1]}),
        KW.set_axis(pd.IntervalIndex.from_arrays(KW.index, KW.index + pd.Timedelta(hours=1)))[::-1],
    ],
)
def test_a_series_is_aligned_by_time(series):
    assert p2p.clear(home(series)).schedules["load"].electricity_kw.tolist() == [1, 2, 4]
    assert p2p.clear(home(1, price=series)).grid.price.tolist() == [1, 2, 4]


@pytest.mark.parametrize(
    ("series", "words"),
    [
        (KW.shift(freq="1h"), r"no value at 2025-10-26 01:00:00\+02:00, the start of step 1"),
        (KW[:2], r"no value at 2025-10-26 02:00:00\+01:00, the start of step 3"),
        (pd.concat([KW, KW[:1]]), "two values"),
        (KW.resample("15min").ffill(), "resample it"),
        (KW.tz_convert(None), "give both a zone"),
        (KW.set_axis(KW.index.strftime("%d.%m.%Y %H:%M")), "parse them"),
        (pd.Series([], pd.Index([], dtype="string"), float), "0 values"),
    ],
)
def test_a_series_that_does_not_fit_is_refused(series, words):
    with pytest.raises(p2p.MarketError, match=f"agent 'home', Load: kw .*{words}"):
        home(series)


MASKED = np.ma.array([0.5, 0.5, 0.5], mask=[False, True, False])


@pytest.mark.parametrize(
    "build",
    [
        lambda: home(MASKED),
        lambda: home(1, price=MASKED),
        lambda: home(1).replace(supplies={"gas": MASKED}),
        lambda: home(1).replace(couplings=[p2p.SharedLimit("cap", {"bought_kw": MASKED}, at_most=9)]),
        lambda: home(1).replace(
            agents=[p2p.Agent("a", [p2p.StateSpace(a=[[1.0]], b=MASKED[None], initial=[0.0])])]
        ),
    ],
)
def test_a_masked_value_is_missing(build):
    with pytest.raises(p2p.MarketError, match=r"missing|nan|NaN"):
        build()


def test_an_empty_mask_hides_nothing():
    assert p2p.clear(home(np.ma.array([1.0, 2.0, 4.0]))).total_cost == pytest.approx(7, abs=0.01)


@pytest.mark.parametrize(
    "kind", [SimpleNamespace, namedtuple("Data", "kw"), lambda kw: defaultdict(list, kw=kw)]
)
def test_what_a_device_holds_is_copied(kind):
    @dataclass(frozen=True)
    class Holder(p2p.Device):
        data: object

        def model(self, time):
            return p2p.Model(
                draws={"electricity": self.data["kw"] if isinstance(self.data, dict) else self.data.kw}
            )

    kw = np.ones(3)
    market = home(1).replace(agents=[p2p.Agent("a", [Holder(kind(kw=kw))])])
    kw *= 5
    assert p2p.clear(market).total_cost == pytest.approx(3, abs=0.01)
