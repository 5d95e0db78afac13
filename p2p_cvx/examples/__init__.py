"""Built-in markets. None of them downloads anything."""

from collections.abc import Callable, Mapping

from p2p_cvx.examples.communities import community
from p2p_cvx.examples.differentiated import two_buses
from p2p_cvx.examples.energy_hubs import hubs
from p2p_cvx.examples.small import neighbours
from p2p_cvx.examples.streets import european_lv
from p2p_cvx.examples.town import demo
from p2p_cvx.examples.villages import village
from p2p_cvx.model.market import Market

EXAMPLES: Mapping[str, Callable[[], Market]] = {
    "demo": demo,
    "neighbours": neighbours,
    "community": community,
    "hubs": hubs,
    "two_buses": two_buses,
    "village": village,
    "european_lv": european_lv,
}

__all__ = ["EXAMPLES", "community", "demo", "european_lv", "hubs", "neighbours", "two_buses", "village"]
