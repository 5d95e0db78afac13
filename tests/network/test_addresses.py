"""A bus that could mean two things is named as such."""

import numpy as np
import pandapower as pp
import pytest

import p2p_cvx as p2p
from p2p_cvx.network.site import Site


def chain(names):
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 3, 20)
    net.bus["name"] = np.array(names, object)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, 0.3, 0.3, 10, 0.4)
    return net


def market_on(network, *buses):
    agents = [p2p.Agent(f"agent{i}", [p2p.Load(1)], bus=bus) for i, bus in enumerate(buses)]
    return p2p.Market(agents, p2p.Horizon(1), grid=p2p.Grid(price=0.3), network=network)


@pytest.mark.parametrize(
    ("names", "buses", "rows", "is_doubtful"),
    [
        ([1, 2, 3], [2], [1], True),
        ([1, 2, 3], ["2"], [1], True),  # as a table's cell gives it
        (["1", "2", "3"], [np.int64(2)], [1], True),
        (["1", "2", "3"], ["0", "2"], [0, 1], True),  # "0" can only be an index
        (["1", "2", "3"], ["2"], [1], False),
        ([1, 2, 3], [3], [2], False),
        ([0, 1, 2], [2], [2], False),
        (["a", "b", "c"], [2], [2], False),
        ([1, 2, 3], ["2 (bus 1)", "3 (bus 2)"], [1, 2], False),
    ],
)
def test_a_name_comes_first_and_a_doubt_is_told(names, buses, rows, is_doubtful):
    site = Site(market_on(p2p.Network(net=chain(names)), *buses))
    assert (site.bus_rows.tolist(), len(site.notes)) == (rows, is_doubtful)


@pytest.mark.parametrize("names", [[1, 2, 3], ["bus 2", 2, None]])
def test_the_warning_offers_an_address_for_each_meaning(names):
    network = p2p.Network(net=chain(names))
    (warning,) = p2p.clear(market_on(network, 2)).warnings
    offered = warning.split("give ")[1].split("'")[1::2]
    site = Site(market_on(network, *offered))
    assert warning.startswith("agent 'agent0': bus 2 ")
    assert (site.bus_rows.tolist(), site.notes) == ([1, 2], ())


def test_the_text_of_a_feeders_bus_is_its_name():
    site = Site(market_on(p2p.Network("case14"), "5"))
    assert (site.bus_rows.tolist(), site.notes) == ([4], ())


def test_labels_stay_distinct_when_a_name_looks_like_one():
    network = p2p.Network(net=chain(["twin", "twin", "twin (bus 0)"]))
    labels = Site(market_on(network, 1)).circuit.buses.bus
    assert Site(market_on(network, *labels)).bus_rows.tolist() == [0, 1, 2]
