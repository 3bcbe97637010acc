"""Arithmetic on the stored entries of a large sparse matrix, with small temporaries."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

_CHUNK = 1 << 14  # so that the temporaries stay in the cache


class Entries(NamedTuple):
    """The entries of some consecutive rows."""

    place: slice
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def entries_of(matrix: csr_array) -> Iterator[Entries]:
    starts = matrix.indptr
    cuts = np.unique(np.searchsorted(starts, np.r_[0 : matrix.nnz : _CHUNK, matrix.nnz]))
    for first, end in itertools.pairwise(cuts):
        place = slice(starts[first], starts[end])
        rows = np.repeat(np.arange(first, end), np.diff(starts[first : end + 1]))
        yield Entries(place, rows, matrix.indices[place].astype(np.intp), matrix.data[place])


def with_values(matrix: csr_array, values: np.ndarray) -> csr_array:
    """A matrix that shares the other's pattern."""
    return csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def mapped(
    matrix: csr_array, compute: Callable[[Entries], np.ndarray], dtype: Any = float
) -> csr_array:
    values = np.empty(matrix.nnz, dtype)
    for entries in entries_of(matrix):
        values[entries.place] = compute(entries)
    return with_values(matrix, values)


def row_sums(
    matrix: csr_array, entries: Entries, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that have any of these entries, and the sum of ``values`` in each."""
    rows = np.arange(entries.rows[0], entries.rows[-1] + 1)
    rows = rows[matrix.indptr[rows + 1] > matrix.indptr[rows]]
    return rows, np.add.reduceat(values, matrix.indptr[rows] - entries.place.start)
