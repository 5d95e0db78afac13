"""Load the methods' machine code before any clock starts."""

from functools import cache

import numpy as np
import scipy.sparse as sp

from p2p_cvx.algorithms.adaptive_penalties import add_moves, stretch
from p2p_cvx.algorithms.admm import reflect, steps_3_and_4
from p2p_cvx.game.kernels import add_step_sizes, agree_trades, move_ports
from p2p_cvx.game.pool_step import clear_pools
from p2p_cvx.solvers.program import Affine, ConicProgram
from p2p_cvx.solvers.proximal import Proximal


@cache
def load_kernels() -> None:
    """Call each kernel once. Numba compiles it if this installation has not yet. Cones wait until needed."""
    one, first, sums = np.ones((1, 1)), np.zeros(1, dtype=int), np.ones((1, 2, 1))
    store = ConicProgram.free(np.zeros(3)).subject_to(
        Affine.linear(np.vstack([[-1, 1, 1], np.eye(3)])), 0.0, np.array([0, 1, 1, 1])
    )
    for program, is_soft in (store, None), (store, one[0] > 0), (ConicProgram.free(np.zeros(1)), one[0] > 0):
        port = Affine.linear(sp.csr_array([[1.0, -1.0, 0.0][: program.size]]))
        Proximal(program, port, penalty=1.0, tolerance=1.0, is_soft=is_soft).step(one[0], one[0])
    add_step_sizes(one, first, one[0], one.copy())
    move_ports(one, one, first, one[0], one, one.copy())
    agree_trades(one, one, first, one, (one,) * 4, one.copy())
    clear_pools(np.arange(2), first, one, one, one, one, one, one, one[:0], one.copy())
    add_moves((one, one), (one, one), np.ones(2), one[0], one, one > 0, one[0], first, sums)
    stretch(one.copy(), sums, first, first, np.ones(3))
    reflect(one, one, one.copy())
    steps_3_and_4(one.copy(), one, one, one, one.copy(), np.ones(1))
