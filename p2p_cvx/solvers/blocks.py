"""Lay a program out as independent, scaled blocks for the Newton kernel."""

from __future__ import annotations

from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.block_arrays import Blocks, Cones, Intervals
from p2p_cvx.solvers.compiled import Sparse
from p2p_cvx.solvers.program import Affine, Cone, ConicProgram, at_each_step, summing
from p2p_cvx.solvers.small_cones import KINDS


def independent_blocks(program: ConicProgram) -> Indices:
    """For each variable, the number of the independent program that it belongs to."""
    cones = summing(program.cone_of_row, len(program.cones)) @ abs(program.conic.matrix)
    ties = sp.vstack([program.quadratic, program.rows, cones], format="csr")
    # Tying each entry to the first of its row connects just what the row does.
    first = ties.indices[np.repeat(ties.indptr[:-1], np.diff(ties.indptr))]
    graph = sp.csr_array((np.ones(ties.nnz, bool), (first, ties.indices)), (program.size, program.size))
    return connected_components(graph + (program.quadratic != 0), directed=False)[1]


def lay_out(program: ConicProgram, port_of_row: Indices) -> tuple[Blocks, Cones | None, Indices]:
    """The blocks of a program with small cones and no empty rows, and the order of its variables in them."""
    block_of = independent_blocks(program)
    count, variables = int(block_of.max(initial=-1)) + 1, np.argsort(block_of, kind="stable")
    is_bound = (np.diff(program.rows.indptr) == 1) & (port_of_row < 0)
    least, most = program.bounds_from(np.flatnonzero(is_bound))
    row_order, row_block = _by_block(np.flatnonzero(~is_bound), program.rows, 1, block_of)
    cone_order, cone_block = _by_block(np.arange(len(program.cones)), program.conic.matrix, 3, block_of)
    quadratic, rows = program.quadratic[variables][:, variables], program.rows[row_order][:, variables]
    conic = program.conic[at_each_step(cone_order, 3)]
    conic, block_of = Affine(conic.matrix[:, variables], conic.offset), block_of[variables]

    wide, pairs = np.flatnonzero(np.diff(rows.indptr) > 1), _pairs(conic.matrix)
    node_block = np.concatenate([block_of, row_block[wide]])
    node_of, coupling, factor = _eliminate(quadratic, rows[wide], pairs, node_block)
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
        quadratic=_arrays(quadratic - sp.diags_array(quadratic.diagonal())),
        curvature=quadratic.diagonal(),
        linear=program.linear[variables],
        bounds=_intervals(least[variables], most[variables]),
        rows=_arrays(rows),
        limits=_intervals(program.lower[row_order], program.upper[row_order]),
        soft_penalty=np.zeros(len(row_order)),
        coupling=_arrays(coupling),
        factor=_arrays(factor),
        factor_rows=_arrays(places.tocsr()),
        inverse_pivot=np.zeros(len(node_block)),
        factored_penalty=np.zeros(count),
        x=np.zeros(program.size),
    )
    if not (cones := [program.cones[k] for k in cone_order.tolist()]):
        return blocks, None, variables
    return blocks, _cones(_starts(cone_block, count), cones, conic, node_of[pairs], coupling), variables


def _by_block(
    items: Indices, matrix: sp.csr_array, height: int, block_of: Indices
) -> tuple[Indices, Indices]:
    """These items in the order of their blocks, and those blocks. Each has `height` rows of the matrix."""
    block = block_of[matrix.indices[matrix.indptr[height * items]]]
    order = np.argsort(block, kind="stable")
    return items[order], block[order]


def _intervals(lower: Array, upper: Array) -> Intervals:
    return Intervals(lower, upper, np.zeros(len(lower)), np.zeros(len(lower), dtype=bool))


def _pairs(conic: sp.csr_array) -> Indices:
    """In two rows, the variables of each entry of a cone with each entry of the same cone."""
    starts = conic.indptr[::3]
    counts = np.diff(starts)
    cone = np.repeat(np.arange(len(counts)), counts**2)
    within = np.arange(len(cone)) - (np.cumsum(counts**2) - counts**2)[cone]
    return np.asarray(conic.indices[starts[cone] + np.divmod(within, counts[cone])])


def _cones(
    firsts: Indices, cones: list[Cone], conic: Affine, pairs: Indices, coupling: sp.csc_array
) -> Cones:
    """`pairs` are given by their nodes."""
    places = np.full(pairs.shape[1], -1, np.int32)
    if (above := pairs[0] < pairs[1]).any():
        numbered = sp.csc_array((np.arange(coupling.nnz), coupling.indices, coupling.indptr), coupling.shape)
        places[above] = numbered[*pairs[:, above]]
    kinds = np.array([KINDS[cone.name] for cone in cones], np.int8)
    return Cones(
        first_cone=firsts,
        kind=kinds,
        power=np.array([cone.arguments[0] if cone.arguments else 0 for cone in cones], float),
        rows=_arrays(conic.matrix),
        offset=conic.offset,
        multiplier=np.zeros(len(conic)),
        stiffening=np.ones(len(cones)),
        first_pair=np.append(0, np.cumsum(np.diff(conic.matrix.indptr[::3]) ** 2)).astype(np.uint32),
        pair_place=places,
        coupling=coupling.data.copy(),
    )


def _eliminate(
    quadratic: sp.csr_array, rows: sp.csr_array, pairs: Indices, block: Indices
) -> tuple[Indices, Any, Any]:
    """An order of elimination: each node's place in it, the matrix above its diagonal, and L's pattern."""
    size, variables, pairs = len(block), quadratic.shape[0], pairs[:, pairs[0] < pairs[1]]
    among, across = sp.triu(quadratic, k=1, format="coo"), rows.tocoo()
    i = np.concatenate([among.row, across.col, pairs[0]])
    j = np.concatenate([among.col, across.row + variables, pairs[1]])
    pattern = sp.csc_array((np.ones(len(i)), (i, j)), (size, size))
    factor, _, order = qdldl.Solver(
        pattern + (1 + len(i)) * sp.eye_array(size, format="csc"), upper=True
    ).factors()
    by_block = np.argsort(block[order], kind="stable")
    factor = _renumbered(factor.tocoo(), np.argsort(by_block))
    place = np.argsort(order[by_block])
    ends = np.minimum(place[i], place[j]), np.maximum(place[i], place[j])
    values = np.concatenate([among.data, across.data, np.zeros(pairs.shape[1])])
    return place, sp.csc_array((values, ends), (size, size)), factor


def _renumbered(matrix: Any, place: Indices) -> sp.csc_array:
    return sp.csc_array((np.ones(matrix.nnz), (place[matrix.row], place[matrix.col])), matrix.shape)


def _starts(block: Indices, count: int) -> Indices:
    return np.concatenate([[0], np.cumsum(np.bincount(block, minlength=count))]).astype(np.uint32)


def _arrays(matrix: Any) -> Sparse:
    # Unsigned indices spare the kernel a check for negative ones.
    return Sparse(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)
