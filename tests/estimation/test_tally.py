import numpy as np

from raytrace_vf.compiling.threads import Threads
from raytrace_vf.estimation.tally import Tally, pooled
from raytrace_vf.sparse.rows import Rows
from raytrace_vf.sparse.sums import Piece
from raytrace_vf.tracing.work import WorkUnit


def test_counts_widen_before_they_overflow():
    tally, count = Tally.empty(2, np.zeros(2, np.int32), Threads(1)), 2**26
    for first in range(0, 40 * count, count):
        unit = WorkUnit(0, np.arange(2, dtype=np.int32), 32, first, count, pooled=True)
        by_patch = np.eye(2, 6, dtype=np.uint32) * np.uint32(32 * count)
        by_block = np.tile(np.array([2 * count, 0, 0, 0], np.uint32), (32, 1))
        plans = zip((by_patch, by_block), unit.row_plans(tally.blocks), strict=True)
        tally.add(unit, [Piece(Rows.from_dense(hits), plan.targets) for hits, plan in plans])
        counts = tally.counts()
    assert counts.hits.values.tolist() == counts.rays.tolist() == [40 * 32 * count] * 2
    assert counts.block_hits.values.tolist() == [80 * count] * 32
    assert (
        pooled(counts.block_hits, counts.rays.sum(keepdims=True), Threads(1)).at(0, 0)
        == 80 * 32 * count
    )
