"""The physical network: its AC flow, its linear model and its operator."""

from p2p_cvx.model.market import Market


def check_network(market: Market) -> None:
    """Raise a `MarketError` if the net cannot be modelled, or an agent is not on a supplied bus."""
    if market.network is not None:
        from p2p_cvx.network.limits import voltage_bands
        from p2p_cvx.network.site import site_of
        from p2p_cvx.network.templates import check_radial

        site = site_of(market)
        voltage_bands(site.circuit, market.network)
        if market.network.model == "socp" and market.network.limits != "off":
            check_radial(site)
