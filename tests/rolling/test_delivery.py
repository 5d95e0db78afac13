"""What the contracts allow, and the limits that delivery on a wrong forecast breaks."""

import re

import numpy as np
import pytest

import p2p_cvx as p2p


def site(kw, *, role="prosumer", couplings=(), **grid):
    agents = [p2p.Agent("site", [p2p.Load(kw)], role=role), p2p.Agent("flat", [p2p.Load(1)], role="passive")]
    return p2p.Market(agents, p2p.Horizon(2), grid=p2p.Grid(**{"price": 0.3} | grid), couplings=couplings)


def delivering(real, planned, *, options=None, **terms):
    return p2p.simulate(site(real, **terms), forecast=site(planned, **terms), **options or {})


CABLE = p2p.SharedLimit("cable", {"electricity": 1e-6}, at_most=[9e-6, 4e-6], over="step")
RULE = p2p.Coupling("rule", lambda ports: ports.total("bought_kw", "site") <= 4)


@pytest.mark.parametrize(
    ("real", "planned", "terms", "words"),
    [
        (7, 2, {"max_kw": [9, 5]}, "the import is 8 kW at .* 01:00:00, above the grid's max_kw of 5"),
        (0, 2, {"min_kw": 2.5}, "the import is 1 kW at .* 01:00:00, below the grid's min_kw of 2.5"),
        (-3, 2, {}, "at .* 01:00:00 agent 'site' exports 3 kW, but may not sell to the grid"),
        (-3, 2, {"role": "consumer", "feed_in": "net"}, "at .* exports 3 kW, but may not sell to the grid"),
        (3, -2, {"role": "producer", "feed_in": 0.1}, "at .* imports 3 kW, but is a producer.*"),
        (7, 2, {"couplings": [CABLE]}, "the shared limit 'cable' is broken by 3e-06 at .* 01:00:00"),
        (7, 2, {"couplings": [RULE]}, "the shared limit 'rule' is broken by 3 at .* 01:00:00"),
    ],
)
class TestALimit:
    def test_that_delivery_breaks_is_named_with_its_step(self, real, planned, terms, words):
        (warning,) = delivering([planned, real], planned, **terms).warnings
        assert re.fullmatch(f"as delivered, {words}", warning)

    def test_that_delivery_keeps_is_not_named(self, real, planned, terms, words):
        assert delivering(0.9 * planned, planned, **terms).warnings == ()

    def test_is_not_broken_by_the_look_ahead(self, real, planned, terms, words):
        options = {"window_hours": 1, "look_ahead_hours": 1}
        warnings = delivering([planned, real], planned, options=options, **terms).warnings
        assert [warning[:9] for warning in warnings] == ["window 2:"]


def test_delivery_right_up_to_a_limit_does_not_break_it():
    assert delivering(4, 2, max_kw=5, couplings=[RULE]).warnings == ()


@pytest.mark.parametrize(
    ("real", "planned", "terms", "per_hour"),
    [
        # The feed-in is capped at the purchase price, which the passive flat's kW raises by 0.01.
        (-4, 0, {"price": -0.1, "price_slope": 0.01, "feed_in": 0.08, "cap_feed_in": True}, 4 * 0.09),
        (-4, 0, {"price": 0.05, "feed_in": 0.08, "cap_feed_in": True}, -4 * 0.05),
        # A consumer gets something back for the 2 kW that it bought, and nothing for the 4 that it exports.
        (-4, 2, {"role": "consumer", "feed_in": 0.1}, 2 * 0.3 - 2 * 0.1),
        (-4, 2, {"role": "consumer", "feed_in": "net"}, 0),
        (-4, 2, {"feed_in": "net"}, -4 * 0.3),
        # Nobody is paid a negative price for energy that it did not take.
        (1, 5, {"price": -0.1}, -0.1),
    ],
)
def test_a_surplus_earns_what_the_contract_allows(real, planned, terms, per_hour):
    result = delivering(real, planned, options={"method": "central"}, **terms)
    assert result.total_cost == pytest.approx(2 * per_hour, abs=1e-4)


def test_a_supply_does_not_buy_back_what_a_partner_sent():
    def market(heat_kw):
        digester = p2p.StateSpace(a=[[0]], b=[[0]], initial=[0], input_min=[0], input_max=[5], gas=[-1])
        agents = [
            p2p.Agent("farm", [digester]),
            p2p.Agent("home", [p2p.HeatDemand(heat_kw), p2p.GasBoiler(max_kw=9, efficiency=1.0)]),
        ]
        links = [p2p.Link("farm", "home", carrier="gas", loss=0.2)]
        return p2p.Market(
            agents, p2p.Horizon(1), grid=p2p.Grid(price=0.3), links=links, supplies={"gas": 0.1}
        )

    # 4 of the farm's 5 kW arrive, so the plan buys 2 kW. Delivery needs only 1 kW in all.
    result = p2p.simulate(market(1), forecast=market(6), method="central")
    assert result.bills.supplies.tolist() == pytest.approx([0, 0], abs=1e-5)
    assert "agent 'home' is left with 3 kW of gas" in result.warnings[0]
    more = p2p.simulate(market(8), forecast=market(6), method="central")
    assert (more.bills.supplies.sum(), more.warnings) == (pytest.approx(0.4, abs=1e-5), ())


def test_an_angle_that_delivery_turns_too_far_is_named():
    def market(kw):
        network = p2p.Network("ieee33", background=0.0, max_angle_degree=0.2)
        agents = [p2p.Agent("mine", [p2p.Load(kw)], bus="18")]
        return p2p.Market(agents, p2p.Horizon(1), grid=p2p.Grid(price=0.3), network=network)

    result = p2p.simulate(market(300), forecast=market(10), method="central")
    assert np.abs(result.voltages.angle_degree).max() > 0.2
    assert not result.details["ac_safe"]
    assert "as delivered, the angle at bus 18" in result.warnings[-1]
