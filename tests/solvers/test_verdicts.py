"""A solver's panic is caught, and its "infeasible" or "unbounded" is checked."""

import clarabel
import pytest

import p2p_cvx as p2p
from p2p_cvx.solvers import general
from p2p_cvx.solvers.errors import Infeasible, Unbounded

MARKET = p2p.Market(
    [p2p.Agent("a", [p2p.Load(3), p2p.Generator(max_kw=2, cost=0.1)])],
    p2p.Horizon(1),
    grid=p2p.Grid(price=0.3),
)


class PanicException(BaseException):
    """Named as the one that Rust raises."""


def failing_once(function, error):
    errors = [error]

    def call(*arguments, **options):
        if errors:
            raise errors.pop()
        return function(*arguments, **options)

    return call


def test_a_panic_leads_to_a_second_try(monkeypatch):
    monkeypatch.setattr(clarabel, "DefaultSolver", failing_once(clarabel.DefaultSolver, PanicException()))
    assert p2p.clear(MARKET, "central").total_cost == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("claim", [Infeasible, Unbounded])
def test_a_false_claim_is_not_passed_on(claim, monkeypatch):
    monkeypatch.setattr(general, "by_clarabel", failing_once(general.by_clarabel, claim()))
    assert p2p.clear(MARKET, "central").total_cost == pytest.approx(0.5, abs=1e-5)
