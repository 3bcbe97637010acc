"""The factors of points, traced before the matrix, and to distant sources, traced after it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from raytrace_vf.geometry.findings import counted
from raytrace_vf.model.scene import Scene
from raytrace_vf.results.distant_factors import DistantFactors
from raytrace_vf.results.point_factors import PointFactors
from raytrace_vf.results.result import Result
from raytrace_vf.results.settings import Settings
from raytrace_vf.running.convergence import OUT_OF_TIME, Deadline, OnProgress
from raytrace_vf.running.partial_sums import PartialSums
from raytrace_vf.sky.sources import cones_of
from raytrace_vf.tracing.devices.pools import Pool
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.strategies import cap_height

# With a given number of rays, an error is too large if it is above both: a share, and rays' worth.
_MOST_ERROR_WITH_RAYS, _MOST_ERROR_IN_RAYS = 0.01, 8


class PointsAndSources:
    """Traces what a scene asks for beside its matrix, within the job's one deadline.

    The points get up to half of the time, and the distant sources half of what is then left.
    """

    def __init__(
        self, scene: Scene, settings: Settings, deadline: Deadline, partial_sums: PartialSums
    ) -> None:
        self.scene, self.settings = scene, settings
        self._deadline, self._partial_sums, self._for_rays = (
            deadline,
            partial_sums,
            settings.for_rays(),
        )

    def matrix_deadline(self) -> Deadline:
        return self._deadline.share(0.5 if self.scene.distant else 1)

    def point_factors(
        self, open_pool: Callable[[PreparedScene], Pool], notes: list[str], on_progress: OnProgress
    ) -> PointFactors | None:
        """Trace the factors of the scene's points, if it has any. ``notes`` gains any warnings."""
        if self.scene.points is None:
            return None
        from raytrace_vf.running.point_runs import trace_points

        deadline = self._deadline.share(0.5)
        found, in_time = trace_points(
            self.scene, self._for_rays, open_pool, deadline, self._partial_sums, on_progress
        )
        faint = _faint_reflections(found.names, found.distant, self.scene, self._for_rays)
        notes += faint if in_time else [OUT_OF_TIME]
        if len(buried := np.flatnonzero(found.blocked > 0.999)):
            notes.append(
                f"{counted(len(buried), 'point')}, such as '{found.names[buried[0]]}', can see "
                "only backs and shadows. Check that each lies before its wall, and looks away from "
                "it."
            )
        return found

    def with_distant(
        self, result: Result, prepared: PreparedScene, pool: Pool, on_progress: OnProgress
    ) -> Result:
        """The result with the factors from its patches to the scene's distant sources."""
        from raytrace_vf.running.distant_run import DistantRun

        sources = DistantRun(
            self.scene.distant,
            prepared,
            pool,
            self._for_rays,
            self._deadline,
            self._partial_sums,
            on_progress,
        )
        result, record = sources.of_patches(result), result.record
        whole, shortfalls = result.by_surface(), [OUT_OF_TIME]
        if sources.in_time:
            shortfalls = [
                *_faint_reflections(whole.names, whole.distant, self.scene, self._for_rays)
            ]
        notes = tuple(dict.fromkeys([*record.warnings, *pool.warnings, *shortfalls]))
        finished = record.finished and sources.in_time
        return result.with_fields(
            record=replace(record, finished=finished, warnings=notes, distant_rays=sources.rays)
        )

    def resumable(self, result: Result) -> Result:
        """The result, with the sums from which its points and distant sources can go on."""
        states = self._partial_sums.states(result.finished)
        return result.with_fields(partial_sums=states) if states else result


def _faint_reflections(
    names: list[str], found: DistantFactors | None, scene: Scene, settings: Settings
) -> Iterator[str]:
    """Yield a warning if the error of a factor to a narrow cone is far above what was asked.

    The search for mirrored light gives up where it seldom finds any.
    """
    if not (found and any(x.specular for x in scene.geometry.surfaces)):
        return
    narrow = ~np.isnan(np.fmax.reduce(found.lit, axis=0))
    # Where mirrors gather light, the error is relative to what they gather.
    scales = np.fmax(found.factors, 2 * cap_height(cones_of(scene.distant).half_angles))
    errors = np.nan_to_num(found.stderr / scales) * narrow
    few_rays = max(_MOST_ERROR_WITH_RAYS, _MOST_ERROR_IN_RAYS / (settings.rays or 1))
    if errors.max() > (2 * settings.tol if settings.tol else few_rays):
        row, cone = np.unravel_index(errors.argmax(), errors.shape)
        mend = (
            "A smaller --tol lowers that error, if not to the tolerance"
            if settings.tol
            else "Give more --rays"
        )
        yield (
            f"Few mirrored rays from '{found.names[cone]}' find '{names[row]}', which leaves an "
            f"error of {errors.max():.1e} of the full factor. {mend}."
        )
