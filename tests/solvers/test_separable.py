"""The closed form for variables that only a port ties together, against the Newton kernel."""

import numpy as np
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from p2p_cvx.solvers.blocks import independent_blocks
from p2p_cvx.solvers.program import Affine, ConicProgram, stacked, summing
from p2p_cvx.solvers.proximal import Proximal
from p2p_cvx.solvers.separable import Separable

PORTS, EACH = 6, 4


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_it_equals_the_newton_kernel(seed):
    rng, size = np.random.default_rng(seed), PORTS * EACH
    every, curvature = Affine.linear(sp.eye_array(size)), rng.choice([0, 0.1, 2], size)
    most = np.where(curvature > 0, rng.choice([1, np.inf], size), rng.uniform(0.1, 3, size))
    program = ConicProgram.free(rng.normal(size=size), curvature).subject_to(every, -rng.random(size), most)
    balances = Affine(
        summing(np.arange(size) // EACH, PORTS, rng.choice([-1, 1, 0.5], size)), rng.random(PORTS)
    )
    ports = stacked([balances, every[np.arange(0, size, 2 * EACH)]])
    is_soft = np.ones(len(ports), bool)
    assert Separable(
        program, ports, independent_blocks(program.subject_to(ports, 0, 0)), is_soft
    ).is_solved.all()

    closed, newton = (
        Proximal(program, ports, penalty=1.0, tolerance=1e-9, is_soft=s) for s in (is_soft, None)
    )
    for reach in 0.1, 10, 1:
        target, weight = reach * rng.normal(size=len(ports)), 10 ** rng.uniform(-1, 1, len(ports))
        assert closed.step(target, weight) == approx(newton.step(target, weight), abs=1e-5)
        assert closed.solution() == approx(newton.solution(), abs=1e-4)
