"""Cutting the rays that are due into work units."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from raytrace_vf.estimation.tally import Tally
from raytrace_vf.tracing.work import WorkUnit


def plan_units(
    tally: Tally, targets: np.ndarray, seed: int, unit_rays: Callable[[], int]
) -> Iterator[WorkUnit]:
    """Return the work units that bring the tally's rays up to ``targets``."""
    # A unit of few blocks has few rows to count them in.
    order = np.arange(len(targets)) if tally.blocks is None else tally.blocks.argsort(kind="stable")
    like = WorkUnit(seed, np.zeros(0, np.int32), tally.replicates, 0, 1, tally.layers == 1)
    return units_between(tally.rays, targets, order, like, unit_rays)


def units_between(
    rays: np.ndarray,
    targets: np.ndarray,
    order: np.ndarray,
    like: WorkUnit,
    unit_rays: Callable[[], int],
) -> Iterator[WorkUnit]:
    """Yield units that bring each patch to its target, each patch's in the order of its rays.

    The size of a unit follows the devices, which may come and go.
    """
    replicates = like.replicates
    done, ends = rays // replicates, targets // replicates
    while (waiting := order[(done < ends)[order]]).size:
        first = int(done[waiting].min())
        waiting = waiting[done[waiting] == first]
        # A run of points is a power of two, and starts at a multiple of its own length.
        longest = min(first & -first or 2**62, unit_rays() // replicates)
        counts = np.minimum(1 << np.frexp(ends[waiting] - first)[1].astype(np.int64) - 1, longest)
        present = int(np.bitwise_or.reduce(counts))
        for count in (1 << bit for bit in range(present.bit_length()) if present >> bit & 1):
            patches = waiting[counts == count].astype(np.int32)
            while len(patches):
                taken, patches = np.split(patches, [max(unit_rays() // (replicates * count), 1)])
                yield replace(like, patches=taken, first=first, count=count)
        done[waiting] += counts
