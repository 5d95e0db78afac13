"""What can be found wrong with a market's network without clearing it."""

from p2p_cvx.model.market import Market
from p2p_cvx.network.flow.limits import voltage_bands
from p2p_cvx.network.operator.equations import check_radial
from p2p_cvx.network.site import Site


def check_network(market: Market) -> None:
    """Raise a `MarketError` if the net cannot be modelled, or an agent is not on a supplied bus."""
    if market.network is not None:
        site = Site(market)
        voltage_bands(site.circuit, market.network)
        if market.network.model == "socp" and market.network.limits != "off":
            check_radial(site)
