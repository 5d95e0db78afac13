"""The AC flow and its derivatives, against `runpp` and finite differences."""

import copy

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import p2p_cvx as p2p
from p2p_cvx.network import analysis
from p2p_cvx.network.check import check_network
from p2p_cvx.network.flow.limits import limits_of
from p2p_cvx.network.report.layout import layout
from p2p_cvx.network.site import Site
from tests.network.nets import awkward_net, flows_by_pandapower, two_buses

BUSES = ["end", "mv2", "ten", "far", "c", "hv"]


def market_on(net, buses, steps=2, **options):
    agents = [p2p.Agent(f"agent{i}", bus=bus) for i, bus in enumerate(buses)]
    return p2p.Market(agents, p2p.Horizon(steps), grid=p2p.Grid(), network=p2p.Network(net=net, **options))


@pytest.fixture(scope="module")
def awkward():
    market = market_on(awkward_net(), BUSES, background=[0.3, 1.2], max_angle_degree=10)
    return market, Site(market)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000))
def test_flow_equals_runpp(awkward, seed):
    market, site = awkward
    kw, kvar = np.random.default_rng(seed).uniform(-1, 1, (2, 2, 6)) * [100, 2000, 9000, 500, 900, 1000]
    voltage, circuit = site.voltages(kw + 1j * kvar), site.circuit
    losses = analysis.ac_losses(site, kw + 1j * kvar)
    for step, net in enumerate(flows_by_pandapower(market, kw, kvar)):
        expected = net.res_bus.dropna(subset="vm_pu")
        assert set(expected.index) == set(circuit.buses["index"])
        expected = expected.loc[circuit.buses["index"]]
        phasors = expected.vm_pu * np.exp(1j * np.deg2rad(expected.va_degree))
        assert np.allclose(voltage[step, circuit.buses.node], phasors, atol=1e-7)
        table = circuit.branches.assign(percent=circuit.loading_percent(voltage)[step])
        for (kind, index), percent in table.groupby(["kind", "index"]).percent.max().items():
            assert percent == pytest.approx(net[f"res_{kind}"].loading_percent[index], abs=1e-4)
        lost = sum(net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w"))
        lost += (net.res_switch.p_from_mw + net.res_switch.p_to_mw).sum()
        assert losses.kw[step] == pytest.approx(1000 * lost, abs=1e-3)


def test_loads_that_depend_on_the_voltage():
    net = p2p.feeders.load("ieee33")
    net.load["const_z_p_percent"], net.load["const_i_q_percent"] = 60.0, 80.0
    voltage = Site(market_on(net, ["1"])).voltages(np.zeros((2, 1)))
    pp.runpp(net, numba=False, max_iteration=50)
    assert np.allclose(np.abs(voltage[0]), net.res_bus.vm_pu, atol=1e-7)


def test_derivatives_of_every_limit(awkward):
    market, site = awkward
    limits, count = limits_of(site.circuit, market.network), len(BUSES)
    rows = np.arange(len(limits.bound))
    duals = np.random.default_rng(0).uniform(size=len(rows))
    units = np.array([1, 1j, 1, 1, 1j, 1])

    def at(x):
        point = site.flow(1, x * units)
        responses = point.unit_responses(site.places, units)
        return point, responses, limits.slopes(rows, limits.phasors(point.voltage), responses)

    centre = np.array([40.0, 300, 900, 200, 400, 0])
    point, responses, slopes = at(centre)
    z = limits.phasors(point.voltage)
    weight = limits.weight(rows, duals, z)
    curvature = point.curvature(weight, responses) + limits.curvature(rows, duals, z, responses)
    assert np.allclose((np.conj(point.gradient(weight)[site.nodes]) * units).real, duals @ slopes)
    for agent in range(count):
        above, below = (at(centre + sign * 0.1 * np.eye(count)[agent]) for sign in (1, -1))
        change = (limits.values(above[0].voltage) - limits.values(below[0].voltage)) / 0.2
        assert np.allclose(change, slopes[:, agent], rtol=1e-4, atol=1e-9)
        assert np.allclose(duals @ (above[2] - below[2]) / 0.2, curvature[agent], rtol=1e-3, atol=1e-11)


def test_gradients_of_losses_and_flows(awkward):
    _, site = awkward
    kw, step = np.full((2, 6), 50.0), np.array([0.1, -0.2, 0.3, 0.1, 0.2, 0.5])
    change = analysis.ac_losses(site, kw + step).kw - analysis.ac_losses(site, kw - step).kw
    assert np.allclose(analysis.ac_losses(site, kw).per_kw @ step, change / 2, rtol=1e-5)
    flows = analysis.branch_flows(site, kw)
    exact = site.circuit.flows(site.voltages(kw + step))[0]
    assert np.allclose(flows.offset + flows.per_kw @ (kw[0] + step), exact, atol=1e-4)


def test_electrical_distance_is_the_impedance_of_the_path():
    distance = analysis.electrical_distance(Site(market_on(p2p.feeders.load("ieee33"), [1, 3, 19])))
    assert distance[0, 1] == pytest.approx(abs(0.0922 + 0.047j + 0.493 + 0.2511j))
    assert distance[1, 2] == pytest.approx(abs(0.493 + 0.2511j + 0.164 + 0.1565j))
    assert np.allclose(distance, distance.T) and np.allclose(np.diag(distance), 0)


def test_labels_notes_and_layout(awkward):
    circuit = awkward[1].circuit
    assert {"twin (line 3)", "twin (line 5)", "line 8", "station", "main mv"} <= set(circuit.branches.branch)
    assert circuit.notes == ("load 'stranded' is not supplied, and is left out",)
    places = layout(circuit).set_index(circuit.buses.bus)
    assert places.distance_km["end"] == pytest.approx(4.15)
    assert list(places.upstream[["hv", "other", "end"]]) == ["", "", "lv"]
    assert not places[["x", "y"]].duplicated().any()


def test_the_users_net_is_not_altered():
    net = awkward_net()
    before = copy.deepcopy(net)
    check_network(market_on(net, ["end"]))
    assert pp.toolbox.nets_equal(net, before) and net.res_bus.empty and net._ppc is None


def test_every_misplaced_agent_is_named():
    net = awkward_net()
    net.bus.loc[net.bus.name.isin(["a", "b"]), "name"] = "same"
    market = market_on(net, ["edn", "island", "dead", None, "same", "same (bus 72)", 72, "end"])
    with pytest.raises(p2p.MarketError) as error:
        check_network(market)
    words = ["'end'", "cut off", "out of service", "has no bus", "2 buses are named"]
    for problem, agent, word in zip(error.value.problems, market.agents[:5], words, strict=True):
        assert problem.subject is agent and problem.field == "bus" and word in problem.message


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda net: pp.create_svc(net, 1, 1, -10, 1.0, 90, name="booster"), "svc 'booster' cannot be"),
        (lambda net: net.ext_grid.drop(0, inplace=True), "no source"),
        (lambda net: pp.create_load(net, 1, np.nan, name="blank"), "load 'blank' lacks"),
        (lambda net: net.line.drop(0, inplace=True), "no line"),
    ],
)
def test_a_net_that_cannot_be_modelled(spoil, words):
    net = two_buses()
    spoil(net)
    with pytest.raises(p2p.MarketError, match=words):
        check_network(market_on(net, ["end"]))


def test_a_net_whose_nominal_load_has_no_flow_can_be_scaled_down():
    net = two_buses()
    pp.create_load(net, 1, 1.0)
    voltage = Site(market_on(net, ["end"], background=[0.3, 1])).voltages(np.zeros((2, 1)))
    assert abs(voltage[0, 1]) == pytest.approx(0.75)  # v (1 − v) · 400² / 0.1 = 300 kW
    assert np.isnan(voltage[1]).all()
