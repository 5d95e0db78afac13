"""One agent against given prices."""

import pytest

import p2p_cvx as p2p
from p2p_cvx.model.fields import table_name


def cleared(*devices, price, gas=0.1, step_hours=1.0, method="central"):
    market = p2p.Market(
        [p2p.Agent("owner", devices)],
        p2p.Horizon(len(price), step_hours),
        grid=p2p.Grid(price=price, feed_in="net"),
        supplies={"gas": gas},
    )
    result = p2p.clear(market, method)
    assert result.converged, result.message
    return result


def schedule(device, *others, **surroundings):
    return cleared(device, *others, **surroundings).tables[f"schedules/{table_name(type(device))}"]


def refusal(device):
    with pytest.raises(p2p.MarketError) as error:
        p2p.Market([p2p.Agent("owner", [device])], p2p.Horizon(3), grid=p2p.Grid(), supplies={"gas": 0.1})
    assert "owner" in str(error.value)
    return str(error.value)
