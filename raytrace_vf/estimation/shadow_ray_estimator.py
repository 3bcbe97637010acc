"""The estimator of light sampling, for a batch of narrow cones at once."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from raytrace_vf.compiling.jit import kernel
from raytrace_vf.compiling.lanes import advanced, pointer
from raytrace_vf.estimation.cone_estimators import ConeEstimate, ConeEstimator, Receivers, room_for
from raytrace_vf.estimation.error_bars.binomial import LEAST_ERROR_IN_RAYS
from raytrace_vf.estimation.schedule import units_between
from raytrace_vf.results.settings import Settings
from raytrace_vf.sparse.sums import Piece
from raytrace_vf.tracing.strategies import CONE_ROWS, FULL_WEIGHT, Strategy
from raytrace_vf.tracing.work import WorkUnit

# Shadow rays are so much quicker than others that small units would leave the threads waiting.
_RAYS_FOR_ONE = 4


class LightSampling(ConeEstimator):
    """Shadow rays into narrow cones. Its estimates are in units of a cone's solid angle over pi.

    Its rays, targets and sums have a row for each emitter and a column for each cone, so each cone
    gets the rays that it would get alone.
    """

    least_rays = 64

    def __init__(self, receivers: Receivers, strategy: Strategy, settings: Settings) -> None:
        shares = receivers.shares[:, None]
        super().__init__(receivers, strategy, settings, shares, 3 + strategy.family)
        self.rays, self.targets = (
            np.repeat(x, self.sums.shape[1], axis=1) for x in (self.rays, self.targets)
        )

    def _new_sums(self) -> np.ndarray:
        cones = len(self.strategy.rows) // CONE_ROWS
        return np.zeros((len(self._shares), cones, self._replicates + 1), np.int64)

    def units(self, targets: np.ndarray, unit_rays: int) -> Iterator[WorkUnit]:
        """The work units that bring the rays of each emitter to each cone up to ``targets``."""
        rays, cells = self.rays.ravel(), np.arange(targets.size)
        size = _RAYS_FOR_ONE * unit_rays
        for unit in units_between(rays, targets.ravel(), cells, self._like, lambda: size):
            patches = unit.patches // targets.shape[1]
            yield replace(unit, patches=patches, cones=unit.patches - patches * targets.shape[1])

    def add(self, unit: WorkUnit, pieces: list[Piece]) -> None:
        # One call adds both, as Ctrl-C must not leave the sums without their rays.
        found, rays = pieces[0].rows.values, unit.replicates * unit.count
        _add(unit.patches, unit.cones, found, rays, self.sums, self.rays)

    def estimates(self) -> tuple[ConeEstimate, ConeEstimate]:
        _moments(self.sums, self.rays, own := np.empty((3, *self.rays.shape)))
        own[1] *= self._replicates * self._widening**2
        return self._with_groups(ConeEstimate(own[0], own[1], own[2]))

    def lit(self) -> tuple[np.ndarray, np.ndarray]:
        """The share of shadow rays that reach each cone, for each receiver and for each group."""
        shares = self.sums[..., -1] * (1 / np.maximum(self.rays, 1))
        return shares, self.receivers.joined(shares * self._shares)

    def group_variances(self) -> np.ndarray:
        return self.estimates()[1].variances

    def _excess(self, tol: float, others: np.ndarray, count: int) -> np.ndarray:
        errors = np.sqrt(self.group_variances())
        return (errors / room_for(tol, others, count))[self.receivers.groups]


@kernel
def _add(
    patches: np.ndarray,
    cones: np.ndarray,
    found: np.ndarray,
    rays: int,
    sum_array: np.ndarray,
    ray_array: np.ndarray,
) -> None:
    _, cone_count, width = sum_array.shape
    for entry in range(len(patches)):
        cell = pointer(patches)[entry] * cone_count + pointer(cones)[entry]
        pointer(ray_array)[cell] += rays
        for column in range(width):
            pointer(sum_array)[cell * width + column] += pointer(found)[entry * width + column]


@kernel
def _moments(sum_array: np.ndarray, ray_array: np.ndarray, moment_array: np.ndarray) -> None:
    """Each cell's mean, the variance of one replicate's part in it, and its least error."""
    cells, replicates, moments = ray_array.size, sum_array.shape[2] - 1, pointer(moment_array)
    for cell in range(cells):
        sums, rays = advanced(pointer(sum_array), cell * (replicates + 1)), pointer(ray_array)[cell]
        per_ray, total, squares = 1 / rays if rays else 0.0, 0, 0.0
        if sums[replicates]:
            for replicate in range(replicates):
                total += sums[replicate]
            for replicate in range(replicates):
                squares += (sums[replicate] - total / replicates) ** 2
        moments[cell] = total / FULL_WEIGHT * per_ray
        moments[cells + cell] = squares / (replicates - 1) * (per_ray / FULL_WEIGHT) ** 2
        moments[2 * cells + cell] = LEAST_ERROR_IN_RAYS * per_ray
