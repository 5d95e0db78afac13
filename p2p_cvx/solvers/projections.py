"""How far a point of three entries lies outside a cone, and how that changes as the point moves.

Each function writes the *excess*, the point less its projection on the cone, and the excess's derivative.
On a curved face with the unit normal n, the excess is its length times n, and the derivative is

    n nᵀ + k · a aᵀ / (1 + k · |a|²),

where a lies along the face, across its rays, and k · |a|² is the face's curvature times the distance.
"""

from __future__ import annotations

from math import exp, hypot, log, sqrt

from p2p_cvx.model.time import Array
from p2p_cvx.solvers.compiled import helper, routine

SECOND_ORDER, EXPONENTIAL, POWER = 0, 1, 2
EXCESS, DERIVATIVE, BEND, RECORD = 0, 3, 12, 13
"""Places in a cone's record. The derivative has nine entries. `BEND` is its size along a curved face."""
STEEPEST = 60.0
"""Beyond an exponent of this size, a curved face is a flat one to all digits."""
ROOT_STEPS, ROOT_TOLERANCE = 80, 1e-9
"""Newton's method squares the last error. Bisection alone would exhaust a float in so many steps."""


@routine
def project(kind: int, power: float, x: float, y: float, z: float, out: Array, c: int) -> None:
    """Fill in row c of `out`."""
    if kind == SECOND_ORDER:
        _second_order(x, y, z, out, c)
    elif kind == EXPONENTIAL:
        _exponential(x, y, z, out, c)
    else:
        _power(power, x, y, z, out, c)


@helper
def _second_order(x: float, y: float, z: float, out: Array, c: int) -> None:
    """‖(y, z)‖ ≤ x."""
    norm = sqrt(y * y + z * z)
    if norm <= abs(x):
        _flat(x, y, z, x < 0, x < 0, x < 0, out, c)
    else:
        _curved(x, y, z, -norm, y, z, 0.0, -z / norm, y / norm, norm - x, norm + x, out, c)


@helper
def _exponential(x: float, y: float, z: float, out: Array, c: int) -> None:
    """y · exp(x / y) ≤ z.

    The projection lies on the ray (ρ, 1, exp ρ), and ρ is the root of a rising function. See Friberg,
    "Projection onto the exponential cone: a univariate root-finding problem" (2023).
    """
    low, high = 1 - y / x if x > 0 else -STEEPEST, x / y if y > 0 else STEEPEST
    if y > 0 and z > 0 and high <= log(z / y):
        return _flat(x, y, z, False, False, False, out, c)
    if x > 0 and z < 0 and -low <= log(-z / x):
        return _flat(x, y, z, True, True, True, out, c)
    if x <= 0 and y <= 0:
        return _flat(x, y, z, False, True, z < 0, out, c)
    if low >= STEEPEST or high <= -STEEPEST:
        return _flat(x, y, z, x > 0, x > 0, z < 0, out, c)
    low, high = max(low, -STEEPEST), min(high, STEEPEST)
    rho = max(low, min(high, log(z / y) + 1)) if y > 0 and z > 0 else min(max(0.0, low), high)
    for _ in range(ROOT_STEPS):
        rising, along, away = exp(rho), (rho - 1) * x + y, x - rho * y
        value = along * rising - away / rising - z * (rho * rho - rho + 1)
        slope = (along + x) * rising + (away + y) / rising - z * (2 * rho - 1)
        low, high = (rho, high) if value < 0 else (low, rho)
        step = -value / slope
        if abs(step) <= ROOT_TOLERANCE:
            rho += step
            break
        # Far from the root the function is all but exponential, and Newton's steps would be of length 1.
        is_sound = low < rho + step < high and (abs(step) < 0.5 or high - low < 4)
        rho = rho + step if is_sound else (low + high) / 2
    along, away = (rho - 1) * x + y, x - rho * y
    return _curved(x, y, z, 1.0, 1 - rho, -exp(-rho), 1.0, -rho, 0.0, away, along, out, c)


