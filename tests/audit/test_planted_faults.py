"""With a fault planted in the compiler or in a feature, no result has converged."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest

import p2p_cvx as p2p
from p2p_cvx.compiler import batch, templates
from p2p_cvx.compiler.numbers import SameShape
from p2p_cvx.formulation.result_builder import ResultBuilder
from p2p_cvx.solvers.program import Affine
from tests.compiler.markets import alone, custom

Own = custom(lambda d, x, t: (0.01 * cp.sum_squares(x) - cp.sum(x), [x <= d.a, x >= 0]))
MARKETS = {
    "a user's class": lambda: alone(Own(2.0), Own(3.0), Own(5.0)),
    "a built-in class": lambda: alone(*(p2p.FlexibleLoad(max_kw=kw, value=1.0) for kw in (2, 3, 5))),
}


def looser(filled):
    program = filled.program
    return dataclasses.replace(filled, program=program.replace(lower=program.lower - 1))


def cheaper(filled):
    return dataclasses.replace(filled, program=filled.program.replace(linear=1.2 * filled.program.linear))


def other_draws(filled):
    first, *rest = filled.outputs
    return dataclasses.replace(filled, outputs=[Affine(first.matrix, first.offset + 0.1), *rest])


def plant(monkeypatch, fault):
    """In the devices' own compilation, which comes before that of the grid's contracts."""
    right, calls = batch.compile_copies, []

    def wrong(*arguments):
        calls.append(right(*arguments))
        return fault(calls[0]) if len(calls) == 1 else calls[-1]

    monkeypatch.setattr(batch, "compile_copies", wrong)


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize("fault", [looser, cheaper, other_draws])
def test_in_the_matrices(fault, name, method, monkeypatch):
    assert p2p.clear(MARKETS[name](), method).converged
    plant(monkeypatch, fault)
    result = p2p.clear(MARKETS[name](), method)
    assert not result.converged
    assert "the audit failed: agent 'a" in result.message


def take_the_first_devices_numbers(monkeypatch):
    monkeypatch.setattr(SameShape, "together", lambda self: (self.first, {}))


def test_in_the_grouping(monkeypatch):
    take_the_first_devices_numbers(monkeypatch)
    market = alone(Own(5.0), Own(2.0))
    assert "agent 'a1', Custom: its constraint x <= 2.0 is broken by 3" in p2p.clear(market).message
    assert p2p.clear(market, audit=False).converged
    assert not p2p.simulate(market).converged


def test_certify_does_not_share_the_fault(monkeypatch):
    """All keep their limits, but two stop early. Each pays 2 · (0.01 x² − 0.75 x)."""
    take_the_first_devices_numbers(monkeypatch)
    certificate = p2p.certify(p2p.clear(alone(Own(2.0), Own(3.0), Own(5.0))))
    assert certificate.gap == pytest.approx(5.48 / 14.24, abs=0.001)
    assert certificate.gains.gain.tolist() == pytest.approx([0, 1.4, 4.08], abs=0.01)


def test_in_the_bills(monkeypatch):
    right = ResultBuilder.bill
    monkeypatch.setattr(
        ResultBuilder, "bill", lambda self, line, owners, rates: right(self, line, owners, np.abs(rates))
    )
    assert "the bills add up to" in p2p.clear(p2p.examples.community(4, steps=6, step_hours=4)).message


def test_a_sample_is_called_one(monkeypatch):
    monkeypatch.setattr(templates, "MOST_AUDITED", 2)
    warnings = p2p.clear(MARKETS["a user's class"]()).warnings
    assert warnings == ("the audit checked a sample of 2 of your 3 own templates",)
