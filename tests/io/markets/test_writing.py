"""A market that is written reads back as the same market."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import p2p_cvx as p2p
from p2p_cvx.examples import EXAMPLES
from p2p_cvx.network.reading.net_file import read_net
from tests.io.folders import clean_market, content, only_problem, write


def again(market, folder, **options):
    p2p.write_market(market, folder, overwrite=True)
    return p2p.read_market(folder, **options)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_examples_read_back(name, tmp_path):
    market = EXAMPLES[name]()
    assert content(again(market, tmp_path)) == content(market)


def test_every_part_of_a_market_reads_back(tmp_path):
    plant = p2p.CombinedHeatAndPower(max_kw=9, corners=[[0, 0], [9, 0], [9, 12.5]])
    system = p2p.StateSpace(a=[[0.9]], b=[[1]], initial=[1], state_max=[np.inf], electricity=[1])
    market = p2p.Market(
        [
            p2p.Agent("=Ann", [plant, system], x_km=1, y_km=-2),
            p2p.Agent("'t Hooft", emissions=0.4),
            p2p.Agent("Total"),
        ],
        p2p.Horizon(2, 1 / 3, pd.Timestamp("2025-06-01", tz="America/Chicago")),
        grid=p2p.Grid(price=[1, 2], feed_in="net", cap_feed_in=True),
        links=[p2p.Link("=Ann", "'t Hooft", carrier="heat", loss=0.05, limit_kw=[1, 2])],
        supplies={"gas": [0.1, 0.2], "green hydrogen": 0.3},
        couplings=[
            p2p.SharedLimit(
                "CO₂", {"combined_heat_and_power.output_kw": [1, 3], "bought_kw": 0.3}, at_most=9
            ),
            p2p.SharedLimit("peak", {"bought_kw": 1}, at_least=[0, 1], over="step", agents=("=Ann",)),
        ],
        criteria=[p2p.Criterion("trust", {("=Ann", "Total"): -1.5}), p2p.Criterion("empty", {})],
        preferences=[p2p.Preference("=Ann", "trust", buying=0.1)],
        currency="€",
    )
    assert content(again(market, tmp_path)) == content(market)
    assert "\n'=Ann," in (tmp_path / "agents.csv").read_text("utf-8")


def test_equal_series_share_a_column_and_constants_need_none(tmp_path):
    agents = [p2p.Agent(name, [p2p.Load([1, 2]), p2p.Load([5, 5])]) for name in ("a", "b")]
    p2p.write_market(p2p.Market(agents, p2p.Horizon(2)), tmp_path)
    assert (tmp_path / "profiles.csv").read_text().splitlines()[0] == "time,a_load_kw"


@dataclass(frozen=True)
class Battery(p2p.Device):
    """A user's class with the name of a built-in one."""

    kw: p2p.Series
    label: str = "main"
    cells: int = 1
    spare_kw: float | None = 2.0

    def model(self, time):
        return p2p.Model()


class Lamp(p2p.Device):
    def __init__(self, kw: p2p.Series, colour="white"):
        self.kw, self.colour = kw, colour

    def model(self, time):
        return p2p.Model()


def test_own_devices_read_back_with_their_classes_alone(tmp_path):
    devices = [Battery([1, 2], "-007", 12, None), Lamp([3, 4], "red")]
    market = again(p2p.Market([p2p.Agent("Ann", devices)], p2p.Horizon(2)), tmp_path, models=[Battery, Lamp])
    battery, lamp = market.agents[0].devices
    assert content(battery) == content(devices[0])
    assert (type(battery.cells), list(lamp.kw), lamp.colour) == (int, [3, 4], "red")
    assert "give its class with --models" in only_problem(tmp_path, models=[Lamp])


def test_a_coupling_is_refused_with_the_cure_and_nothing_is_written(tmp_path):
    market = clean_market().replace(
        couplings=[p2p.Coupling("cap", lambda ports: ports.total("bought_kw") <= 1)]
    )
    with pytest.raises(p2p.MarketError, match=r"'cap' holds code.*SharedLimit"):
        p2p.write_market(market, tmp_path / "market")
    assert list(tmp_path.iterdir()) == []


