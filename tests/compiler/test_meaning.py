"""A template means what it means when it is called with its device's own numbers, or it is refused."""

import tracemalloc
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

import p2p_cvx as p2p
from p2p_cvx.compiler import templates
from tests.compiler.markets import alone, custom, drawn


def up_to(limit):
    """A load worth 1 a kWh, which thus takes `limit(device, time)`."""
    return custom(lambda d, x, t: (-cp.sum(x), [x <= limit(d, t)]))


@pytest.mark.parametrize(
    ("limit", "expected"),
    [
        (lambda d, t: {16: 3.0, 25: 5.0}.get(d.a, 1.0), [1, 3, 5]),
        (lambda d, t: 7 if d.a in {25} else 2, [2, 2, 7]),
        (lambda d, t: 4 if type(d.a) is int else 6, [6, 4, 6]),
        (lambda d, t: np.percentile(d.b, 50), [1, 3, 2]),
        (lambda d, t: len(str(d.a)), [4, 2, 4]),
    ],
)
def test_each_device_takes_its_own_branch_in_any_order(limit, expected):
    cls = up_to(limit)
    devices = [cls(10.0, 1.0), cls(16, [2, 4]), cls(25.0, [1, 3])]
    assert drawn(alone(*devices))[:3] == approx(expected, abs=1e-5)
    assert drawn(alone(*devices[::-1]))[:3] == approx(expected[::-1], abs=1e-5)


def test_a_global_counts_where_it_acts_only_far_from_the_origin():
    settings = {}
    market = alone(custom(lambda d, x, t: (settings["fine"] * cp.sum(cp.pos(40 - x)), [x >= 0]))())
    for settings["fine"], kw in (0.1, 0), (2.0, 40), (0.2, 0):
        assert drawn(market) == approx([kw, kw], abs=1e-4)


def test_the_date_counts_in_constraints_and_in_bounds():
    @dataclass(frozen=True)
    class Bounded(p2p.Device):
        def model(self, time):
            x = cp.Variable(time.steps, bounds=[0, time.start.day])
            return p2p.Model(-cp.sum(x), draws={"electricity": x})

    for device in Bounded(), up_to(lambda d, t: t.start.day)():
        for day in 3, 9:
            assert drawn(alone(device, time=p2p.Horizon(1, start=f"2025-05-0{day}"))) == approx([day])


def test_a_method_that_is_replaced_counts_for_built_in_classes_too(monkeypatch):
    market = alone(p2p.Load(2), p2p.Load(5))
    assert drawn(market)[:2] == [2, 5]
    monkeypatch.setattr(
        p2p.Load, "model", lambda self, time: p2p.Model(draws={"electricity": min(self.kw[0], 3)})
    )
    assert drawn(market)[:2] == [2, 3]


def test_a_device_that_holds_others():
    @dataclass(frozen=True)
    class Inverter(p2p.Device):
        strings: tuple
        max_kw: float

        def model(self, time):
            models = [string.model(time) for string in self.strings]
            draw = sum(model.draws["electricity"] for model in models)
            limits = [limit for model in models for limit in model.constraints]
            return p2p.Model(0, [*limits, -draw <= self.max_kw], {"electricity": draw})

    roofs = [Inverter((p2p.Solar(4, np.array([0.25, 1])), p2p.Solar(peak, 0.5)), 5) for peak in (2, 6)]
    assert drawn(alone(*roofs)) == approx([-2, -4, -5, -5], abs=1e-5)


@pytest.mark.parametrize("name", ["community", "hubs"])
def test_tracing_the_built_in_classes_changes_nothing(name, monkeypatch):
    market = getattr(p2p.examples, name)()
    traced = p2p.clear(market, "central")
    monkeypatch.setattr(templates, "is_built_in", lambda cls: False)
    assert p2p.clear(market, "central").potential == approx(traced.potential, rel=1e-7)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (lambda d, x, t: (cp.transforms.indicator([cp.FiniteSet(x, [0, 3])]), []), "FiniteSet"),
        (lambda d, x, t: (0, [x == cp.real(cp.Variable(2, complex=True))]), "complex"),
        (lambda d, x, t: (0, [x == cp.Parameter(name="unset")]), "unset has no value"),
        (lambda d, x, t: (0, [x >= 0, d.a > 2]), "False whatever"),
    ],
)
def test_what_is_not_understood_is_refused_by_name(body, words):
    with pytest.raises(p2p.MarketError, match=f"agent 'a0', Custom: .*{words}"):
        p2p.clear(alone(custom(body)()))


