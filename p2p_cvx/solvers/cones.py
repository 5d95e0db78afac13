"""Whether a point lies in one of Clarabel's cones."""

from __future__ import annotations

import numpy as np

from p2p_cvx.model.time import Array
from p2p_cvx.solvers.program import Cone

ROUNDING = 1e-9
"""Of the point's largest entry: it may be so far outside."""


def contains(cone: Cone, point: Array) -> bool:
    slack = ROUNDING * np.abs(point).max(initial=0.0)
    if cone.name == "SecondOrderConeT":
        return bool(np.linalg.norm(point[1:]) <= point[0] + slack)
    if cone.name == "PSDTriangleConeT":
        rows, columns = np.tril_indices(cone.arguments[0])
        matrix = np.zeros((cone.arguments[0],) * 2)
        matrix[rows, columns] = point / np.where(rows == columns, 1.0, np.sqrt(2))
        return bool(np.linalg.eigvalsh(matrix)[0] >= -slack)
    if cone.name == "ExponentialConeT":
        x, y, z = point + slack * np.array([-1, 1, 1])
        return bool(x <= y * np.log(z / y) if min(y, z) > 0 else not point.any())
    powers = np.array(cone.arguments[0] if cone.name == "GenPowerConeT" else [cone.arguments[0]])
    powers = powers if cone.name == "GenPowerConeT" else np.append(powers, 1 - powers)
    bases = point[:-1] + slack
    return bool(bases.min() >= 0 and abs(point[-1]) <= np.prod(bases**powers))
