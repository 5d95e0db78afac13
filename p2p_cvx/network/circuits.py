"""From a `Network` to its `Circuit`, whatever the form of its net."""

from __future__ import annotations

import os
from functools import lru_cache

from p2p_cvx.feeders.catalogue import shared_net
from p2p_cvx.model.errors import MarketError, Problem
from p2p_cvx.model.network import Network
from p2p_cvx.network.flow.circuit import Circuit
from p2p_cvx.network.phases.opendss import circuit_of_script
from p2p_cvx.network.phases.sequences import in_three_phases
from p2p_cvx.network.reading.nets import circuit_of
from p2p_cvx.network.reading.scripts import Script


def read_circuit(network: Network) -> Circuit:
    """The network's net as arrays. A net that cannot be modelled raises `MarketError`."""
    if network.feeder is not None:
        return _named_circuit(network.feeder, network.phases)
    net = network.net
    if isinstance(net, str | os.PathLike):
        from p2p_cvx.network.reading.net_file import read_net

        net = read_net(os.fspath(net))
    if isinstance(net, Script):
        if network.phases != 3:
            message = "an OpenDSS feeder has its phases one by one; set phases to 3"
            raise MarketError(Problem(message, "network", network, "phases"))
        return circuit_of_script(net)
    return in_three_phases(circuit_of(net)) if network.phases == 3 else circuit_of(net)


@lru_cache(maxsize=4)
def _named_circuit(name: str, phases: int) -> Circuit:
    return in_three_phases(_named_circuit(name, 1)) if phases == 3 else circuit_of(shared_net(name))
