"""Users' devices: any convex model works, however it is written, and compiles once per class."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import p2p_cvx as p2p
from p2p_cvx.algorithms.registry import METHODS
from p2p_cvx.compiler.numbers import SameShape
from p2p_cvx.compiler.recent import Recent
from p2p_cvx.compiler.tensor import Tensor, compile_copies

TIME = p2p.Horizon(4, 0.5)
PRICE = np.array([0.3, 0.1, 0.2, 0.4])


@dataclass(frozen=True)
class Vehicle(p2p.Device):
    needs_kwh: float
    max_kw: float
    plugged_in: p2p.Series

    def model(self, time):
        charge = cp.Variable(time.steps, nonneg=True, name="charge_kw")
        limits = [charge <= self.max_kw * self.plugged_in, cp.sum(charge) * time.step_hours == self.needs_kwh]
        return p2p.Model(0.001 * cp.sum_squares(charge), limits, {"electricity": charge})


def device(body):
    """A class with two numbers, whose model is `body(self, x, time)`: a cost and constraints on a draw x."""

    @dataclass(frozen=True)
    class Custom(p2p.Device):
        a: float
        b: p2p.Series

        def model(self, time):
            x = cp.Variable(time.steps, name="x_kw")
            cost, constraints = body(self, x, time)
            return p2p.Model(cost, [x >= 0, x <= 9, *constraints], {"electricity": x})

    return Custom


ONE_SHAPE = {
    "division": lambda d, x, t: (cp.sum_squares(x - d.b) / d.a, []),
    "nested products": lambda d, x, t: (cp.sum(cp.square(d.a * (x / d.a - d.b))), [d.a * (x + d.b) <= 9]),
    "second-order cone": lambda d, x, t: (-cp.sum(x), [cp.norm(x - d.b) <= d.a]),
    "exponential cone": lambda d, x, t: (-d.a * cp.sum(cp.log(1 + x)), []),
    "power cone": lambda d, x, t: (cp.sum(cp.power(x, 1.5, approx=False)) / d.a - cp.sum(x), []),
    "semidefinite": lambda d, x, t: (-cp.sum(x), [cp.lambda_max(cp.diag(x)) <= d.a]),
    "piecewise": lambda d, x, t: (d.a * cp.max(cp.abs(x - d.b)) + cp.sum(cp.huber(x - 1)), []),
    "a constant cost": lambda d, x, t: (cp.sum_squares(x - 1) + d.a**2, []),
    "the time of day": lambda d, x, t: (cp.sum_squares(x - d.a * t.index.hour.to_numpy()), []),
    "truthiness": lambda d, x, t: (cp.sum_squares(x - (2 if d.a else 1)), []),
    "numpy": lambda d, x, t: (cp.sum_squares(x - np.sqrt(d.b) * np.max(d.b)), []),
    "a type test": lambda d, x, t: (cp.sum_squares(x - (d.a if isinstance(d.a, float) else 7)), []),
    "two series": lambda d, x, t: (cp.sum_squares(x - d.b * d.b), []),
}
TWO_SHAPES = {
    "a branch": lambda d, x, t: (cp.sum_squares(x - 2), [x <= 1] if d.a > 1.5 else []),
    "an atom's option": lambda d, x, t: (cp.sum(cp.huber(x - 5, 0.1 if d.a > 1.5 else 1)), []),
    "a kind of constraint": lambda d, x, t: (cp.sum_squares(x - 2), [x >= 1 if d.a > 1.5 else x == 1]),
}


def market_of(*devices, time=TIME):
    agents = [p2p.Agent(f"a{k}", [each]) for k, each in enumerate(devices)]
    return p2p.Market(agents, time, grid=p2p.Grid(price=PRICE, price_slope=0.01))


def trio(cls):
    return [cls(a, np.array([1.0, 2.0, 0.5, 1.5]) * b) for a, b in [(1.0, 1), (2.0, 0.5), (1.2, 2)]]


def plain_optimum(devices):
    """The social optimum, straight from the templates."""
    models = [each.model(TIME) for each in devices]
    total = sum(model.draws["electricity"] for model in models)
    cost = sum(model.cost for model in models) + PRICE @ total + 0.01 * cp.sum_squares(total)
    problem = cp.Problem(cp.Minimize(cost * TIME.step_hours), [c for m in models for c in m.constraints])
    return problem.solve(cp.CLARABEL)


@pytest.mark.parametrize("name", [*ONE_SHAPE, *TWO_SHAPES])
def test_any_convex_template(name):
    devices = trio(device((ONE_SHAPE | TWO_SHAPES)[name]))
    market, exact = market_of(*devices), plain_optimum(devices)
    assert p2p.clear(market, "central", concept="social").potential == approx(exact, rel=1e-6)
    result = p2p.clear(market, concept="social")
    assert result.potential == approx(exact, rel=1e-4)
    assert result.total_cost == approx(exact, rel=1e-4)
    compiled = p2p.decompose(market).describe().templates
    assert (compiled.template == "custom").sum() == (1 if name in ONE_SHAPE else 2)


@pytest.mark.parametrize("name", ONE_SHAPE)
def test_compiling_together_and_one_by_one_agree(name, monkeypatch):
    market = market_of(*trio(device(ONE_SHAPE[name])))
    together = p2p.clear(market, "central")
    monkeypatch.delattr(SameShape, "together")
    assert (p2p.decompose(market).describe().templates.template == "custom").sum() == 3
    assert p2p.clear(market, "central").potential == approx(together.potential, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_users_device_runs_under_every_method(method):
    market = market_of(Vehicle(2, 3, [1, 1, 0, 1]), Vehicle(1, 7, 1), p2p.Solar(2, 0.5))
    result = p2p.clear(market, method)
    assert result.converged
    assert result.potential == approx(p2p.clear(market, "central").potential, rel=3e-4)
    charged = result.schedules["vehicle"].groupby("agent").charge_kw.sum() * TIME.step_hours
    assert list(charged) == approx([2, 1], abs=1e-5)


def test_a_class_is_compiled_once_for_all_its_devices_and_markets(monkeypatch):
    cls, compiled = device(ONE_SHAPE["division"]), []
    monkeypatch.setattr("p2p_cvx.compiler.tensor._kept", Recent())
    p2p.clear(market_of(p2p.Load(1)))
    compile_tensor = Tensor.__init__
    monkeypatch.setattr(Tensor, "__init__", lambda *args: compiled.append(compile_tensor(*args)))
    for day in 1, 2:
        time = p2p.Horizon(4, 0.5, f"2025-03-0{day}")
        assert p2p.clear(market_of(*(cls(k + day, k) for k in range(20)), time=time)).converged
    assert len(compiled) == 1


def test_a_kept_template_follows_what_its_code_reads():
    wanted = [1.0]
    market = market_of(device(lambda d, x, t: (100 * cp.sum_squares(x - wanted[0]), []))(1, 1))
    for wanted[0] in 1.0, 5.0:
        assert p2p.clear(market).schedules["custom"].x_kw[0] == approx(wanted[0], abs=0.01)


def test_attributes_derived_from_fields_are_each_devices_own():
    class Plain(p2p.Device):
        def __init__(self, kw):
            self.twice = 2.0 * kw

        def model(self, time):
            return p2p.Model(draws={"electricity": self.twice})

    assert list(p2p.clear(market_of(Plain(1), Plain(4))).exchange.net_kw[:2]) == [2, 8]


def test_variables_of_any_shape_reach_the_results():
    @dataclass(frozen=True)
    class Shapes(p2p.Device):
        def model(self, time):
            peak, grid, level = (
                cp.Variable(name="peak"),
                cp.Variable((time.steps, 2), name="m"),
                cp.Variable(5, name="s"),
            )
            wanted = np.arange(8).reshape(4, 2)
            return p2p.Model(constraints=[peak == 3, grid == wanted, level == np.arange(5)])

    table = p2p.clear(market_of(Shapes())).schedules["shapes"].round(5)
    assert table[["peak", "m_0", "m_1", "s"]].to_numpy().T.tolist() == [
        [3] * 4,
        [0, 2, 4, 6],
        [1, 3, 5, 7],
        [1, 2, 3, 4],
    ]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (lambda d, x, t: (-cp.sum_squares(x), []), "cost is not convex.*x_kw"),
        (lambda d, x, t: (cp.sum(x) + x @ x[::-1], []), "cost is not convex.*x_kw"),
        (lambda d, x, t: (0, [cp.square(x) >= d.a]), "constraint is not convex.*x_kw"),
        (lambda d, x, t: (cp.square(x), []), "sum it over the steps"),
        (lambda d, x, t: (0, [x * d.b <= 1]), "cp.multiply"),
        (lambda d, x, t: (0, [x <= 1 / (d.a - d.a)]), "ZeroDivisionError"),
        (lambda d, x, t: (0, [x <= d.typo]), "typo"),
    ],
)
def test_a_faulty_template_is_refused_by_name(body, words):
    with pytest.raises(p2p.MarketError, match=f"agent 'a0', Custom: .*{words}"):
        p2p.clear(market_of(*trio(device(body))))


def test_cvxpys_tensors_still_mean_what_we_read_them_as():
    """If this fails after an upgrade of CVXPY, compiler/tensor.py needs to follow it."""
    x, p = cp.Variable(2), cp.Parameter(2)
    values = {p.id: np.array([[1.0, 2.0], [3.0, 4.0]])}
    filled = compile_copies(cp.sum_squares(x) + p @ x + 7, [x[0] <= p[1]], [3 * x + p], values, 2)
    point = np.array([1.0, 2.0, 3.0, 4.0])
    assert filled.program.cost(point) == approx(30 + 30 + 14)
    assert filled.outputs[0](point) == approx([4, 8, 12, 16])
    assert filled.program.rows @ point - filled.program.lower == approx([1, 1])
