"""The driver: limits, callbacks, Ctrl-C and warm starts."""

import signal

import pytest
from pytest import approx

import p2p_cvx as p2p


@pytest.fixture(scope="module")
def market():
    return p2p.examples.community(10, seed=1)


def test_a_run_out_of_rounds_says_so(market):
    result = p2p.clear(market, max_rounds=3)
    assert (result.status, result.converged, result.rounds) == ("round_limit", False, 3)
    assert "not converged after 3 rounds" in result.message
    assert result.max_mismatch_kw == result.history.mismatch_kw.iloc[-1] > 0.01


def test_the_callback_sees_every_round(market):
    seen = []
    result = p2p.clear(
        market, callback=lambda latest: seen.append((latest.number, latest.potential)), progress=True
    )
    assert [number for number, _ in seen] == list(range(1, result.rounds + 1))
    assert seen[-1][1] == result.potential


def test_ctrl_c_returns_the_last_round(market):
    result = p2p.clear(
        market, callback=lambda latest: latest.number == 5 and signal.raise_signal(signal.SIGINT)
    )
    assert (result.status, result.rounds, result.details["interrupted"]) == ("round_limit", 5, True)
    assert result.potential == p2p.clear(market, max_rounds=5).potential
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_tighter_tolerance_is_met(market):
    result = p2p.clear(market, tolerance=1e-5)
    assert result.max_mismatch_kw <= 1e-5
    assert result.potential == approx(p2p.clear(market, "central").potential, rel=1e-6)


def test_a_warm_start_is_matched_by_names(market):
    cold = p2p.clear(market)
    reordered = market.replace(agents=market.agents[::-1], links=market.links[::-1])
    warm = p2p.clear(reordered, warm_start=cold)
    assert warm.rounds <= cold.rounds / 4
    assert warm.potential == approx(cold.potential, rel=1e-4)


def test_a_warm_start_from_another_market_does_no_harm(market):
    other = p2p.clear(p2p.examples.community(4, seed=5))
    assert p2p.clear(market, warm_start=other).potential == approx(p2p.clear(market).potential, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "amm"}, "admm"),
        ({"concept": "nasch"}, "nash"),
        ({"tolerance": 0}, "positive"),
        ({"max_rounds": 0}, "at least 1"),
        ({"prices": "cheap"}, "clearing"),
        ({"prices": p2p.Grid()}, "clearing"),
        ({"warm_start": "folder"}, "read_result"),
    ],
)
def test_bad_options_are_refused(market, options, words):
    with pytest.raises(p2p.MarketError, match=words):
        p2p.clear(market, **options)


def test_the_derived_game_can_be_looked_at(market):
    couplings = p2p.decompose(market).describe().couplings.set_index("coupling")
    assert couplings.duals.to_dict() == {
        "electricity balance": 10 * 24,
        "electricity reciprocity": len(market.links) * 24,
        "grid price": 24,
    }


def test_a_method_cannot_pass_off_one_sided_trades(market):
    class Wishful(p2p.methods.Method):
        def iterate(self, game, start):
            agents = p2p.methods.AgentStep(game, p2p.methods.penalties(game))
            ports = agents(start.values)
            yield p2p.methods.Iterate(
                offered=ports, agreed=ports, prices=start.prices, price_error=0, plan=agents.plan
            )

    with pytest.raises(p2p.MarketError, match="not opposite"):
        p2p.clear(market, Wishful())


def test_a_rough_central_solve_is_refined_until_the_devices_keep_their_limits():
    market = p2p.examples.community(10, steps=6, step_hours=4)
    result = p2p.clear(market, p2p.methods.Central(solver="osqp", accuracy=0.1))
    assert result.converged, result.message
    assert result.rounds > 1
