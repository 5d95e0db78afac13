"""Anderson acceleration (type II) of a fixed-point iteration, with a safeguard."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgesv

from p2p_cvx.game.communicator import Communicator
from p2p_cvx.model.time import Array

MEMORY, LARGE = 10, 100_000
"""Above so many numbers, its time and its memory outweigh the tenth of the rounds that it saves."""
SETBACK = 1.5
"""An extrapolation is undone if the residual grows by more than this factor. A little growth is normal."""
GRAM_DAMPING, DRIFT_DAMPING = 1e-8, 1e-4
"""While the iterates only drift, residuals barely differ, and an undamped fit would leap anywhere."""
_TINY = np.finfo(float).tiny


class Anderson:
    """Mixes the last few images so that their residuals cancel. Only inner products leave a player."""

    def __init__(self, communicator: Communicator, size: int) -> None:
        self._communicator = communicator
        self.pays = bool(communicator.add(np.array([float(size)]))[0] <= LARGE)
        self._residual_steps, self._image_steps = np.empty((2, MEMORY, size * self.pays))
        self._gram, self._products = np.zeros((MEMORY, MEMORY)), np.zeros(MEMORY)
        self._identity = np.eye(MEMORY)
        self.forget()

    def forget(self) -> None:
        """Start afresh, as is needed when the iteration itself changes."""
        self._last: tuple[Array, Array, float] | None = None
        self._count = 0

    def __call__(self, image: Array, residual: Array) -> Array:
        """The next point, given this one's plain successor and its residual. Both are kept, not copied."""
        residual = residual.ravel()
        if self._last is None:
            self._last = image, residual, self._communicator.add(np.array([residual @ residual]))[0]
            return image
        last_image, last_residual, last_square = self._last
        slot, used = self._count % MEMORY, min(self._count + 1, MEMORY)
        newest = np.subtract(residual, last_residual, out=self._residual_steps[slot])
        sums = self._communicator.add(
            np.concatenate([self._residual_steps[:used] @ newest, [newest @ residual, residual @ residual]])
        )
        overlaps, square = sums[:used], sums[-1]
        if self._count and square > SETBACK**2 * last_square:
            self.forget()
            return last_image

        np.subtract(image.ravel(), last_image.ravel(), out=self._image_steps[slot])
        self._gram[slot, :used] = self._gram[:used, slot] = overlaps
        self._products[:used] += overlaps
        self._products[slot] = sums[-2]
        self._last, self._count = (image, residual, square), self._count + 1
        gram = self._gram[:used, :used]
        damping = GRAM_DAMPING * gram.trace() + DRIFT_DAMPING * square + _TINY
        shares = dgesv(gram + damping * self._identity[:used, :used], self._products[:used])[2]
        mixed = (shares @ self._image_steps[:used]).reshape(image.shape)
        return np.subtract(image, mixed, out=mixed)
