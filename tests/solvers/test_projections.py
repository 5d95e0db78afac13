"""The cones' projections, against the conditions that define one, and against finite differences."""

import numpy as np
import pytest
from numba import njit

from p2p_cvx.solvers import projections
from p2p_cvx.solvers.projections import DERIVATIVE, EXPONENTIAL, POWER, RECORD, SECOND_ORDER

CONES = [(SECOND_ORDER, 0.0), (EXPONENTIAL, 0.0), (POWER, 0.5), (POWER, 0.05), (POWER, 0.625), (POWER, 0.9)]


@njit
def project_all(kind, power, points):
    out = np.zeros((len(points), RECORD))
    for c in range(len(points)):
        projections.project(kind, power, points[c, 0], points[c, 1], points[c, 2], out, c)
    return out


def rays(kind, power):
    """Unit vectors that span the cone, and those that span its polar."""
    t = np.sinh(np.linspace(-5, 5, 4001))
    one = np.ones_like(t)
    if kind == SECOND_ORDER:
        circle = np.cos(np.arcsinh(t)), np.sin(np.arcsinh(t))
        both = np.array([one, *circle]), np.array([-one, *circle])
    elif kind == EXPONENTIAL:
        both = np.array([t, one, np.exp(t)]), np.array([one, 1 - t, -np.exp(-t)])
    else:
        x, y = np.exp(t * (1 - power)), np.exp(-t * power)
        sides = [
            (np.array([x, y, s * one]), np.array([-power / x, (power - 1) / y, s * one])) for s in (1, -1)
        ]
        both = map(np.hstack, zip(*sides, strict=True))
    return [each / np.linalg.norm(each, axis=0) for each in both]


@pytest.mark.parametrize(("kind", "power"), CONES)
def test_a_point_splits_into_orthogonal_parts_in_the_cone_and_its_polar(kind, power):
    rng, (inside, polar) = np.random.default_rng(kind), rays(kind, power)
    wild = rng.normal(size=(3000, 3)) * 10 ** rng.uniform(-5, 0, (3000, 3)) * (rng.random((3000, 3)) > 0.1)
    near = (inside + polar * 10 ** rng.uniform(-12, 0, inside.shape[1])).T[::4]
    points = np.vstack([wild, near])
    size, excess = np.linalg.norm(points, axis=1), project_all(kind, power, points)[:, :3]
    assert np.all((excess @ inside).max(axis=1) <= 1e-11 * size)
    assert np.all(((points - excess) @ polar).max(axis=1) <= 1e-11 * size)
    assert np.all(np.abs(np.sum(excess * (points - excess), axis=1)) <= 1e-11 * size**2)


@pytest.mark.parametrize(("kind", "power"), CONES)
def test_the_derivative_agrees_with_finite_differences(kind, power):
    points = np.random.default_rng(kind).normal(size=(500, 3))
    derivative = project_all(kind, power, points)[:, DERIVATIVE : DERIVATIVE + 9].reshape(-1, 3, 3)
    for axis, nudge in enumerate(1e-6 * np.eye(3)):
        above, below = (project_all(kind, power, points + sign * nudge)[:, :3] for sign in (1, -1))
        assert np.allclose((above - below) / 2e-6, derivative[:, axis], atol=1e-5)