@helper
def _power(alpha: float, x: float, y: float, z: float, out: Array, c: int) -> None:
    """|z| ≤ x^α · y^(1−α).

    The projection keeps the part r of |z|, which fixes its other two entries. See Hien, "Differential
    properties of Euclidean projection onto power cone" (2015). The unknown here is log(r / (|z| − r)).
    """
    beta, size, guess = 1 - alpha, abs(z), 0.0
    if x > 0 and y > 0:
        most = exp(alpha * log(x) + beta * log(y))
        if size <= most:
            return _flat(x, y, z, False, False, False, out, c)
        lost = (size - most) / (1 + (alpha * most / x) ** 2 + (beta * most / y) ** 2)
        guess = min(max(log((size - lost) / lost), -STEEPEST), STEEPEST)
    elif x < 0 and y < 0 and size <= exp(alpha * log(-x / alpha) + beta * log(-y / beta)):
        return _flat(x, y, z, True, True, True, out, c)
    elif size <= exp(-STEEPEST) * hypot(x, y):
        return _flat(x, y, z, x < 0, y < 0, (alpha if x <= 0 else beta) > 0.5, out, c)
    low, high, is_found = -2 * STEEPEST, 2 * STEEPEST, False
    for _ in range(ROOT_STEPS):
        odds = exp(guess)
        lost = size / (1 + odds)
        kept = lost * odds
        first, first_slope = _lifted(x, alpha * kept * lost)
        second, second_slope = _lifted(y, beta * kept * lost)
        if is_found:
            break
        value = alpha * log(first / kept) + beta * log(second / kept)
        slope = ((alpha * first_slope + beta * second_slope) * (lost - kept) - lost) / size
        low, high = (guess, high) if value > 0 else (low, guess)
        step = -value / slope
        # Where little is lost, rounding leaves no digits of it to find.
        is_found = abs(step) <= ROOT_TOLERANCE or abs(value) <= ROOT_TOLERANCE**2 * 1e3
        if low <= guess + step <= high:
            guess += step
        elif not is_found:
            guess = (low + high) / 2
    nx, ny, nz = -alpha * kept * second, -beta * kept * first, z / size * first * second
    return _curved(
        x, y, z, nx, ny, nz, second, -first, 0.0, alpha * beta * kept * lost, (first * second) ** 2, out, c
    )


@helper
def _lifted(start: float, product: float) -> tuple[float, float]:
    """The positive v with v · (v − start) = product, and the slope of log v against log product."""
    root = sqrt(start * start + 4 * product)
    value = (start + root) / 2 if start > 0 else 2 * product / (root - start)
    return value, product / (root * value)


@helper
def _flat(x: float, y: float, z: float, in_x: bool, in_y: bool, in_z: bool, out: Array, c: int) -> None:
    """The projection sets some entries to zero."""
    for k in range(RECORD):
        out[c, k] = 0.0
    out[c, EXCESS], out[c, EXCESS + 1], out[c, EXCESS + 2] = in_x * x, in_y * y, in_z * z
    out[c, DERIVATIVE], out[c, DERIVATIVE + 4], out[c, DERIVATIVE + 8] = in_x, in_y, in_z


@helper
def _curved(
    x: float,
    y: float,
    z: float,
    nx: float,
    ny: float,
    nz: float,
    ax: float,
    ay: float,
    az: float,
    above: float,
    below: float,
    out: Array,
    c: int,
) -> None:
    """n may have any length, a may also have a part along n, and k is `above` / `below`."""
    shrink = 1 / sqrt(nx * nx + ny * ny + nz * nz)
    normal = nx * shrink, ny * shrink, nz * shrink
    distance = max(x * normal[0] + y * normal[1] + z * normal[2], 0.0)
    across = ax * normal[0] + ay * normal[1] + az * normal[2]
    along = ax - across * normal[0], ay - across * normal[1], az - across * normal[2]
    square = along[0] ** 2 + along[1] ** 2 + along[2] ** 2
    factor = above / (max(below, 0.0) + above * square) if above > 0 and square > 0 else 0.0
    out[c, BEND] = factor * square
    for i in range(3):
        out[c, EXCESS + i] = distance * normal[i]
        for j in range(3):
            out[c, DERIVATIVE + 3 * i + j] = normal[i] * normal[j] + factor * along[i] * along[j]
