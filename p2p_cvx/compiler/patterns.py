"""Fill in the matrices that a tensor gives, for many sets of parameters at once."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from p2p_cvx.model.time import Array, Indices
from p2p_cvx.solvers.program import Affine


class Pattern:
    """Some maps, each made of rows that a tensor gives. Where their entries lie is worked out once.

    The tensor has a row for each entry of a matrix with `size` columns, column by column, with its offset
    last. `signs` has a factor for each of that matrix's rows.
    """

    def __init__(self, tensor: sp.coo_array, size: int, signs: Array, maps: Sequence[Indices]) -> None:
        rows, place = np.concatenate(maps), np.full(max(len(signs), 1), -1)
        place[rows] = np.arange(len(rows))
        column, row = np.divmod(tensor.row.astype(np.int64), len(place))
        data, row = tensor.data * signs[row], place[row]
        inside, offset = (row >= 0) & (column < size), (row >= 0) & (column == size)
        entries, entry = np.unique(row[inside] * size + column[inside], return_inverse=True)
        self._size, self._firsts = size, np.cumsum([0, *map(len, maps)]).tolist()
        self._columns = (entries % max(size, 1)).astype(np.int32)
        self._starts = np.searchsorted(entries, size * np.arange(len(rows) + 1)).astype(np.int32)
        places = (
            np.append(entry, len(entries) + row[offset]),
            np.append(tensor.col[inside], tensor.col[offset]),
        )
        shape = len(entries) + len(rows), tensor.shape[1]
        self._values = sp.csr_array((np.append(data[inside], data[offset]), places), shape)

    def copies(self, vectors: Array) -> list[Affine]:
        """The block-diagonal maps, with a block for each column of `vectors`."""
        values = (self._values @ vectors).T
        return [self._map(values, first, end) for first, end in pairwise(self._firsts)]

    def _map(self, values: Array, first: int, end: int) -> Affine:
        count, size, (low, high) = len(values), self._size, self._starts[[first, end]]
        copy = np.arange(count, dtype=np.int32)[:, None]
        columns = (size * copy + self._columns[low:high]).ravel()
        starts = np.append(
            ((high - low) * copy + self._starts[first:end] - low).ravel(), (high - low) * np.int32(count)
        )
        matrix = sp.csr_array(
            (values[:, low:high].flatten(), columns, starts), (count * (end - first), count * size)
        )
        matrix.eliminate_zeros()
        return Affine(matrix, values[:, len(self._columns) + first : len(self._columns) + end].flatten())


def symmetric(tensor: sp.coo_array, size: int) -> sp.coo_array:
    """The tensor of a square matrix's symmetric part."""
    column, row = np.divmod(tensor.row.astype(np.int64), size)
    places = np.append(tensor.row, row * size + column), np.tile(tensor.col, 2)
    return sp.coo_array((np.tile(tensor.data / 2, 2), places), tensor.shape)
