"""Which triangles meet, found from their corners' coordinates alone."""

import numpy as np

from raytrace_vf.compiling.jit import inlined, kernel
from raytrace_vf.compiling.lanes import Pointer, pointer

_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93], np.uint64)
_WELD_CELLS = 2.0**32


def _corner_keys(triangles: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each corner, equal for corners within rounding of each other."""
    axes = [triangles[..., axis] for axis in range(3)]
    scale = _WELD_CELLS / (max(np.ptp(values) for values in axes) or 1.0)
    keys = np.zeros(triangles.shape[:2], np.uint64)
    for values, mixer in zip(axes, _MIXERS, strict=True):
        # The odd offset keeps round coordinates away from the borders between cells.
        keys += ((values - values.min()) * scale + 0.382).astype(np.uint64) + mixer
        keys *= mixer
        keys ^= keys >> np.uint64(29)
    return keys


class Edges:
    """Edge ``3 t + k`` runs from corner ``k`` of triangle ``t`` to the next corner."""

    def __init__(self, triangles: np.ndarray) -> None:
        self.corner_keys = _corner_keys(triangles)
        undirected = (self.corner_keys + np.roll(self.corner_keys, -1, axis=1)).ravel()
        # Sorted, coincident edges stand together in runs.
        self._order = np.argsort(undirected).astype(np.int32)
        ordered = undirected[self._order]
        self._starts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]]).astype(np.int32)
        self._sizes = np.diff(self._starts, append=np.int32(len(ordered)))

    def pairs(self, sharing: int) -> tuple[np.ndarray, np.ndarray]:
        """All pairs of coincident edges where exactly ``sharing`` triangles meet."""
        starts = self._starts[self._sizes == sharing, None]
        first, second = np.triu_indices(sharing, 1)
        return self._order[(starts + first).ravel()], self._order[(starts + second).ravel()]

    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """All pairs of coincident edges, wherever no more than eight triangles meet."""
        firsts, seconds = zip(*map(self.pairs, range(2, 9)), strict=True)
        return np.concatenate(firsts), np.concatenate(seconds)

    def rims(self) -> np.ndarray:
        """The edges where an odd number of triangles meet: holes and T-junctions."""
        return self._order[np.repeat(self._sizes % 2 == 1, self._sizes)]

    def unmatched(self) -> np.ndarray:
        """The edges that no edge runs back along: rims, T-junctions and reversals."""
        starts, ends = self.corner_keys.ravel(), np.roll(self.corner_keys, -1, axis=1).ravel()
        directions = ((starts < ends).astype(np.int32) - (starts > ends))[self._order]
        return self._order[np.repeat(np.add.reduceat(directions, self._starts) != 0, self._sizes)]

    def borders(self, owners: np.ndarray) -> np.ndarray:
        """The edges that no edge of a triangle with the same owner runs back along."""
        starts, ends = self.corner_keys.ravel(), np.roll(self.corner_keys, -1, axis=1).ravel()
        keys = starts + ends + np.repeat(owners + 1, 3).astype(np.uint64) * _MIXERS[0]
        kinds = np.unique(keys, return_inverse=True)[1]
        return np.flatnonzero(np.bincount(kinds, (starts < ends) * 1.0 - (starts > ends))[kinds])


def components(count: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A label for each of ``count`` items, the same for those that links from a to b join."""
    firsts = np.arange(count)
    _join(firsts, np.ascontiguousarray(a, np.int64), np.ascontiguousarray(b, np.int64))
    return (np.cumsum(firsts == np.arange(count)) - 1)[firsts]


@kernel
def _join(first_array: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    """Point each item at the first of its component, by union and find."""
    firsts = pointer(first_array)
    for link in range(len(a)):
        one, other = _root(firsts, pointer(a)[link]), _root(firsts, pointer(b)[link])
        firsts[max(one, other)] = min(one, other)
    for item in range(len(first_array)):
        firsts[item] = firsts[firsts[item]]


@inlined
def _root(firsts: Pointer, item: int) -> int:
    while firsts[item] != item:
        firsts[item] = firsts[firsts[item]]
        item = firsts[item]
    return item
