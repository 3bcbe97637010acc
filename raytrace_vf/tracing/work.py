"""What a back end is asked to do, and what it answers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NO_HIT = -1


@dataclass(frozen=True, eq=False)
class WorkUnit:
    """Rays ``first`` to ``first + count`` of every replicate of some patches.

    A ray is a pure function of (seed, patch, replicate, index), so the counts of any set of
    units add up to the same integers, whoever traces them.
    """

    seed: int
    patches: np.ndarray  # int32
    replicates: int  # a multiple of eight
    first: int
    count: int  # a power of two that divides `first`
    pooled: bool  # whether the replicates of a patch share one row of counts

    @property
    def rays(self) -> int:
        return len(self.patches) * self.replicates * self.count

    @property
    def replicates_per_row(self) -> int:
        return self.replicates if self.pooled else 1

    @property
    def rows(self) -> int:
        return len(self.patches) * self.replicates // self.replicates_per_row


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

    def __len__(self) -> int:
        return 2 * self.patches + 2


class Tracer(Protocol):
    """A scene loaded on one device. A hit is ``2 * triangle + is_back``, or `NO_HIT`."""

    def count(self, unit: WorkUnit) -> csr_array:
        """Hits as uint32, of shape (unit.rows, columns)."""

    def hits(self, unit: WorkUnit) -> np.ndarray:
        """The hit of each ray, of shape (patches, replicates, count)."""

    def cast(self, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The hits of given rays, in the tracer's coordinates, with directions of length one."""
