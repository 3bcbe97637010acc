"""Integer hit counts: all that a run knows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from raytrace_vf.tracing.work import Columns, WorkUnit

# Up to this many patches, each replicate is counted apart and their scatter gives the errors.
# Beyond it they are pooled, which saves memory, and most pairs have too few hits to gain by it.
MOST_REPLICATED_PATCHES = 1024


@dataclass(frozen=True, eq=False)
class Tally:
    """``counts`` has `layers` rows for each patch, and the columns of `Columns`."""

    counts: csr_array
    rays: np.ndarray

    @classmethod
    def empty(cls, patches: int) -> Tally:
        layers = 32 if patches <= MOST_REPLICATED_PATCHES else 1
        shape = (patches * layers, len(Columns(patches)))
        return cls(csr_array(shape, dtype=np.uint32), np.zeros(patches, np.int64))

    @property
    def layers(self) -> int:
        return int(self.counts.shape[0]) // len(self.rays)

    @property
    def pooled(self) -> bool:
        return self.layers == 1

    @property
    def replicates(self) -> int:
        return 8 if self.pooled else self.layers

    @property
    def most_rays(self) -> int:
        """The most rays from a patch that 32-bit counts can hold."""
        return self.layers << 31

    def plus(self, finished: Sequence[tuple[WorkUnit, csr_array]]) -> Tally:
        if not finished:
            return self
        rays = self.rays.copy()
        for unit, _ in finished:
            rays[unit.patches] += unit.replicates * unit.count
        patches = np.concatenate([unit.patches for unit, _ in finished])
        rows = (patches[:, None] * self.layers + np.arange(self.layers)).ravel()
        added = vstack([counts for _, counts in finished], format="csr")
        if (np.diff(rows) < 0).any():
            order = np.argsort(rows, kind="stable")
            added, rows = added[order], rows[order]
        starts = added.indptr[np.searchsorted(rows, np.arange(self.counts.shape[0] + 1))]
        added = csr_array((added.data, added.indices, starts), self.counts.shape)
        added.sum_duplicates()
        return Tally(self.counts + added if self.counts.nnz else added, rays)

    def totals(self) -> csr_array:
        """The counts with one row for each patch."""
        if self.pooled:
            return self.counts
        counts = self.counts
        parts = (
            counts.data.astype(np.int64),
            counts.indices.copy(),
            counts.indptr[:: self.layers].copy(),
        )
        totals = csr_array(parts, (len(self.rays), counts.shape[1]))
        totals.sum_duplicates()
        return totals


def split_counts(counts: csr_array) -> tuple[csr_array, np.ndarray]:
    """The hits on fronts, and the escaped and blocked rays as two columns."""
    columns = Columns(counts.shape[1] // 2 - 1)
    others = counts[:, columns.patches :]
    escaped = others[:, [columns.escaped - columns.patches]].toarray()[:, 0].astype(np.int64)
    blocked = others.sum(axis=1, dtype=np.int64) - escaped
    return counts[:, : columns.patches], np.column_stack([escaped, blocked])
