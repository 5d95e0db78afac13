"""A result says when RCI left its paper's updates, and for how many agents."""

import pytest

import p2p_cvx as p2p
from p2p_cvx.methods import Rci
from tests.algorithms.markets import community, island
from tests.cluster.threads import clear_in_threads


def fallback(result):
    return tuple(
        result.details.get(f"rci_{name}") for name in ("fallback_agents", "fallback_round", "switched_agents")
    )


@pytest.mark.parametrize(
    ("method", "rounds", "expected"),
    [(Rci(), 200, (0, None, 0)), (Rci(), 201, (12, 201, 12)), (Rci(steps="paper"), 300, (0, None, 0))],
)
def test_the_papers_own_market_falls_back_only_late(method, rounds, expected):
    result = p2p.clear(p2p.examples.two_buses(hours=1), method, max_rounds=rounds, tolerance=1e-9)
    assert fallback(result) == expected
    assert any("12 agents after 200 rounds" in warning for warning in result.warnings) == (expected[0] > 0)


def test_prosumers_take_it_from_the_start():
    result = p2p.clear(community(), "rci")
    assert result.converged
    assert fallback(result) == (7, 1, 0)
    assert "for 7 agents from the first round" in result.warnings[0]


@pytest.mark.parametrize(
    "clear", [p2p.clear, lambda market, **options: clear_in_threads(market, 3, **options)]
)
def test_a_mixed_market_counts_both_kinds(clear):
    """The town and the store are no quadratics. The other three are."""
    assert fallback(clear(island(), method="rci", max_rounds=5)) == (2, 1, 0)
    late = clear(island(), method="rci", max_rounds=201, tolerance=1e-9)
    assert fallback(late) == (5, 1, 3)
    assert "2 agents from the first round" in late.warnings[0]
    assert "3 agents after 200 rounds" in late.warnings[0]
