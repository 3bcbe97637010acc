"""What a back end is asked to do, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from raytrace_vf.compiling.jit import inlined
from raytrace_vf.sparse.rows import Rows
from raytrace_vf.sparse.sums import Piece
from raytrace_vf.tracing.strategies import Strategy

# A hit packs a triangle and a side into one integer. The accessors also take NumPy arrays, and
# ``cuda/kernel.cu`` has the same ones.
NO_HIT = -1


@inlined
def hit_on(triangle: Any, back: Any) -> Any:
    """The hit on the front of a triangle, or on its back."""
    return 2 * triangle + back


@inlined
def triangle_of(hit: Any) -> Any:
    """The triangle that was hit, or -1 for `NO_HIT`."""
    return hit >> 1


@inlined
def is_back(hit: Any) -> Any:
    """Whether the ray met the back of its triangle. `NO_HIT` counts as a back."""
    return hit & 1 != 0


@dataclass(frozen=True, eq=False)
class WorkUnit:
    """Rays ``first`` to ``first + count`` of every replicate of some patches.

    A ray is a pure function of (seed, patch, replicate, index), so the counts of any set of
    units add up to the same integers, whoever traces them.
    """

    seed: int
    patches: np.ndarray  # int32
    replicates: int  # a power of two, from eight up
    first: int
    count: int  # a power of two that divides `first`
    pooled: bool  # whether the replicates of a patch share one row of counts
    strategy: Strategy | None = None  # if they look for distant sources instead
    # int32, for light sampling: the cone of each entry of `patches`. A patch comes once for each of
    # its cones, and its rays start at the same points for all of them.
    cones: np.ndarray | None = None

    @property
    def rays(self) -> int:
        return len(self.patches) * self.replicates * self.count

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.patches), self.replicates, self.count

    def sums_shape(self, patches: int) -> tuple[int, int]:
        """The shape of the sums of the unit's strategy, in a scene of so many ``patches``.

        Light sampling has a row for each entry: the weight that arrives in each replicate, and then
        the number of rays that do. The others have a row for each replicate of each patch.
        """
        assert self.strategy
        if self.cones is not None:
            return len(self.patches), self.replicates + 1
        return len(self.patches) * self.replicates, self.strategy.width(patches)

    def piece_of(self, sums: np.ndarray) -> Piece:
        """The sums of the unit's strategy as its answer. Those of light sampling stay dense."""
        if self.cones is None:
            return Piece(Rows.from_dense(sums), self.row_plans(None)[0].targets)
        height, width = sums.shape
        columns = np.tile(np.arange(width, dtype=np.int32), height)
        rows = Rows(np.arange(height + 1, dtype=np.int64) * width, columns, sums.ravel(), width)
        return Piece(rows, self.patches)

    def row_plans(self, blocks: np.ndarray | None) -> list[RowPlan]:
        """The plans for counting the unit: by patch, and then by block if there are ``blocks``."""
        layers = 1 if self.pooled else self.replicates
        plans = [RowPlan(np.arange(len(self.patches) + 1), self.patches, layers)]
        if blocks is not None:
            firsts = np.flatnonzero(np.diff(owners := blocks[self.patches], prepend=-1))
            plans.append(RowPlan(np.r_[firsts, len(owners)], owners[firsts], self.replicates))
        return plans


class RowPlan(NamedTuple):
    """The rows into which a unit's hits are counted.

    Each run of a unit's patches has an owner, and a row for each replicate or one for all.
    """

    firsts: np.ndarray  # of each run, and then the end
    owners: np.ndarray
    layers: int

    @property
    def targets(self) -> np.ndarray:
        """Each row's place in the tally of the whole run."""
        return (
            self.owners[:, None].astype(np.int64) * self.layers + np.arange(self.layers)
        ).ravel()


@dataclass(frozen=True)
class Columns:
    """Where rays end: the front of each patch, the back of each, a shadow-only part, nowhere."""

    patches: int

    @property
    def shadow(self) -> int:
        return 2 * self.patches

    @property
    def escaped(self) -> int:
        return 2 * self.patches + 1

    @property
    def cut_off(self) -> int:
        """The column of paths that are cut off, after the first ``len(self)`` columns.

        Only a tracer's counts of a scene with mirrors or panes have it.
        """
        return len(self)

    @property
    def buried(self) -> int:
        """The column after `cut_off`, for buried rays. Only a tracer's counts have it."""
        return len(self) + 1

    def __len__(self) -> int:
        return 2 * self.patches + 2

    def grouped(self, groups: np.ndarray, count: int) -> np.ndarray:
        """Where each column lies among those of ``count`` groups of the patches."""
        return np.r_[groups, groups + count, 2 * count, 2 * count + 1].astype(np.int32)


class Caster(Protocol):
    """Finds the hits of given rays.

    A hit is packed by `hit_on`, or is `NO_HIT`. A path that is cut off hits one triangle past the
    last.
    """

    def cast(self, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The first hits of rays in the tracer's coordinates, with directions of length one."""

    def follow(
        self, origins: np.ndarray, directions: np.ndarray, events: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Follow rays through mirrors and panes; return their last hits and path states."""


class Tracer(Caster, Protocol):
    """A scene loaded on one device."""

    def count(self, unit: WorkUnit) -> list[Piece]:
        """Count a unit: uint32 hits for each of its row plans, or its strategy's int64 sums."""
