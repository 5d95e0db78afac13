"""The proximal step of conic programs, against CVXPY's solution of the same problems."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2p_cvx.compiler.rules import compile_program
from p2p_cvx.solvers import pieces, proximal
from p2p_cvx.solvers.program import apart, side_by_side

SIZE = 12
MODELS = {
    "discs": lambda x, y: (-0.3 * cp.sum(y), [cp.norm(cp.vstack([x, y]), axis=0) <= 2]),
    "a long norm": lambda x, y: (cp.norm(x - y) + cp.sum_squares(y - 1), []),
    "logarithms": lambda x, y: (-cp.sum(cp.log(1 + y)), [y <= x, y >= 0, cp.sum(x) <= 9]),
    "exponentials": lambda x, y: (cp.log_sum_exp(y) + cp.sum(cp.exp(x - y)), []),
    "powers": lambda x, y: (cp.sum(cp.power(y, 1.6, approx=False)), [y >= x, y >= -x]),
    "roots": lambda x, y: (-cp.sum(cp.sqrt(y)), [y <= x + 1]),
    "a matrix": lambda x, y: (cp.lambda_max(cp.diag(x[:3]) + np.ones((3, 3))) + cp.sum_squares(x - y), []),
}


def compiled(name, unit=1.0):
    x, y = cp.Variable(SIZE), cp.Variable(SIZE)
    cost, constraints = MODELS[name](x / unit, y / unit)
    return (
        x,
        unit * cost,
        constraints,
        *compile_program(unit * cost, constraints, cp.reshape(x, (1, SIZE), order="C")),
    )


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([0.01, 1.0, 300.0]))
def test_the_step_is_exact(name, seed, unit):
    rng, (*_, program, ports), (x, cost, constraints, *_) = (
        np.random.default_rng(seed),
        compiled(name, unit),
        compiled(name),
    )
    solver = proximal.Proximal(program, ports, penalty=1 / unit, tolerance=1e-7 * unit)
    for _ in range(3):
        target, weight = 2 * rng.normal(size=SIZE), rng.uniform(0.2, 5, SIZE)
        problem = cp.Problem(cp.Minimize(cost + weight @ cp.square(x - target) / 2), constraints)
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-10)
        assert solver.step(unit * target, weight / unit) == pytest.approx(
            weight * (x.value - target), abs=5e-4
        )


def test_only_a_matrix_goes_to_the_general_solver(monkeypatch):
    monkeypatch.setattr(proximal, "GeneralBlocks", None)
    for name in set(MODELS) - {"a matrix"}:
        solver = proximal.Proximal(*compiled(name)[3:], penalty=1.0, tolerance=1e-7)
        assert np.isfinite(solver.step(np.linspace(-2, 2, SIZE), np.ones(SIZE))).all()


def test_pieces_change_nothing(monkeypatch):
    programs, ports = zip(*(compiled(name)[3:] for name in MODELS), strict=True)
    target, weight = np.sin(np.arange(SIZE * len(MODELS))), np.ones(SIZE * len(MODELS))

    def step():
        solver = proximal.Proximal(side_by_side(programs), apart(ports), penalty=1.0, tolerance=1e-8)
        return solver.step(target, weight), apart(ports)(solver.solution())

    whole = step()
    monkeypatch.setattr(pieces, "LARGEST_PIECE", 30)
    assert np.allclose(step(), whole, atol=1e-5)


def test_a_rough_step_says_so_and_an_exact_one_follows():
    rough, exact = (proximal.Proximal(*compiled("logarithms")[3:], penalty=1.0, tolerance=1e-8) for _ in "ab")
    target, weight = np.linspace(-2, 3, SIZE), np.ones(SIZE)
    rough.step(target, weight, (0.03, 1.0))
    assert rough.roughness > 1e-8
    assert rough.step(target, weight) == pytest.approx(exact.step(target, weight), abs=1e-6)
    assert rough.roughness == 0
