"""A net's file is data: ordinary ones read as in pandapower, and crafted ones run and claim nothing."""

import json
import tracemalloc
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl, SplineCharacteristic

import p2p_cvx as p2p
from p2p_cvx.network.reading.decoding import decode_net
from p2p_cvx.network.reading.net_file import read_net
from tests.network.nets import awkward_net, two_buses

MODULE = "named_in_a_crafted_net"
STRANGER = {"_module": MODULE, "_class": "function", "_object": "__name__"}
SOME_MB = 30e6  # reading a small net takes less, and each crafted file here asks for far more


def tagged(kind, content, **options):
    module, _, name = kind.rpartition(".")
    return {"_module": module, "_class": name, "_object": content, **options}


def table(columns, rows, index=None, **options):
    index = list(range(len(rows))) if index is None else index
    content = json.dumps({"columns": columns, "index": index, "data": rows})
    return tagged("pandas.core.frame.DataFrame", content, orient="split", **options)


def inner_net(content):
    return tagged("pandapower.auxiliary.pandapowerNet", content)


@cache
def small_net_as_json():
    return pp.to_json(two_buses())


def saved(folder, net=None, **entries):
    data = json.loads(small_net_as_json() if net is None else pp.to_json(net))
    data["_object"] |= entries
    (folder / "net.json").write_text(json.dumps(data))
    return folder / "net.json"


def assert_same_tables(ours, theirs):
    filled = [name for name, entry in theirs.items() if isinstance(entry, pd.DataFrame) and len(entry)]
    assert "bus" in filled
    for name in filled:
        pd.testing.assert_frame_equal(ours[name], theirs[name], check_exact=True)
    assert (ours.std_types, ours.user_pf_options) == (theirs.std_types, theirs.user_pf_options)


