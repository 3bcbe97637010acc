"""The sparse kernels, against SciPy."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from raytrace_vf.compiling.threads import Threads
from raytrace_vf.sparse.rows import Rows, stacked
from raytrace_vf.sparse.sums import DROPPED, Piece, merged, summed
from raytrace_vf.sparse.transposing import plus_transposed, transposed

THREADS = Threads(3)
# Height, further columns and entries: empty, tiny, of many tasks, and wider than one band can be.
cases = st.tuples(
    st.sampled_from([(1, 0, 0), (5, 3, 9), (70, 72, 900), (900, 5, 700_000), (70_000, 9, 5000)]),
    st.integers(0, 99),
)


def counts(size, seed):
    (height, more, entries), random = size, np.random.default_rng(seed)
    places = random.integers(height, size=entries), random.integers(height + more, size=entries)
    values = random.integers(1, 9, entries, np.uint32)
    return scipy.sparse.csr_array((values, places), (height, height + more))


def assert_equal(ours, theirs):
    assert ours.to_scipy().has_canonical_format
    assert ours.to_scipy().shape == theirs.shape
    assert abs(ours.to_scipy().astype(float) - theirs).max() < 1e-9


def adding(labels, count):
    kept = np.flatnonzero(labels != DROPPED)
    return scipy.sparse.csr_array((np.ones(len(kept)), (labels[kept], kept)), (count, len(labels)))


@given(cases)
def test_transposing(case):
    matrix = counts(*case)
    square, rows = matrix[:, : matrix.shape[0]], Rows.from_scipy(matrix)
    assert_equal(transposed(rows, rows.height, THREADS), square.T)
    assert_equal(plus_transposed(rows, THREADS), square + square.T)


@given(cases, st.sampled_from([1, 4, 300]))
def test_summing_by_groups(case, groups):
    matrix, random = counts(*case), np.random.default_rng(case[1])
    rows, columns = (random.integers(DROPPED, groups, size) for size in matrix.shape)
    weights = random.random(len(rows))
    ours = summed(
        Rows.from_scipy(matrix),
        THREADS,
        row_groups=(rows, groups),
        column_groups=(columns, groups),
        weights=weights,
    )
    expected = adding(rows, groups) @ (matrix * weights[:, None]) @ adding(columns, groups).T
    assert_equal(ours.with_values(ours.values / 1e3), expected / 1e3)


@given(cases)
def test_merging_pieces(case):
    matrices, random = [counts(case[0], case[1] + k) for k in range(3)], np.random.default_rng(0)
    height = 2 * matrices[0].shape[0]
    targets = [random.integers(height, size=height // 2) for _ in matrices]
    pieces = [Piece(Rows.from_scipy(m), each) for m, each in zip(matrices, targets, strict=True)]
    expected = sum(adding(each, height) @ m for m, each in zip(matrices, targets, strict=True))
    assert_equal(merged(pieces, height, np.uint32, THREADS), expected)


def test_a_failed_task_is_raised():
    def make(number):
        if number == 1:
            raise MemoryError
        return Rows.from_dense(np.ones((1, 2)))

    with pytest.raises(MemoryError):
        stacked(make, range(9), Rows.empty(9, 2, float, 18), THREADS)
