"""Which rays to trace next."""

from collections.abc import Iterator

import numpy as np

from raytrace_vf.estimation.tally import Tally
from raytrace_vf.tracing.work import WorkUnit

LEAST_PATCH_RAYS = 256


def power_of_two_above(values: np.ndarray | float) -> np.ndarray:
    """Sobol points are most even in runs of these lengths."""
    return 1 << np.ceil(np.log2(np.maximum(values, 1)) - 1e-12).astype(np.int64)


def plan_units(tally: Tally, targets: np.ndarray, seed: int, unit_rays: int) -> Iterator[WorkUnit]:
    """Units that bring each patch to its target, each patch's in the order of their rays."""
    replicates = tally.replicates
    done, ends = tally.rays // replicates, targets // replicates
    while (waiting := np.flatnonzero(done < ends)).size:
        first = int(done[waiting].min())
        waiting = waiting[done[waiting] == first]
        # A block starts at a multiple of its own length.
        counts = np.minimum(
            ends[waiting] - first, min(first & -first or 2**62, unit_rays // replicates)
        )
        for count in map(int, np.unique(counts)):
            patches = waiting[counts == count].astype(np.int32)
            size = unit_rays // (replicates * count)
            for start in range(0, len(patches), size):
                yield WorkUnit(
                    seed, patches[start : start + size], replicates, first, count, tally.pooled
                )
        done[waiting] += counts
