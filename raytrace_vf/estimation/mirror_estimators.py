"""Estimators of the light that comes from a narrow cone by way of mirrors, and by no shadow ray.

Their estimates are in the unit of `LightSampling`: the cone's solid angle over pi.
"""

import numpy as np

from raytrace_vf.estimation.cone_estimators import ConeEstimate, ConeEstimator, Receivers, room_for
from raytrace_vf.estimation.conjugate_gradients import ratio
from raytrace_vf.estimation.error_bars.binomial import LEAST_ERROR_IN_RAYS
from raytrace_vf.estimation.goals import LEAST_PATCH_RAYS
from raytrace_vf.results.settings import Settings
from raytrace_vf.tracing.strategies import FULL_WEIGHT, Strategy

_LEAST_LIGHT_RAYS = 1 << 12
# Divided by the tolerance. Light tracing may never find a small surface, and its error says so.
_MOST_LIGHT_RAYS, _MOST_GLINT_RAYS, _LEAST_OF_A_POINT = 400, 4000, 8


class _Bounded(ConeEstimator):
    """An estimator that gives up at ``most_rays`` over the tolerance, for each emitter."""

    least_rays, most_rays = _LEAST_LIGHT_RAYS, _MOST_GLINT_RAYS

    def _grown(self, growth: np.ndarray) -> np.ndarray:
        most = self.most_rays / (self._settings.tol or 1)
        return np.maximum(self._rounded(np.minimum(self.rays * growth, most)), self.rays)


def _excess_of(groups: ConeEstimate, room: np.ndarray, tol: float) -> np.ndarray:
    """Each group's error over its goal. Where mirrors gather light, the goal is relative."""
    excess = np.maximum(np.sqrt(groups.variances) / room, groups.floors / tol)
    return (excess / np.maximum(groups.means, 1))[:, 0]


class _FromReceivers(_Bounded):
    """An estimator whose rays start on the receivers."""

    def _estimated(
        self, inside: np.ndarray, per_ray: np.ndarray
    ) -> tuple[ConeEstimate, ConeEstimate]:
        """The estimates from the rays that end ``inside`` the cone, each worth ``per_ray``."""
        # Where no ray gets out by way of the mirrors, no light can be missed for want of rays.
        floors = LEAST_ERROR_IN_RAYS * per_ray * self.sums[..., 1:].any(axis=1)
        variances = self._variances(inside) * per_ray**2
        return self._with_groups(ConeEstimate(inside.sum(axis=1) * per_ray, variances, floors))

    def _excess(self, tol: float, others: np.ndarray, count: int) -> np.ndarray:
        return _excess_of(self.estimates()[1], room_for(tol, others[:, None], count), tol)


class SpecularPaths(_FromReceivers):
    """Cosine rays from points that reach a cone, whose solid angle over pi is ``unit``.

    Few do, so the points share as many rays as light tracing would get, and then give up.
    """

    least_rays = LEAST_PATCH_RAYS

    def __init__(
        self, receivers: Receivers, strategy: Strategy, settings: Settings, unit: float
    ) -> None:
        super().__init__(receivers, strategy, settings, receivers.shares, 2)
        self._unit = unit
        self.most_rays = max(
            _MOST_LIGHT_RAYS // int(np.count_nonzero(receivers.shares)), _LEAST_OF_A_POINT
        )

    def estimates(self) -> tuple[ConeEstimate, ConeEstimate]:
        return self._estimated(self.sums[..., :1], self._per_ray / self._unit)


class GlintSampling(_FromReceivers):
    """Rays from each receiver into a cone round a glint. ``sizes`` are those cones' solid angles.

    They are in the source's own, and 0 for a receiver that has no such glint.
    """

    def __init__(
        self,
        receivers: Receivers,
        strategy: Strategy,
        settings: Settings,
        sizes: np.ndarray,
        number: int,
    ) -> None:
        super().__init__(
            receivers,
            strategy,
            settings,
            receivers.shares * (sizes > 0),
            32 + 8 * number + strategy.reflections[0],
        )
        self._sizes = sizes[:, None]

    def estimates(self) -> tuple[ConeEstimate, ConeEstimate]:
        return self._estimated(self.sums[..., :1] / FULL_WEIGHT, self._per_ray * self._sizes)

    def _excess(self, tol: float, others: np.ndarray, count: int) -> np.ndarray:
        return super()._excess(tol, others, count)[self.receivers.groups] * (self.rays > 0)


class LightTracing(_Bounded):
    """Rays from the cone, which start on the mirrors of some launchers, of these areas in m².

    With ``groups``, each launcher holds the glints that one group sees, and counts there alone.
    """

    def __init__(
        self,
        receivers: Receivers,
        strategy: Strategy,
        settings: Settings,
        areas: np.ndarray,
        groups: np.ndarray | None = None,
    ) -> None:
        stream = 2 if groups is None else 16 + strategy.reflections[0]
        super().__init__(receivers, strategy, settings, np.ones(len(areas)), stream)
        self._launch_areas, self._served = areas, np.tile(receivers.shares > 0, (len(areas), 1))
        if groups is None:
            self.most_rays = _MOST_LIGHT_RAYS
        else:
            self._served &= receivers.groups == groups[:, None]
        if settings.rays:
            self.targets = self._rounded(1.0 * settings.rays * self._served.sum(axis=1))

    def _of_launcher(self, launcher: int) -> tuple[ConeEstimate, ConeEstimate]:
        receivers, per_ray = self.receivers, self._launch_areas[launcher] / self.rays[launcher]
        assert receivers.areas is not None
        arrived = self.sums[launcher, :, :-1].T[..., None] / FULL_WEIGHT
        areas = receivers.areas * self._served[launcher]
        # What no path has reflections enough for cannot be missed for want of rays.
        may_miss = self.strategy.reflections[0] == 1 or self.sums[launcher, :, -1].any()

        def estimate(sums: np.ndarray, areas: np.ndarray) -> ConeEstimate:
            scale = ratio(per_ray * (areas > 0), areas)[:, None]
            variances, floors = self._variances(sums) * scale**2, LEAST_ERROR_IN_RAYS * scale
            return ConeEstimate(sums.sum(axis=1) * scale, variances, floors * may_miss)

        return estimate(arrived, areas), estimate(
            receivers.joined(arrived), receivers.joined(areas)
        )

    def estimates(self) -> tuple[ConeEstimate, ConeEstimate]:
        own, groups = self._of_launcher(0)
        for more, of_groups in map(self._of_launcher, range(1, len(self.rays))):
            own, groups = own.plus(more), groups.plus(of_groups)
        return own, groups

    def _excess(self, tol: float, others: np.ndarray, count: int) -> np.ndarray:
        groups = [self._of_launcher(k)[1] for k in range(len(self.rays))]
        every = others[:, None] + sum(x.variances for x in groups)
        return np.array(
            [_excess_of(x, room_for(tol, every - x.variances, count), tol).max() for x in groups]
        )
