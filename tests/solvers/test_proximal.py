"""The proximal steps, against CVXPY's solution of the same problems."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import p2p_cvx as p2p
from p2p_cvx.solvers import general, newton_blocks, proximal
from p2p_cvx.solvers.errors import Unsolved
from p2p_cvx.solvers.program import Affine, ConicProgram, side_by_side

quick = settings(max_examples=25, derandomize=True, deadline=None)


def random_program(rng):
    """Feasible, in mixed units, with equalities, bounds, fixed variables and a singular cost."""
    size, units = 8, 10 ** rng.uniform(-1, 1, 8)
    inside, root = rng.normal(size=size), sp.random_array((2, size), density=0.4, rng=rng)
    rows = sp.vstack([sp.random_array((5, size), density=0.4, rng=rng), sp.eye_array(size)])
    room = rng.choice([0, 0.3, 2], size=(2, rows.shape[0]), p=[0.25, 0.35, 0.4])
    program = ConicProgram.free(rng.normal(size=size) * units).replace(
        quadratic=sp.csr_array((root * units).T @ (root * units))
    )
    return program.subject_to(
        Affine.linear(rows * units), rows @ inside - room[0], rows @ inside + room[1]
    ), units


@quick
@given(st.integers(0, 10**6))
def test_the_newton_kernel_is_exact(seed):
    rng = np.random.default_rng(seed)
    (first, units), (second, more_units) = random_program(rng), random_program(rng)
    program = side_by_side([first, second])
    reach = sp.random_array((4, 16), density=0.2, rng=rng) * np.concatenate([units, more_units])
    ports = Affine(sp.csr_array(reach), rng.normal(size=4))
    solver = proximal.Proximal(program, ports, penalty=1.0, tolerance=1e-8)
    for _ in range(3):
        target, weight, x = 3 * rng.normal(size=4), rng.uniform(0.1, 10, 4), cp.Variable(16)
        cost = cp.quad_form(x, cp.psd_wrap(program.quadratic)) / 2 + program.linear @ x
        pull = weight @ cp.square(ports.matrix @ x + ports.offset - target) / 2
        limits = [program.rows @ x >= program.lower, program.rows @ x <= program.upper]
        cp.Problem(cp.Minimize(cost + pull), limits).solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        assert np.allclose(solver.step(target, weight), weight * (ports(x.value) - target), atol=1e-4)


def failing(name):
    def fail(*_, **__):
        raise Unsolved(f"{name} gave up")

    return fail


def test_each_solver_stands_in_for_the_one_before(monkeypatch):
    battery = p2p.Battery(capacity_kwh=4, charge_kw=2, discharge_kw=2, quadratic_cost=0.01)
    agents = [p2p.Agent("store", [battery]), p2p.Agent("home", [p2p.Load([1, 3])])]
    market = p2p.Market(agents, p2p.Horizon(2), grid=p2p.Grid(price=[0.1, 0.4]))
    exact = p2p.clear(market, "central").potential
    monkeypatch.setattr(newton_blocks, "solve_blocks", lambda *args: args[-1].fill(-1) or 0.0)
    assert p2p.clear(market).potential == pytest.approx(exact, rel=1e-4)
    monkeypatch.setattr(general, "by_clarabel", failing("Clarabel"))
    assert p2p.clear(market).potential == pytest.approx(exact, rel=1e-4)
    monkeypatch.setattr(general, "by_osqp", failing("OSQP"))
    with pytest.raises(
        p2p.MarketError, match=f"agent '{market.agents[0].name}'.*Clarabel gave up; OSQP gave up"
    ):
        p2p.clear(market)


def test_threads_change_nothing(monkeypatch):
    market = p2p.examples.community(12)
    alone = p2p.clear(market)
    monkeypatch.setattr(newton_blocks, "VARIABLES_PER_THREAD", 100)
    monkeypatch.setattr(newton_blocks, "cores", lambda: 2)
    assert p2p.clear(market).history.mismatch_kw.equals(alone.history.mismatch_kw)