@pytest.mark.parametrize("name", ["awkward", "ieee37", "example_multivoltage", "mv_oberrhein"])
def test_a_written_net_reads_as_in_pandapower(name, tmp_path):
    net = awkward_net() if name == "awkward" else p2p.feeders.load(name)
    pp.set_user_pf_options(net, trafo_model="pi")
    path = saved(tmp_path, net)
    assert_same_tables(read_net(path), pp.from_json(str(path)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["case14.json", "case33bw.json"])
def test_a_file_of_an_older_pandapower_reads_as_in_pandapower(name):
    path = next(Path(pp.__file__).parent.rglob(name))
    assert_same_tables(read_net(path), pp.from_json(str(path)))


@pytest.mark.parametrize("form", ["in a string", "untagged", "by columns"])
def test_older_layouts_of_a_file(form, tmp_path):
    net = two_buses()
    content = json.loads(pp.to_json(net))["_object"]
    if form == "by columns":
        content["line"] = json.loads(net.line.to_json(orient="columns"))
    path = tmp_path / "net.json"
    path.write_text(json.dumps(inner_net(json.dumps(content)) if form == "in a string" else content))
    assert read_net(path).line.loc[0, ["name", "to_bus", "max_i_ka"]].tolist() == ["cable", 1, 0.1]


@pytest.mark.parametrize("version", [pp.__format_version__, "2.14.0"])
def test_controllers_keep_their_rows_and_curves_their_values(version, tmp_path):
    net = awkward_net()
    DiscreteTapControl(net, 9, 0.99, 1.01)
    DiscreteTapControl(net, 9, 0.98, 1.02, in_service=False)
    SplineCharacteristic(net, np.array([-2, 0, 2]), [4, 0, 4])
    net["flag"] = np.False_
    read = read_net(saved(tmp_path, net, version=version, format_version=version))
    assert read.controller.in_service.tolist() == [True, False]
    assert read.controller.object.isna().all()
    assert read.characteristic.object[0](1) == pytest.approx(1)  # the parabola through those points
    assert read.flag is False


HIDING_PLACES = {
    "plainly": STRANGER,
    "in a net": inner_net(json.dumps(STRANGER)),
    "in a net, encoded twice": inner_net(json.dumps(json.dumps(STRANGER))),
    "in a cell": table(["a"], [[STRANGER]]),
    "in a table in a cell": table(["a"], [[table(["b"], [[STRANGER]])]]),
    "in a table's options": table(["a"], [[1]], dtype={"a": STRANGER}, index_name=STRANGER),
    "in a curve": tagged(
        "pandapower.control.util.characteristic.Characteristic", json.dumps({"index": STRANGER})
    ),
    "behind an escape": tagged(
        "pandas.DataFrame", json.dumps({"a": {"0": STRANGER}}).replace("_m", "\\u005fm"), orient="columns"
    ),
    "behind half a character": table(["a"], [[{f"{key}\ud800": text for key, text in STRANGER.items()}]]),
    "as the labels of a series": tagged(
        "numpy.array",
        [
            tagged(
                "pandas.Series",
                json.dumps({"index": list(STRANGER), "data": list(STRANGER.values())}),
                orient="split",
                typ="series",
            )
        ],
    ),
}


@pytest.mark.parametrize("place", HIDING_PLACES)
def test_no_module_is_imported_wherever_it_is_named(place, tmp_path, monkeypatch):
    (tmp_path / f"{MODULE}.py").write_text("open(__file__ + '.ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    net = read_net(saved(tmp_path, extra=HIDING_PLACES[place]))
    assert net.bus.name.tolist() == ["source", "end"]
    assert not list(tmp_path.glob("*.ran"))


@pytest.mark.parametrize("kind", ["pandas.DataFrame", "pandas.Series"])
@pytest.mark.parametrize("form", [str, Path.as_uri, lambda path: json.dumps(str(path))])
def test_no_path_is_followed(kind, form, tmp_path):
    other = tmp_path / "other.json"
    other.write_text(pd.DataFrame({"a": [1]}).to_json())
    with pytest.raises(p2p.MarketError, match=r"net\.json: it cannot be read as JSON"):
        read_net(saved(tmp_path, extra=tagged(kind, form(other))))


def test_elements_in_a_table_of_another_type_are_not_lost(tmp_path):
    with pytest.raises(p2p.MarketError, match=r"net\.load is no plain table"):
        read_net(saved(tmp_path, load=tagged("geopandas.geodataframe.GeoDataFrame", "{}")))


def test_a_file_cannot_set_pandapowers_private_state(tmp_path):
    assert read_net(saved(tmp_path, _ppc={"bus": 1}))._ppc is None


def nested(depth, wrap):
    item = 0
    for _ in range(depth):
        item = wrap(item)
    return item


MANY = range(5000)
GREEDY = {
    "deep lists": lambda: nested(200, lambda item: [item]),
    "deep lists in a string": lambda: tagged("pandas.DataFrame", "[" * 100_000 + "]" * 100_000),
    "deep through strings": lambda: nested(
        4, lambda item: table(["a"], [[nested(20, lambda x: [x or item])]])
    ),
    "a long integer": lambda: tagged("numpy.int64", 10**400),
    "rows without cells": lambda: table(list(MANY), [], index=list(MANY)),
    "a row for each column": lambda: tagged("pandas.DataFrame", json.dumps({k: {k: 1} for k in MANY})),
    "too many columns": lambda: table(list(range(30_000)), []),
    "a wide dtype": lambda: table(["a"], [["x"]] * 10, dtype={"a": "U100000000"}),
    "text to be padded": lambda: tagged("numpy.array", ["x" * 20_000, *[""] * 5000]),
}


@pytest.mark.parametrize("name", GREEDY)
def test_a_small_file_claims_little_memory(name, tmp_path):
    path = saved(tmp_path, extra=GREEDY[name]())
    if name in ("a wide dtype", "text to be padded"):
        assert len(read_net(path).extra) >= 10
    else:
        with pytest.raises(p2p.MarketError, match="cannot be read as JSON"):
            read_net(path)
    tracemalloc.start()
    with suppress(ValueError, OverflowError, RecursionError):
        decode_net(path.read_bytes())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < SOME_MB


@pytest.mark.parametrize("bracket", ["[", "\\u005b"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_limit_on_values_comes_before_parsing(bracket, encoding, tmp_path, monkeypatch):
    monkeypatch.setenv("P2P_CVX_MAX_VALUES", "1000000")
    assert len(read_net(saved(tmp_path)).bus) == 2
    (tmp_path / "net.json").write_text("no JSON " + bracket * 30_000, encoding=encoding)
    with pytest.raises(p2p.MarketError, match=r"net\.json would take the memory of .*P2P_CVX_MAX_VALUES"):
        read_net(tmp_path / "net.json")
