import cvxpy as cp
import numpy as np
import pytest

import p2p_cvx as p2p
from tests.algorithms.markets import solved, street, with_binding_line


def twins():
    """Two plants at one cost share a load: any split is an equilibrium."""
    plants = [p2p.Agent(name, [p2p.Generator(max_kw=30, cost=0.1)]) for name in ("east", "west")]
    return p2p.Market([*plants, p2p.Agent("town", [p2p.Load([20, 40])])], p2p.Horizon(2))


def uneven(ports):
    east, west = (ports.total("generator.output_kw", name) for name in ("east", "west"))
    return cp.sum_squares(east) + 4 * cp.sum_squares(west)


def output(result, agent):
    table = result.schedules["generator"]
    return table.output_kw[table.agent == agent].to_numpy()


@pytest.mark.parametrize("method", ["hsdm", "exact"])
def test_a_split_worked_by_hand(method):
    """East makes four fifths, until it is full."""
    result = p2p.select(twins(), uneven, method)
    assert result.converged and result.method == method
    assert np.allclose(output(result, "east"), [16, 30], atol=0.1)
    assert result.details["preference"] == pytest.approx(16**2 + 30**2 + 4 * (4**2 + 10**2), rel=2e-3)
    assert result.details["preference_unselected"] > 1.3 * result.details["preference"]
    assert result.details["is_equilibrium"]
    assert result.potential == pytest.approx(6, rel=1e-4)
    assert np.allclose(result.prices.price, 0.1, atol=1e-3)


@pytest.mark.parametrize("method", ["hsdm", "exact"])
def test_a_preference_that_is_not_quadratic(method):
    def fourth_powers(ports):
        east, west = (ports.total("electricity", name) / 10 for name in ("east", "west"))
        return cp.sum(cp.power(east, 4) + 8 * cp.power(west, 4))

    result = p2p.select(twins(), fourth_powers, method, half_life=150)
    # East makes twice as much as west.
    least = sum((2 * kw / 30) ** 4 + 8 * (kw / 30) ** 4 for kw in (20, 40))
    assert result.details["preference"] == pytest.approx(least, rel=0.02)


def test_congestion_against_the_exact_answer_and_the_ac_flow():
    exact, found = (p2p.select(street(), p2p.Congestion(), method) for method in ("exact", "hsdm"))
    assert exact.details["preference_unselected"] > 1.5 * exact.details["preference"]
    assert found.details["preference"] == pytest.approx(exact.details["preference"], rel=0.02)
    assert found.details["potential_gap"] < 1e-4 and found.details["is_equilibrium"]
    flows = found.loading.kw**2 + found.loading.kvar**2
    assert found.details["preference"] == pytest.approx(flows.sum(), rel=0.02)


def test_congestion_on_one_line():
    result = p2p.select(street(), p2p.Congestion("second"), "exact")
    assert np.allclose(result.loading.kw[result.loading.branch == "second"], 0, atol=0.3)


def test_selection_keeps_a_binding_limit():
    def far_output(ports):
        return cp.sum_squares(ports.total("generator.output_kw", "far plant"))

    market = street(rating_ka=0.045)
    exact, found = (p2p.select(market, far_output, method, half_life=100) for method in ("exact", "hsdm"))
    assert found.converged and found.details["is_equilibrium"]
    assert found.details["max_loading_percent"] == pytest.approx(100, abs=0.1)
    assert found.details["preference"] == pytest.approx(exact.details["preference"], rel=0.02)


def test_the_modified_game_is_reported_as_no_equilibrium():
    exact, modified = (
        p2p.select(with_binding_line(), p2p.Congestion(), way) for way in ("exact", "modified")
    )
    assert modified.details["preference"] < 0.5 * exact.details["preference"]
    assert modified.potential > 1.01 * solved("binding line")[1].potential
    assert exact.details["is_equilibrium"] and not modified.details["is_equilibrium"]
    assert "no equilibrium" in modified.warnings[-1]
    light = p2p.select(with_binding_line(), p2p.Congestion(weight=1e-9), "modified")
    assert light.details["is_equilibrium"]


def test_a_run_cut_short_is_no_equilibrium():
    result = p2p.select(twins(), uneven, max_rounds=20)
    assert result.status == "round_limit" and not result.details["is_equilibrium"]


def test_an_infeasible_market():
    market = twins().replace(links="none")
    assert p2p.select(market, uneven).status == "infeasible"


@pytest.mark.parametrize(
    ("market", "preference", "options", "message"),
    [
        (twins, lambda ports: -uneven(ports), {}, "not a convex function"),
        (twins, lambda ports: uneven(ports) + cp.Variable(), {}, "of the ports alone"),
        (twins, lambda ports: ports.total("electricity"), {}, "one CVXPY scalar"),
        (twins, lambda ports: 3.0, {}, "one CVXPY scalar"),
        (twins, lambda ports: ports.total("electricity", "est"), {}, "no player 'est'"),
        (twins, lambda ports: 1 / 0, {}, "ZeroDivisionError"),
        (twins, "congestion", {}, "give Congestion"),
        (twins, uneven, {"method": "exakt"}, "did you mean 'exact'"),
        (twins, uneven, {"half_life": 0}, "half_life is 0"),
        (twins, p2p.Congestion(), {}, "no network"),
        (street, p2p.Congestion(["secnd"]), {}, "did you mean 'second'"),
        (street, p2p.Congestion([]), {}, "lines is empty"),
    ],
)
def test_bad_input(market, preference, options, message):
    with pytest.raises(p2p.MarketError, match=message):
        p2p.select(market(), preference, **options)
