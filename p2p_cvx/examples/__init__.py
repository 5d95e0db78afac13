"""Built-in markets. None of them downloads anything."""

from collections.abc import Callable, Mapping

from p2p_cvx.examples.communities import community
from p2p_cvx.examples.small import neighbours
from p2p_cvx.model.market import Market

EXAMPLES: Mapping[str, Callable[[], Market]] = {"neighbours": neighbours, "community": community}

__all__ = ["EXAMPLES", "community", "neighbours"]
