"""Cut a large program into pieces, so that setting up its solvers takes little memory at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.time import Indices
from p2p_cvx.solvers.blocks import independent_blocks
from p2p_cvx.solvers.program import Affine, ConicProgram

LARGEST_PIECE = 100_000
"""Variables. Each piece costs some 20 ms to set up, and its arrays should fit a processor's cache."""


class Piece(NamedTuple):
    """The places of its variables and of its ports, and what gives its program and those ports."""

    columns: Indices | slice
    ports: Indices | slice
    build: Callable[[], tuple[ConicProgram, Affine]]


def pieces(program: ConicProgram, ports: Affine, group_of: Indices | None = None) -> list[Piece]:
    """Nothing may tie two groups of variables together. The first piece gets all that has no variable."""
    if program.size <= LARGEST_PIECE:
        return [Piece(slice(None), slice(None), lambda: (program, ports))]
    if group_of is None:
        group_of = independent_blocks(program.subject_to(ports, 0.0, 0.0))
    sizes = np.bincount(group_of)
    piece_of = np.unique((np.cumsum(sizes) - sizes)[sizes > 0] // LARGEST_PIECE, return_inverse=True)[1]
    count, piece_of = piece_of.max() + 1, piece_of.astype(np.int32)[np.cumsum(sizes > 0) - 1][group_of]

    def split(piece: Indices) -> list[Indices]:
        return np.split(
            np.argsort(piece, kind="stable").astype(np.int32),
            np.cumsum(np.bincount(piece, minlength=count))[:-1],
        )

    def of_rows(matrix: sp.csr_array, starts: Indices) -> Indices:
        piece, has_entries = np.zeros(len(starts) - 1, np.int32), np.diff(starts) > 0
        piece[has_entries] = piece_of[matrix.indices[starts[:-1][has_entries]]]
        return piece

    cone_starts, conic = np.cumsum([0, *(cone.rows for cone in program.cones)]), program.conic.matrix
    of_cone = of_rows(conic, conic.indptr[cone_starts])
    columns, own_ports = split(piece_of), split(of_rows(ports.matrix, ports.matrix.indptr))
    rows, cones = split(of_rows(program.rows, program.rows.indptr)), split(of_cone)
    places = zip(columns, own_ports, rows, cones, split(of_cone[program.cone_of_row]), strict=True)
    return [Piece(own[0], own[1], partial(_taken, program, ports, *own)) for own in places]


def _taken(
    program: ConicProgram,
    ports: Affine,
    columns: Indices,
    own: Indices,
    rows: Indices,
    cones: Indices,
    conic: Indices,
) -> tuple[ConicProgram, Affine]:
    """Picking rows takes time only for the entries picked, which picking columns does not."""
    place = np.empty(program.size, np.int32)
    place[columns] = np.arange(len(columns))

    def narrowed(matrix: sp.csr_array) -> sp.csr_array:
        return sp.csr_array(
            (matrix.data, place[matrix.indices], matrix.indptr), (matrix.shape[0], len(columns))
        )

    piece = ConicProgram(
        narrowed(program.quadratic[columns]),
        program.linear[columns],
        0.0,
        narrowed(program.rows[rows]),
        program.lower[rows],
        program.upper[rows],
        Affine(narrowed(program.conic.matrix[conic]), program.conic.offset[conic]),
        tuple(program.cones[cone] for cone in cones.tolist()),
    )
    return piece, Affine(narrowed(ports.matrix[own]), ports.offset[own])
