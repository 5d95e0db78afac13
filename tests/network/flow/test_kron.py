"""A net whose idle nodes are eliminated has the flow and the derivatives of the whole."""

import numpy as np
import pandapower as pp
import pytest

from p2p_cvx.network.flow.kron import KronFactors
from p2p_cvx.network.flow.powerflow import Demand, PowerFlow
from p2p_cvx.network.reading.nets import circuit_of
from tests.network.phases.nets import random_feeder


def test_it_changes_nothing():
    net, rng = random_feeder(buses=230, own_loads=False, loops=3), np.random.default_rng(0)
    net.line["length_km"] *= 0.05
    pp.create_gen(net, 100, 0.0, vm_pu=1.04)
    circuit = circuit_of(net)
    anywhere = rng.normal(size=(3, circuit.nodes, 2)).view(complex)[..., 0]
    drawing = rng.random(circuit.nodes) < 0.05
    demand = Demand(*(anywhere * drawing))
    whole, reduced = (PowerFlow(circuit, each).solve(demand, circuit.start) for each in (None, drawing))
    assert isinstance(reduced.equations.factorise(demand, reduced.voltage), KronFactors)
    assert reduced.voltage == pytest.approx(whole.voltage, abs=1e-9)
    assert reduced.response(anywhere) == pytest.approx(whole.response(anywhere), abs=1e-9)
    assert reduced.gradient(anywhere[0]) == pytest.approx(whole.gradient(anywhere[0]), abs=1e-9)
