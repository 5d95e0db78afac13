"""Markets and results read back the same, whatever their parts are called."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import p2p_cvx as p2p
from tests.io.folders import content, problems, write

PLAIN = """
    a b A NA nan none None null true 1 01 1.0 1,234 1e3 [1] net name role agent partner criterion
    carrier time kw total sum gas Gas gass HEAT heat Electricity a;b;price; x|y x,y 'x =1+1 '=1 -1 @x #x
    ` ``` $x^$ ../x a.b ss
"""
WORDS = [
    *PLAIN.split(),
    *["Unnamed: 0", '"x"', '\'" x "', "\xe9", "e\u0301"],
    *["\xdf", "\u540d", "\ufeffx", "x\u200b", "x\uffff"],
    *["x\u2028y", "x\xa0y", "x\x85y", "x\x7f", "x\ud800"],
    *["2025-01-01 00:00"],
    "\U00020000" * 90,
]
DEEP = json.loads("[" * 40 + "]" * 40)
LETTERS = "aA1 ,;|\"'\\=`é"
names = st.sampled_from(WORDS) | st.text(LETTERS, min_size=1, max_size=4).filter(lambda s: s == s.strip())
keys = names.filter(lambda name: "\ud800" not in name)
texts = names | st.sampled_from(["", " x ", "x\x00y", "x\x1a"]) | st.text(LETTERS + "\n\r\t", max_size=4)
series = st.sampled_from([0.0, 1.234, [1.0, 2.0], [1234.0, 0.125]])


@dataclass(frozen=True)
class Labelled(p2p.Device):
    label: str = "main"
    spare: str | None = "spare"
    mode: Literal["on", "On", "none"] = "on"
    anything: Any = "null"
    T: float = 0.0
    t: float = 0.0

    def model(self, time):
        return p2p.Model()


@dataclass(frozen=True)
class Load_(p2p.Device):
    """Its table has one column, and nearly the name of a built-in one."""

    def model(self, time):
        return p2p.Model()


@dataclass(frozen=True)
class Undecided(Load_):
    mode: Literal["on", "none"] | None = "on"


devices = st.one_of(
    st.builds(p2p.Load, series),
    st.builds(Load_),
    st.builds(
        Labelled,
        texts,
        st.none() | texts,
        st.sampled_from(["on", "On", "none"]),
        st.none() | texts | st.tuples(texts),
        st.sampled_from([0.0, 1.0]),
        st.sampled_from([0.0, 2.0]),
    ),
)


@st.composite
def markets(draw):
    def several(values, most=2):
        return draw(st.lists(values, max_size=most, unique=True))

    roster = draw(st.lists(names, min_size=2, max_size=4, unique=True))
    someone, pairs = st.sampled_from(roster), st.permutations(roster).map(lambda order: tuple(order[:2]))
    criteria = [p2p.Criterion(name, dict.fromkeys(several(pairs), 1.5)) for name in several(names)]
    try:
        return p2p.Market(
            [p2p.Agent(n, draw(st.lists(devices, max_size=2)), bus=draw(st.none() | texts)) for n in roster],
            p2p.Horizon(2),
            links=[p2p.Link(*draw(pairs), carrier=name) for name in several(st.just("electricity") | keys)],
            supplies={name: draw(series) for name in several(keys)},
            couplings=[
                p2p.SharedLimit(
                    name,
                    {draw(keys): draw(series)},
                    at_most=1,
                    agents=draw(st.none() | st.tuples(someone.filter(lambda n: "\ud800" not in n))),
                )
                for name in several(names)
            ],
            criteria=criteria,
            preferences=[p2p.Preference(draw(someone), criterion.name) for criterion in criteria],
            currency=draw(texts),
        )
    except p2p.MarketError:
        return reject()


def again(market, folder):
    p2p.write_market(market, folder)
    return p2p.read_market(folder, models=[Labelled, Load_])


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(market=markets())
def test_a_market_reads_back(market, tmp_path_factory):
    assert content(again(market, tmp_path_factory.mktemp("market"))) == content(market)


@pytest.mark.parametrize(
    "link",
    [
        p2p.Link("a", "b"),
        p2p.Link("a", "b", carrier="carrier"),
        p2p.Link("a", "b", carrier="Heat"),
        p2p.Link("x", "y;a;b;price;loss"),
        p2p.Link("`", "``"),
    ],
)
def test_a_link_that_resembles_something_else_reads_back(link, tmp_path):
    market = p2p.Market([p2p.Agent(link.a), p2p.Agent(link.b)], links=[link])
    assert again(market, tmp_path).links == (link,)


def test_a_row_like_the_header_is_a_link_only_where_such_agents_exist(tmp_path):
    files = {"market.toml": "[time]\nsteps = 1", "links.csv": "a,b\nx,y\na,b\n"}
    counts = [
        len(p2p.read_market(write(tmp_path, {"agents.csv": agents}, files)).links)
        for agents in ("name\nx\ny\na\nb", "name\nx\ny")
    ]
    assert counts == [2, 1]


def test_a_table_is_never_read_by_a_class_of_nearly_its_name(tmp_path):
    p2p.write_market(p2p.Market([p2p.Agent("Ann", [Load_()])]), tmp_path)
    assert "give its class with --models" in problems(tmp_path)[0]


@pytest.mark.parametrize("settings", ["[supplies]\ngas = 1\nGas = 2", "[grid]\nprice = 1\n[Grid]\nprice = 2"])
def test_two_spellings_of_one_setting_are_refused(settings, tmp_path):
    assert "keep one" in problems(write(tmp_path, {"market.toml": settings}))[0]


@pytest.mark.parametrize(
    ("device", "supplies", "expected"),
    [
        (Labelled(anything={1: 2}), {}, "Labelled.anything cannot be written"),
        (Labelled(anything=DEEP), {}, "Labelled.anything cannot be written"),
        (Undecided(None), {}, "Undecided.mode cannot be written"),
        (type("../up", (Load_,), {})(), {}, "'../up' cannot give its name to a file"),
        (Load_(), {"x\ud800": 1}, r"cannot hold .*x\\ud800"),
    ],
)
def test_what_cannot_be_written_is_refused_by_name(device, supplies, expected, tmp_path):
    with pytest.raises(p2p.MarketError, match=expected):
        p2p.write_market(p2p.Market([p2p.Agent("Ann", [device])], supplies=supplies), tmp_path / "market")
    assert list(tmp_path.iterdir()) == []


def assert_reads_back(result, folder):
    p2p.write_result(result, folder, report=False)
    read = p2p.read_result(folder)
    assert list(read.tables) == list(result.tables)
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(read.tables[name], table, check_exact=True)
    np.testing.assert_equal(read.state, dict(result.state))
    assert (read.details, read.warnings, read.currency) == (result.details, result.warnings, result.currency)


@pytest.fixture(scope="module")
def result():
    agents = [
        p2p.Agent(name, [p2p.Load(1), p2p.Solar(k % 3, 1)])
        for k, name in enumerate(WORDS)
        if "\ud800" not in name
    ]
    limits = [p2p.SharedLimit(name, {"bought_kw": 1}, at_most=99) for name in ("=1", "NA", "time")]
    links = p2p.random_links(agents, partners=2)
    return p2p.clear(
        p2p.Market(agents, p2p.Horizon(1), grid=p2p.Grid(price=0.3), links=links, couplings=limits)
    )


def test_a_cleared_result_reads_back(result, tmp_path):
    assert result.converged
    assert_reads_back(result, tmp_path)


def test_details_that_could_not_be_read_are_refused(result, tmp_path):
    with pytest.raises(p2p.MarketError, match="cannot hold the result's details"):
        p2p.write_result(dataclasses.replace(result, details={"deep": DEEP}), tmp_path, report=False)


@st.composite
def frames(draw):
    columns, rows = draw(st.lists(texts, min_size=1, max_size=3, unique=True)), draw(st.integers(0, 3))
    cells = st.lists(draw(st.sampled_from([texts, st.none() | texts])), min_size=rows, max_size=rows)
    return pd.DataFrame({column: pd.Series(draw(cells), dtype=object) for column in columns})


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(tables=st.dictionaries(texts | texts.map("schedules/{}".format), frames(), max_size=3), text=texts)
def test_a_result_with_any_tables_reads_back(result, tables, text, tmp_path_factory):
    fields = {"details": {f"of {text}": text}, "warnings": (text,), "currency": text}
    assert_reads_back(dataclasses.replace(result, tables=tables, **fields), tmp_path_factory.mktemp("result"))