def test_a_variable_in_two_devices_is_refused():
    shared = cp.Variable(2, name="both")
    cls = custom(lambda d, x, t: (0, [x == shared, shared >= d.a]))
    with pytest.raises(p2p.MarketError, match=r"'a1'.*shares the variable both with agent 'a0'"):
        p2p.clear(alone(cls(1), cls(2)))


@pytest.mark.parametrize("method", ["admm", "central"])
@pytest.mark.parametrize(
    "cone",
    [
        lambda x, room: cp.SOC(cp.Constant(room * np.sqrt(8)), x),
        lambda x, room: cp.ExpCone(x[0], cp.Constant(1.0), cp.Constant(room * np.exp(2))),
        lambda x, room: cp.PowCone3D(cp.Constant(2 * room), cp.Constant(2.0), x[0], 0.5),
        lambda x, room: 2 * room * np.eye(2) - cp.diag(x) >> 0,
    ],
)
def test_a_cone_holds_though_its_variables_are_fixed(cone, method):
    cls = custom(lambda d, x, t: (0, [x == 2, cone(x, d.a)]))
    assert [p2p.clear(alone(cls(room)), method).status for room in (1.1, 0.9)] == ["converged", "infeasible"]


def test_a_square_variable_is_reported_along_its_draw_or_named():
    def schedule(draw):
        @dataclass(frozen=True)
        class Cases(p2p.Device):
            def model(self, time):
                cases = cp.Variable((2, 2), name="case")
                return p2p.Model(0, [cases == np.array([[1, 2], [3, 4]])], {"electricity": draw(cases)})

        result = p2p.clear(alone(Cases()))
        return result.schedules["cases"].case_0.round(4).tolist(), result.warnings

    assert schedule(lambda cases: cases[0]) == ([1, 2], ())
    assert schedule(lambda cases: cases[:, 0]) == ([1, 3], ())
    assert "more than one axis" in schedule(lambda cases: 0)[1][0]


def test_names_that_could_mean_two_things_are_named():
    twice = custom(lambda d, x, t: (0, [x == 1, cp.Variable(2, name="x") == 2]))
    assert "several variables named 'x'" in p2p.clear(alone(twice())).warnings[0]
    owner = p2p.Agent("a", [up_to(lambda d, t: 1)(), up_to(lambda d, t: 2)()])
    result = p2p.clear(alone(p2p.Load(1)).replace(agents=[owner]))
    assert "2 different classes are called 'custom'" in result.warnings[0]
    assert result.schedules["custom"].groupby("unit").x.mean().tolist() == approx([1, 2], abs=1e-3)


def test_a_limit_on_a_scalar_variable_says_what_a_quantity_needs():
    cls = custom(lambda d, x, t: (0, [x == cp.Variable(name="size")]))
    with pytest.raises(p2p.MarketError, match="per step"):
        p2p.clear(alone(cls(), couplings=[p2p.SharedLimit("sizes", {"custom.size": 1}, at_most=1)]))


def test_a_small_device_shows_beside_a_huge_one():
    assert p2p.clear(alone(p2p.Load(5e9), p2p.Load(0.5))).schedules["load"].electricity_kw[1] == 0.5


def test_the_memory_of_compiling_grows_with_the_steps_and_no_faster():
    def peak(steps):
        market = alone(p2p.Battery(capacity_kwh=10, charge_kw=3, discharge_kw=3), time=p2p.Horizon(steps))
        tracemalloc.start()
        try:
            p2p.decompose(market)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(3)
    assert peak(2400) < 5 * peak(600)


def test_a_template_that_changes_its_own_data_changes_no_other_call():
    @dataclass(frozen=True)
    class Doubling(p2p.Device):
        settings: dict

        def model(self, time):
            self.settings["kw"][0] *= 2
            return p2p.Model(draws={"electricity": self.settings["kw"][0]})

    shared = {"kw": [1.0]}
    market = alone(Doubling(shared), Doubling(shared))
    assert drawn(market) == drawn(market) == [2] * 4


def test_a_constructor_that_changes_a_field_runs_once():
    class Twice(p2p.Load):
        def __post_init__(self):
            object.__setattr__(self, "kw", 2 * np.asarray(self.kw))

    market = alone(dataclass(frozen=True)(Twice)([1.0, 2, 3, 4]), time=p2p.Horizon(4))
    assert p2p.simulate(market, window_hours=2).exchange.net_kw.tolist() == drawn(market) == [2, 4, 6, 8]
