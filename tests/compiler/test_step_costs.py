"""Each step is billed its own part of a template's cost."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import p2p_cvx as p2p
from tests.compiler.markets import alone, custom

KW = np.array([1.0, 4.0, 2.0])


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        (lambda d, x: d.b @ x, [1, 16, 4]),
        (lambda d, x: cp.sum_squares(x - d.b + 2) / 2, [2, 2, 2]),
        (lambda d, x: cp.sum(cp.pos(x - 1)), [0, 3, 1]),
        (lambda d, x: d.a * cp.norm1(x - 2), [1, 2, 0]),
        (lambda d, x: cp.sum(cp.abs(cp.diff(x))), [0, 3, 2]),
        (lambda d, x: cp.quad_form(x, np.diag([1, 2, 3])), [1, 32, 12]),
        (lambda d, x: 5 * x[1] + cp.sum(d.b), [1, 24, 2]),
        (lambda d, x: 3 * cp.max(x) + cp.sum(x), [5, 8, 6]),
    ],
)
def test_by_hand(cost, expected):
    device = custom(lambda d, x, t: (cost(d, x), [x == d.b]))(1.0, KW)
    result = p2p.clear(alone(device, time=p2p.Horizon(3, 0.5)), "central")
    assert (result.schedules["custom"].cost / 0.5).tolist() == approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("cost", "ahead", "words"),
    [
        (lambda d, x: cp.max(x), 0, "charged anew in each window"),
        (lambda d, x: d.b @ d.b, 1, "not by NumPy"),
        (lambda d, x: d.b @ d.b, 0, None),
        (lambda d, x: cp.sum(cp.multiply(d.b, d.b)) + cp.sum_squares(x), 1, None),
    ],
)
def test_a_rolling_run_names_a_cost_that_belongs_to_no_step(cost, ahead, words):
    device = custom(lambda d, x, t: (cost(d, x), [x == d.b]))(1.0, np.arange(1.0, 9))
    result = p2p.simulate(alone(device, time=p2p.Horizon(8)), window_hours=4, look_ahead_hours=ahead)
    if words:
        assert words in result.warnings[0]
    else:
        assert not result.warnings
        assert result.bills.devices[0] == approx(204 * (1 + ahead), rel=1e-4)


@pytest.mark.parametrize("weights", [(1, 0), (0, 1)])
def test_any_device_of_a_class_may_have_such_a_cost(weights):
    cls = custom(lambda d, x, t: (d.a * cp.max(x) if d.a else 0, [x == 1]))
    result = p2p.simulate(alone(*map(cls, weights), time=p2p.Horizon(8)), window_hours=4)
    assert "charged anew" in result.warnings[0]


def test_a_duty_that_only_a_later_window_has_is_named():
    cls = custom(lambda d, x, t: (0, [x >= 0, cp.sum(x) >= 5 if d.b.any() else True]))
    result = p2p.simulate(alone(cls(1, np.repeat([0, 1, 1], 4)), time=p2p.Horizon(12)), window_hours=4)
    assert "across steps" in result.warnings[0]
