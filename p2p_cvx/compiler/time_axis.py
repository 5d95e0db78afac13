"""Which axis of a variable runs over the steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from p2p_cvx.compiler.batch import Batch
from p2p_cvx.solvers.program import Affine


class TimeAxis(NamedTuple):
    """`axis` is None if no length fits. `is_guess` if several do, and nothing tells them apart."""

    axis: int | None
    is_guess: bool = False


def time_axis(batch: Batch, values: Affine, shape: tuple[int, ...], steps: int) -> TimeAxis:
    """Of a batch's variable or output. A state may have one value more than there are steps.

    Of two axes that fit, it is the one along which the device's draws move from step to step.
    """
    fitting = [axis for length in (steps, steps + 1) for axis, size in enumerate(shape) if size == length]
    if len(fitting) < 2 or np.prod(shape) == 1:
        return TimeAxis(fitting[0] if fitting else None)
    own = abs(values.matrix[: np.prod(shape)])
    reached = [(abs(draw.matrix[:steps]) @ own.T).tocoo().coords for draw in batch.draws.values()]
    step, element = np.hstack([np.zeros((2, 0), dtype=int), *map(np.array, reached)])
    place = np.unravel_index(element, shape)
    following = [k for k in fitting if np.isin(place[k] - step, (0, shape[k] - steps)).all()]
    return TimeAxis(following[0]) if len(following) == 1 else TimeAxis(fitting[0], is_guess=True)
