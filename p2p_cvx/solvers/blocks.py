"""Lay a quadratic program out as independent, scaled blocks for the Newton kernel."""

from __future__ import annotations

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.compiled import Sparse
from p2p_cvx.solvers.newton import Blocks
from p2p_cvx.solvers.program import ConicProgram, summing

SWEEPS, SETTLED = 4, 0.5  # scaling needs only the right order of size, which the first sweeps find


def independent_blocks(program: ConicProgram) -> Indices:
    """For each variable, the number of the independent program that it belongs to."""
    cones = summing(program.cone_of_row, len(program.cones)) @ abs(program.conic.matrix)
    ties = sp.vstack([program.quadratic, program.rows, cones], format="csr")
    # Tying each entry to the first of its row connects just what the row does.
    first = ties.indices[np.repeat(ties.indptr[:-1], np.diff(ties.indptr))]
    graph = sp.csr_array((np.ones(ties.nnz, bool), (first, ties.indices)), (program.size, program.size))
    return connected_components(graph + (program.quadratic != 0), directed=False)[1]


def equilibrate(rows: sp.csr_array, anchored: Any) -> tuple[Array, Array]:
    """Factors on the rows and on the variables that bring the largest entries near 1.

    The `anchored` rows keep their units, and so set those of the rest.
    """
    counts = np.diff(rows.indptr)
    row_of, sizes = np.repeat(np.arange(len(counts)), counts), np.abs(rows.data)
    telling = ((counts > 1) | anchored)[row_of]  # a bound says nothing of its variable's unit
    by_row, by_column = np.ones(rows.shape[0]), np.ones(rows.shape[1])
    for _ in range(SWEEPS):
        largest = np.zeros(rows.shape[1])
        np.maximum.at(largest, rows.indices, sizes * telling * by_row[row_of])
        by_column = 1 / np.where(largest > 0, largest, 1.0)
        largest = np.maximum.reduceat(sizes * by_column[rows.indices], rows.indptr[:-1])
        settled, by_row = by_row, np.where(anchored, 1.0, 1 / largest)
        if np.allclose(settled[counts > 1], by_row[counts > 1], rtol=SETTLED):
            break
    return by_row, by_column


def lay_out(program: ConicProgram, block_of: Indices, port_of_row: Indices) -> tuple[Blocks, Indices]:
    """The blocks of a program without empty rows, and the order of its variables in them."""
    count = int(block_of.max(initial=-1)) + 1
    row_block = block_of[program.rows.indices[program.rows.indptr[:-1]]]
    variables, row_order = np.argsort(block_of, kind="stable"), np.argsort(row_block, kind="stable")
    quadratic, rows = program.quadratic[variables][:, variables], program.rows[row_order][:, variables]
    block_of, row_block = block_of[variables], row_block[row_order]

    wide = np.flatnonzero(np.diff(rows.indptr) > 1)
    node_block = np.concatenate([block_of, row_block[wide]])
    node_of, coupling, factor = _eliminate(quadratic, rows[wide], node_block)
    row_node = np.full(len(row_order), -1, np.int32)
    row_node[wide] = node_of[program.size :]
    places = sp.csc_array(
        (np.arange(factor.nnz, dtype=np.uint32), factor.indices, factor.indptr), factor.shape
    )
    blocks = Blocks(
        first_variable=_starts(block_of, count),
        first_row=_starts(row_block, count),
        first_node=_starts(node_block, count),
        variable_node=node_of[: program.size].astype(np.uint32),
        row_port=port_of_row[row_order].clip(min=-1).astype(np.int32),
        row_node=row_node,
        quadratic=_arrays(quadratic),
        curvature=quadratic.diagonal(),
        linear=program.linear[variables],
        rows=_arrays(rows),
        lower=program.lower[row_order],
        upper=program.upper[row_order],
        soft_penalty=np.zeros(len(row_order)),
        coupling=_arrays(coupling),
        factor=_arrays(factor),
        factor_rows=_arrays(places.tocsr()),
        inverse_pivot=np.zeros(len(node_block)),
        factored_side=np.zeros(len(row_order), np.int8),
        factored_penalty=np.zeros(count),
        x=np.zeros(program.size),
        multiplier=np.zeros(len(row_order)),
    )
    return blocks, variables


def _eliminate(quadratic: sp.csr_array, rows: sp.csr_array, block: Indices) -> tuple[Indices, Any, Any]:
    """A sparse order for the Newton matrix, by block: each node's place, the matrix, and L's pattern."""
    size, variables = len(block), quadratic.shape[0]
    among, across = sp.triu(quadratic, k=1, format="coo"), rows.tocoo()
    i, j = np.concatenate([among.row, across.col]), np.concatenate([among.col, across.row + variables])
    pattern = sp.csc_array((np.ones(len(i)), (i, j)), (size, size)) + size * sp.eye_array(size, format="csc")
    factor, _, order = qdldl.Solver(pattern, upper=True).factors()
    by_block = np.argsort(block[order], kind="stable")
    factor = _renumbered(factor.tocoo(), np.argsort(by_block))
    place = np.argsort(order[by_block])
    ends = np.minimum(place[i], place[j]), np.maximum(place[i], place[j])
    return place, sp.csc_array((np.concatenate([among.data, across.data]), ends), (size, size)), factor


def _renumbered(matrix: Any, place: Indices) -> sp.csc_array:
    return sp.csc_array((np.ones(matrix.nnz), (place[matrix.row], place[matrix.col])), matrix.shape)


def _starts(block: Indices, count: int) -> Indices:
    return np.concatenate([[0], np.cumsum(np.bincount(block, minlength=count))]).astype(np.uint32)


def _arrays(matrix: Any) -> Sparse:
    # Unsigned indices spare the kernel a check for negative ones.
    return Sparse(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)
