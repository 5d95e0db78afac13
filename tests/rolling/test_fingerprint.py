"""What counts as another input, and what does not."""

import os
import subprocess
import sys
import threading
from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import p2p_cvx as p2p
from p2p_cvx.rolling.fingerprint import Opaque, fingerprint, net_of, same_fields

HEAD = """
import dataclasses, enum, functools, types
import cvxpy as cp, numpy as np, pandas as pd, scipy.sparse as sp
import p2p_cvx as p2p
"""
# Each defines `thing`, which depends on the number 7 in a way of its own.
SOURCES = [
    "RATE = np.float32(7)\nthing = lambda: RATE",
    "TABLE = pd.DataFrame({'a': np.r_[np.zeros(500), 7, np.zeros(500)]})\nthing = lambda: TABLE",
    "thing = pd.Series([1.0], index=[7])",
    "thing = np.zeros(42).reshape(7, -1)",
    "thing = np.ma.masked_equal([3 + 3, 3 + 4], 7)",
    "thing = sp.csr_array([[0, 7]])",
    "WEIGHT = cp.Parameter(value=7)\nthing = lambda: WEIGHT",
    "DAYS = {'mon', 'tue', 'day 7'}\nthing = lambda: [day for day in DAYS]",
    "SETTINGS = types.SimpleNamespace(rate=7)\nthing = lambda: SETTINGS.rate",
    "class Tariff:\n    rate = 7\nthing = lambda: Tariff.rate",
    "class Tariff:\n    def __init__(self, r): self.r = r\n    def of(self): pass\nthing = Tariff(7).of",
    "class Tariff:\n    __slots__ = ('rate',)\nthing = Tariff()\nthing.rate = 7",
    "class Rule:\n    def __call__(self, ports): return 7\nthing = p2p.Coupling('c', Rule())",
    "class Level(enum.Enum):\n    HIGH = 7\nthing = Level.HIGH",
    "Rates = dataclasses.make_dataclass('Rates', [], namespace={'rate': 7})\nthing = Rates()",
    "def rule(cap, ports): pass\nthing = functools.partial(rule, 7)",
    "def make(cap): return lambda: cap\nthing = make({'a': [7]})",
    "@functools.cache\ndef rate(): return 7\nthing = lambda: rate()",
    "@np.vectorize\ndef rate(x): return 7\nthing = lambda: rate(np.exp(1))",
    "def thing(): return thing.rate\nthing.rate = 7",
    "conf = types.ModuleType('conf')\nconf.RATE = 7\nthing = lambda: conf.RATE",
    "conf = types.ModuleType('conf')\nconf.RATE = 7\nthing = lambda name: getattr(conf, name)",
    "thing = np.random.default_rng(7)",
    "thing = p2p.methods.Ppp, p2p.FairPrices(max_price=7)",
    "class Mine(p2p.methods.Admm):\n    def iterate(self, game, start): return 7\nthing = Mine()",
    "class Lamp(p2p.Load):\n    @functools.cached_property\n    def rate(self): return 7\nthing = Lamp(1)",
    "class Lamp(p2p.Load):\n    def __post_init__(self): return 7\nthing = Lamp(1)",
    "class Lamp(p2p.Load):\n    @classmethod\n    def rate(cls): return 7\nthing = Lamp(1)",
    "class Lamp(p2p.Load): pass\nthing = Lamp(1)\nvars(thing)['rate'] = 7",
]


def built(source):
    names = {"__name__": "study"}
    exec(HEAD + source, names)
    return names["thing"]


@pytest.mark.parametrize("source", SOURCES)
def test_a_changed_number_is_seen_wherever_it_lies(source):
    assert (
        fingerprint(built(source))
        == fingerprint(built(source))
        != fingerprint(built(source.replace("7", "6")))
    )


def digests():
    nets = [net_of(p2p.Network(name)) for name in ("ieee33", "cigre_lv")]
    return [fingerprint(thing) for thing in (*map(built, SOURCES), *nets)]


def test_another_process_finds_the_same_fingerprints(pytestconfig):
    code = "from tests.rolling.test_fingerprint import digests; print(*digests())"
    other = subprocess.run(
        [sys.executable, "-c", code],
        cwd=pytestconfig.rootpath,
        env=os.environ | {"PYTHONHASHSEED": "12345"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert other.stdout.split() == digests()


def test_a_function_of_another_file_counts_with_its_own_globals(monkeypatch):
    helpers = ModuleType("my_helpers")
    exec("RATE = 1\nUNUSED = 1\ndef rate(): return RATE", vars(helpers))
    monkeypatch.setitem(sys.modules, "my_helpers", helpers)
    users = [
        built("from my_helpers import rate\nthing = lambda: rate()"),
        built("def thing():\n    from my_helpers import rate\n    return rate()"),
    ]
    before = [fingerprint(user) for user in users]
    helpers.UNUSED = 2
    assert [fingerprint(user) for user in users] == before
    helpers.RATE = 2
    assert not {fingerprint(user) for user in users} & set(before)


def test_a_replaced_method_of_a_built_in_device_counts(monkeypatch):
    before = fingerprint(p2p.Load(1))
    monkeypatch.setattr(p2p.Load, "model", lambda self, time: p2p.Model())
    assert fingerprint(p2p.Load(1)) != before


@pytest.mark.parametrize(
    "edit",
    [
        lambda net: net.update(f_hz=60.0),
        lambda net: pp.set_user_pf_options(net, consider_line_temperature=True),
        lambda net: net.update(profiles={"load": pd.DataFrame({"H": [0.5]})}),
        lambda net: net.line.update(net.line.length_km * (1 + 1e-15 * np.arange(len(net.line)))),
        lambda net: net.std_types["line"].update(own={"max_i_ka": 9}),
    ],
)
def test_all_of_a_net_counts_but_the_results_of_its_flow(edit):
    net = p2p.feeders.load("ieee33")
    network = p2p.Network(net=net)
    before = fingerprint(net_of(network))
    pp.runpp(net, numba=False)
    assert fingerprint(net_of(network)) == before
    edit(net)
    assert fingerprint(net_of(network)) != before


def test_a_nets_file_counts_by_its_contents(tmp_path):
    found = []
    for name, text in (("a", "{}"), ("b", "{}"), ("a", "[]")):
        (tmp_path / name).write_text(text)
        found.append(fingerprint(net_of(p2p.Network(net=str(tmp_path / name)))))
    assert found[0] == found[1] != found[2]


@pytest.mark.parametrize(
    "call",
    ["open('rates')", "np.load('rates.npy')", "pd.read_csv('rates')", "os.environ['RATE']", "globals()"],
)
def test_code_that_reads_from_outside_cannot_be_vouched_for(call):
    with pytest.raises(Opaque, match="thing uses"):
        fingerprint(built(f"import os\ndef thing(): return {call}"))


def test_neither_can_an_object_that_does_not_show_its_contents():
    with pytest.raises(Opaque, match="holds a lock"):
        fingerprint(threading.Lock())


def test_a_forecast_that_differs_only_in_a_function_is_not_the_same_device():
    @dataclass(frozen=True)
    class Shaped(p2p.Load):
        shape: object = None

    first, twin, other = (Shaped(1, lambda kw=kw: kw) for kw in (2, 2, 3))
    assert same_fields(first, twin)
    assert not same_fields(first, other)
