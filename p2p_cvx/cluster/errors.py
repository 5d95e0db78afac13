"""The ways in which a cluster can fail a run."""

from __future__ import annotations

from p2p_cvx.model.errors import MarketError


class ClusterError(MarketError):
    """The cluster cannot be reached, or has no workers left."""


class Broken(Exception):
    """The shards can no longer hear one another. A fresh set can go on from the last checkpoint."""
