"""What each patch absorbs from distant sources, in two bands, each with its own reflections."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from raytrace_vf.geometry.findings import counted
from raytrace_vf.sky.quadrature import mean_rule
from raytrace_vf.sky.radiances import WHOLE
from raytrace_vf.sky.sources import BANDS, INFRARED
from raytrace_vf.sky.timing import Timetable
from raytrace_vf.thermal.band_tracing import TracedBand
from raytrace_vf.thermal.enclosure import Radiosity, ending_shares
from raytrace_vf.thermal.irradiation import Irradiation
from raytrace_vf.thermal.model import Model
from raytrace_vf.thermal.reflections import Reflections

_VALUES_AT_ONCE = 1 << 22
# A load has not converged if its error is above this share of it, and this of the most possible.
_MOST_ERROR_OF_A_LOAD, _MOST_ERROR_OF_THE_MOST = 0.01, 0.001


class Band:
    """What distant sources put on the patches in one band, with every patch at 0 K.

    The direct irradiation, in W/m², is what arrives before any diffuse reflection. It has the two
    parts of a radiance, and then a row for each patch. A steady model has its mean at all times.
    """

    def __init__(
        self, band: int, model: Model, timetable: Timetable, traced: list[TracedBand]
    ) -> None:
        self.result, self.tracks = (result := traced[band].result), timetable.sky.bands[band]
        self.matrix = result.with_fields(distant=None)
        geometry = model.geometry if band == INFRARED else model.geometry.in_sunlight()
        self._absorptivities = np.nan_to_num(geometry.emissivities[result.patches.surfaces])
        self._name, self._notes = BANDS[band], traced[band].sky_rays.warnings
        self._irradiation = Irradiation(band, timetable, traced[band])
        self._is_steady = not model.table.duration
        self.mean = self._irradiation.mean(*mean_rule(timetable.cuts, 3 if self._is_steady else 1))
        # Sunlight may be traced on facets beside a sweep, whose areas are the true ones.
        to_true = traced[INFRARED].result.areas / np.where(result.areas > 0, result.areas, np.inf)
        self._absorbing_areas = result.exposed_areas * to_true * self._absorptivities
        self._reflectivities = 1 - ending_shares(result, self._absorptivities)

    @cached_property
    def _reflections(self) -> Reflections:
        return Reflections(self.matrix.exposed(), self._reflectivities)

    def direct(self, times: np.ndarray) -> np.ndarray:
        """The direct irradiation, with a column for each time."""
        if self._is_steady:
            return np.repeat(self.mean[..., None], len(times), axis=2)
        return self._irradiation.at(times)

    def arriving(self, direct: np.ndarray) -> np.ndarray:
        """Each patch's irradiation with all reflections, for one part of a direct irradiation."""
        if not (direct.any() and self._reflectivities.any()):
            return direct
        leaving = self._reflections.solve((self._reflectivities * direct.T).T)
        return direct + self._reflections.factors @ leaving

    def absorbed(self, direct: np.ndarray) -> np.ndarray:
        """The power that each patch absorbs, in W."""
        return (self._absorbing_areas * self.arriving(direct).T).T

    def sensitivities(self, weights: np.ndarray) -> np.ndarray:
        """What each patch's direct irradiation adds to weighted sums of `absorbed`, a row each."""
        weights = weights * self._absorbing_areas
        if not (self.tracks and self._reflectivities.any()):
            return weights
        of_leaving = self._reflections.factors.T @ weights.T
        return weights + self._reflectivities * self._reflections.solve(of_leaving, adjoint=True).T

    def by_surface(self, times: np.ndarray) -> np.ndarray:
        """The power that each surface absorbs, in W, of shape (parts, surfaces, times)."""
        surfaces, count = self.result.patches.surfaces, len(self.result.scene.names)
        step, rows = max(_VALUES_AT_ONCE // len(surfaces), 1), None
        # The reflections are solved for each surface or for each time, whichever are fewer.
        if count < len(times):
            rows = self.sensitivities(surfaces == np.arange(count)[:, None])

        def summed(direct: np.ndarray) -> np.ndarray:
            if rows is not None:
                return rows @ direct
            return np.column_stack([np.bincount(surfaces, x) for x in self.absorbed(direct).T])

        runs = (self.direct(times[first : first + step]) for first in range(0, len(times), step))
        return np.concatenate([list(map(summed, direct)) for direct in runs], axis=2)

    def added_to(self, state: Radiosity, direct: np.ndarray) -> Radiosity:
        """A radiative state with this band's part added."""
        arriving = self.arriving(direct)
        absorbed = self._absorbing_areas * arriving
        return replace(
            state,
            heat_flows=state.heat_flows - absorbed,
            radiosities=state.radiosities + (1 - self._absorptivities) * arriving,
            irradiations=state.irradiations + arriving,
            to_surroundings=state.to_surroundings - absorbed.sum(),
        )

    def warnings(self) -> Iterator[str]:
        """Yield the warnings of this band's further rays, and one if a load has not converged."""
        yield from (x for x in self._notes if x not in self.result.warnings)
        errors, most = self._irradiation.errors(averaging=self._is_steady)
        patches, tol = self.result.emitting_patches, self.result.record.settings.tol or 0
        loads = np.bincount(patches.surfaces, patches.shares * self.mean[WHOLE])
        allowed = _MOST_ERROR_OF_A_LOAD * loads + max(_MOST_ERROR_OF_THE_MOST, 2 * tol) * most
        absorbs = np.bincount(patches.surfaces, self._absorbing_areas) > 0
        if (count := int(((errors > allowed) & absorbs).sum())) > 0:
            worst = np.argmax((errors - allowed) * absorbs)
            others = f" The same holds for {counted(count - 1, 'more surface')}." * (count > 1)
            yield (
                f"The {self._name} on '{self.result.scene.names[worst]}' has not converged: "
                f"{loads[worst]:.4g} W/m² arrive from distant sources, with a standard error of "
                f"{errors[worst]:.2g}.{others} Give more --rays, or a smaller --tol."
            )


class Loads:
    """The loads from distant sources in both bands."""

    def __init__(self, model: Model, timetable: Timetable, traced: list[TracedBand]) -> None:
        self.timetable = timetable
        self.infrared, self.sunlight = self.bands = [
            Band(band, model, timetable, traced) for band in range(len(BANDS))
        ]
        self._latest: tuple[float, list[np.ndarray]] = np.nan, []

    def at(self, time: float) -> list[np.ndarray]:
        """Each band's direct irradiation at one time."""
        if time != self._latest[0]:
            self._latest = time, [x.direct(np.array([time]))[..., 0] for x in self.bands]
        return self._latest[1]

    def absorbed(self, time: float | None) -> np.ndarray:
        """The power that each patch absorbs in both bands, in W: at one time, or on average."""
        direct = [x.mean for x in self.bands] if time is None else self.at(time)
        return np.sum([x.absorbed(y[WHOLE]) for x, y in zip(self.bands, direct, strict=True)], 0)