def test_only_a_market_is_replaced_and_only_on_request(tmp_path):
    small = p2p.Market([p2p.Agent("Ann")])
    with pytest.raises(p2p.MarketError, match="holds no market"):
        p2p.write_market(small, write(tmp_path / "notes", base={"agents.csv": "mine"}), overwrite=True)
    folder = write(tmp_path / "market", {"devices/notes.md": "mine", "models.py": "mine"})
    with pytest.raises(p2p.MarketError, match="overwrite=True"):
        p2p.write_market(small, folder)
    assert content(again(small, folder)) == content(small)
    assert (folder / "devices/notes.md").read_text() == (folder / "models.py").read_text() == "mine"


names = st.text(st.sampled_from("aA07ü \"',;=+-@$<#.`"), min_size=1, max_size=6).map(str.strip).filter(bool)
numbers = st.floats(0, 1e9) | st.integers(1000, 99_999).map(lambda k: k / 1000)


@st.composite
def markets(draw):
    steps = draw(st.integers(1, 5))
    series = numbers | st.lists(numbers, min_size=steps, max_size=steps)
    device = st.builds(p2p.Load, series, scale=numbers) | st.builds(p2p.Generator, max_kw=series, cost=series)
    agents = [
        p2p.Agent(name, draw(st.lists(device, max_size=2)), bus=draw(st.none() | names))
        for name in draw(st.lists(names, min_size=1, max_size=4, unique=True))
    ]
    day = draw(st.sampled_from(["2025-03-30", "2025-10-26", "2024-02-29 00:00:30"]))
    start = pd.Timestamp(day, tz=draw(st.sampled_from([None, "UTC", "Europe/Lisbon", "+05:30"])))
    return p2p.Market(
        agents,
        p2p.Horizon(steps, draw(st.sampled_from([0.1, 0.25, 1, 3, 24])), start),
        grid=draw(st.none() | st.builds(p2p.Grid, price=series, max_kw=st.none() | series)),
        links=p2p.random_links(agents, connectivity=draw(st.floats(0, 1)), tariff=draw(series)),
    )


@settings(derandomize=True, deadline=None, max_examples=80, database=None)
@given(market=markets())
def test_any_market_reads_back(market, tmp_path_factory):
    assert content(again(market, tmp_path_factory.mktemp("market"))) == content(market)


@pytest.fixture(scope="module")
def net():
    import pandapower as pp

    net = pp.create_empty_network()
    first, second = (pp.create_bus(net, 0.4, name=name) for name in ("station", "007"))
    pp.create_ext_grid(net, first)
    pp.create_line(net, first, second, 0.1, "NAYY 4x50 SE")
    return net


def saved(net, path, change):
    import pandapower as pp

    data = json.loads(pp.to_json(net))
    change(data["_object"])
    path.write_text(json.dumps(data))
    return path


def test_a_net_is_written_beside_the_market(net, tmp_path):
    market = p2p.Market(
        [p2p.Agent("Ann", bus="007")], grid=p2p.Grid(), network=p2p.Network(net=net, background=2)
    )
    network = again(market, tmp_path).network
    assert (network.net.bus.name.tolist(), network.net.line.length_km[0], network.background) == (
        ["station", "007"],
        0.1,
        2,
    )


def test_a_net_file_imports_nothing_that_it_names(net, tmp_path, monkeypatch):
    (tmp_path / "named_in_a_net.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    stranger = {"_module": "named_in_a_net", "_class": "Controller", "_object": "{}"}

    def plant(content):
        buses = json.loads(content["bus"]["_object"])
        buses["data"][0][buses["columns"].index("zone")] = stranger
        content["bus"]["_object"] = json.dumps(buses)
        content["extra"] = [stranger | {"_class": "function"}]

    read = read_net(saved(net, tmp_path / "net.json", plant))
    assert (read.bus.zone.tolist(), read.extra) == ([None, None], [None])


def test_a_net_file_follows_no_path_in_it(net, tmp_path):
    (tmp_path / "other.json").write_text(net.bus.to_json(orient="split"))
    path = saved(
        net,
        tmp_path / "net.json",
        lambda content: content["bus"].update(_object=str(tmp_path / "other.json")),
    )
    with pytest.raises(p2p.MarketError, match="cannot be read as JSON"):
        read_net(path)


def test_a_net_of_another_version_loads_or_both_versions_are_named(net, tmp_path):
    import pandapower as pp

    def of_version(version):
        return saved(
            net,
            tmp_path / "net.json",
            lambda content: content.update(version=version, format_version=version),
        )

    assert len(read_net(of_version("3.0.0")).line) == 1
    with pytest.raises(p2p.MarketError, match=rf"pandapower 99\.0\.0 .* pandapower {pp.__version__}"):
        read_net(of_version("99.0.0"))
