"""Networks by name: the IEEE feeders, pandapower's own nets, and SimBench grids with their profiles."""

from p2p_cvx.feeders.catalogue import load, names
from p2p_cvx.feeders.measured import profiles

__all__ = ["load", "names", "profiles"]
