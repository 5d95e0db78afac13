"""Reactive power from an inverter."""

from dataclasses import replace
from math import cos, pi, sin

import cvxpy as cp

from p2p_cvx.model.device import ELECTRICITY, REACTIVE, Model
from p2p_cvx.model.time import Horizon

SIDES = 16


def behind_inverter(model: Model, kva: float | None, time: Horizon, *, supplies_only: bool = False) -> Model:
    """The model with a free reactive draw q, and its active draw p held with it to p² + q² ≤ kva².

    The circle is replaced by an inscribed polygon, so that the model stays linear. That allows the whole
    rating in p alone or q alone, and at least 98% of it in between.
    """
    if kva is None:
        return model
    active = model.draws[ELECTRICITY]
    reactive = cp.Variable(time.steps, name="reactive_kvar")
    normals = [(2 * side + 1) * pi / SIDES for side in range(SIDES)]
    faces = [
        cos(angle) * active + sin(angle) * reactive <= cos(pi / SIDES) * kva
        for angle in normals
        if cos(angle) < 0 or not supplies_only
    ]
    return replace(model, constraints=[*model.constraints, *faces], draws={**model.draws, REACTIVE: reactive})
