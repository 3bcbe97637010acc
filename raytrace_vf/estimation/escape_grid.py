"""The escaping rays of each patch, tallied by direction: its daylight coefficients."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from raytrace_vf.estimation.conjugate_gradients import ratio
from raytrace_vf.estimation.error_bars.binomial import LEAST_ERROR_IN_RAYS
from raytrace_vf.estimation.goals import LEAST_PATCH_RAYS, power_of_two_above
from raytrace_vf.estimation.schedule import units_between
from raytrace_vf.geometry.patches import Patches
from raytrace_vf.results.settings import Settings
from raytrace_vf.sparse.sums import Piece
from raytrace_vf.tracing.strategies import for_grid
from raytrace_vf.tracing.work import WorkUnit

_REPLICATES, _MOST_RAYS = 8, 1 << 28
_CELLS_OF_A_UNIT = 1 << 21
_STREAM = 1 << 96  # keeps its rays apart from those of the matrix and of the cones


class EscapeGrid:
    """Counts each patch's escaping rays in the bins of a cube map.

    ``probes`` are skies like those that the counts are for: a column each, with a value for each
    bin. A surface has enough rays when its load from each has the tolerance.
    """

    def __init__(
        self, patches: Patches, escapes: np.ndarray, probes: np.ndarray, settings: Settings
    ) -> None:
        self._surfaces, self._probes, self._settings = patches.surfaces, probes, settings
        self._shares = patches.shares * (patches.areas > 0) * escapes
        self._strategy = for_grid(round((len(probes) / 6) ** 0.5))
        self._peaks = np.abs(probes).max(axis=0)
        self.rays = np.zeros(len(patches), np.int64)
        self.counts = np.zeros((len(patches), len(probes)), np.uint32)
        self._loads = np.zeros((len(patches), _REPLICATES, probes.shape[1]))

    def targets(self, by_doubling: bool) -> np.ndarray:
        """The rays that each patch is due next. A deadline needs them ``by_doubling``."""
        tol, rays = self._settings.tol, self.rays
        wanted = self._settings.rays or LEAST_ERROR_IN_RAYS / (tol or 1) * self._shares
        # A narrow cone has large values in few bins, and as many times the rays must find those.
        wanted *= max(self._peaks.max(), 1)
        targets = np.maximum(power_of_two_above(np.maximum(wanted, LEAST_PATCH_RAYS)), rays)
        targets = targets * (self._shares > 0)
        if tol and (rays >= targets).all():
            # Patches with more than their share of the rays wait for the others.
            spent, least = ratio(rays, self._shares), np.full(self._surfaces.max() + 1, np.inf)
            np.minimum.at(least, self._surfaces[rays > 0], spent[rays > 0])
            due = (self.errors().max(axis=1) > tol)[self._surfaces] & (
                spent < 2 * least[self._surfaces]
            )
            targets = np.where(due & (rays < _MOST_RAYS), 2 * rays, rays)
        return (
            np.minimum(targets, np.maximum(2 * rays, LEAST_PATCH_RAYS)) if by_doubling else targets
        )

    def errors(self) -> np.ndarray:
        """The standard error of each surface's load from each probe."""
        scales = ratio(self._shares, self.rays)[:, None]
        variances = self._loads.var(axis=1, ddof=1) * _REPLICATES * scales**2
        scatter = np.sqrt([np.bincount(self._surfaces, x) for x in variances.T]).T
        weights = np.zeros(len(scatter))
        np.maximum.at(weights, self._surfaces, scales[:, 0])
        return np.maximum(scatter, LEAST_ERROR_IN_RAYS * np.outer(weights, self._peaks))

    def units(self, targets: np.ndarray, unit_rays: int) -> Iterator[WorkUnit]:
        """The work units that bring each patch's rays up to ``targets``."""
        seed, patches = self._settings.seed + _STREAM, np.arange(len(targets))
        like = WorkUnit(seed, patches[:0], _REPLICATES, 0, 1, False, self._strategy)
        most = max(_CELLS_OF_A_UNIT // (_REPLICATES * len(self._probes)), 1)
        for unit in units_between(self.rays, targets, patches, like, lambda: unit_rays):
            for first in range(0, len(unit.patches), most):
                yield replace(unit, patches=unit.patches[first : first + most])

    def add(self, unit: WorkUnit, pieces: list[Piece]) -> None:
        counts = pieces[0].rows.dense()[:, :-1].reshape(len(unit.patches), _REPLICATES, -1)
        self.counts[unit.patches] += counts.sum(axis=1, dtype=np.uint32)
        self._loads[unit.patches] += counts @ self._probes
        self.rays[unit.patches] += _REPLICATES * unit.count
