"""The factors to distant cones, while they are being traced."""

import numpy as np

from raytrace_vf.results.distant_factors import ARRAYS, DistantFactors, precision_for

_COPIED_AT_ONCE = 1 << 20


class DistantTable:
    """The arrays of a `DistantFactors`, filled a batch at a time so that none is ever copied.

    It takes some ``rows`` of each estimate, scales them, and leaves those not ``known`` as NaN.
    """

    def __init__(
        self,
        names: list[str],
        rows: np.ndarray | slice,
        scales: np.ndarray,
        known: np.ndarray,
        factors_only: bool = False,
    ) -> None:
        self._names, self._rows = names, rows
        self._scales, shape = np.where(known, scales, np.nan)[:, None], (len(known), len(names))
        count = 1 if factors_only else len(ARRAYS)
        self._arrays = [np.empty(shape, precision_for(*shape)) for _ in range(count)]

    def put(self, cones: np.ndarray, *columns: np.ndarray | float) -> None:
        """Set the columns of some cones, which ascend, in each of `ARRAYS`."""
        is_run = cones[-1] - cones[0] == len(cones) - 1
        places = slice(cones[0], cones[-1] + 1) if is_run else cones
        for array, values in zip(self._arrays, columns, strict=False):
            own = values[self._rows] if isinstance(values, np.ndarray) else values
            array[:, places] = own * self._scales

    def repeat(self, originals: np.ndarray) -> None:
        """Give each cone the columns of its original."""
        copies = np.flatnonzero(originals != np.arange(len(originals)))
        step = max(_COPIED_AT_ONCE // max(len(copies), 1), 1)
        for array in self._arrays:
            for part in (array[first : first + step] for first in range(0, len(array), step)):
                part[:, copies] = part[:, originals[copies]]

    def factors(self) -> DistantFactors:
        first = self._arrays[0]
        absent = [np.broadcast_to(first.dtype.type(np.nan), first.shape)] * len(ARRAYS)
        return DistantFactors(self._names, *self._arrays, *absent[len(self._arrays) :])
