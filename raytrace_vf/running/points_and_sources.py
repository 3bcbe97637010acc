"""The factors of points, traced before the matrix, and to distant sources, traced after it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from raytrace_vf.geometry.findings import counted
from raytrace_vf.model.scene import Scene
from raytrace_vf.results.point_factors import PointFactors
from raytrace_vf.results.result import Result
from raytrace_vf.results.settings import Settings
from raytrace_vf.running.convergence import OUT_OF_TIME, Deadline, OnProgress
from raytrace_vf.running.partial_sums import PartialSums
from raytrace_vf.sky.sources import cones_of
from raytrace_vf.tracing.devices.pools import Pool
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.strategies import cap_height

_RAYS_BESIDE_A_SWEEP = 1e-5  # on facets they cannot keep up with it


class PointsAndSources:
    """Traces what a scene asks for beside its matrix, within the job's one deadline.

    The points get up to half of the time, and the distant sources half of what is then left.
    """

    def __init__(
        self, scene: Scene, settings: Settings, deadline: Deadline, partial_sums: PartialSums
    ) -> None:
        self.scene, self.settings = scene, settings
        self._deadline, self._partial_sums, self._for_rays = deadline, partial_sums, settings
        if settings.method != "rays":
            tol = max(settings.tol or 0, _RAYS_BESIDE_A_SWEEP)
            self._for_rays = replace(settings, method="rays", tol=tol)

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
        notes += [OUT_OF_TIME] * (not in_time)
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

        assert prepared.light_sampler
        sources = DistantRun(
            self.scene.distant,
            prepared.light_sampler,
            pool,
            self._for_rays,
            self._deadline,
            self._partial_sums,
            on_progress,
        )
        result, record, tol = sources.of_patches(result), result.record, self._for_rays.tol
        shortfalls = _faint_reflections(result, tol) if sources.in_time else [OUT_OF_TIME]
        notes = tuple(dict.fromkeys([*record.warnings, *pool.warnings, *shortfalls]))
        finished = record.finished and sources.in_time
        return result.with_fields(
            record=replace(record, finished=finished, warnings=notes, distant_rays=sources.rays)
        )

    def resumable(self, result: Result) -> Result:
        """The result, with the sums from which its points and distant sources can go on."""
        states = self._partial_sums.states(result.finished)
        return result.with_fields(partial_sums=states) if states else result


def _faint_reflections(result: Result, tol: float | None) -> Iterator[str]:
    """Yield a warning if the error of a factor to a narrow cone is over twice the tolerance.

    Light tracing gives up before its error is as asked, where it seldom finds a surface.
    """
    if not tol:
        return
    whole, (names, _, angles) = result.by_surface(), cones_of(result.scene.distant)
    assert whole.distant
    stderr, narrow = whole.distant.stderr, ~np.isnan(np.fmax.reduce(whole.distant.lit, axis=0))
    errors = np.where(narrow, np.fmax.reduce(stderr, axis=0) / (2 * cap_height(angles)), 0)
    if errors.max() > 2 * tol:
        row = np.nanargmax(stderr[:, cone := errors.argmax()])
        yield (
            f"Few mirrored rays from '{names[cone]}' find '{whole.names[row]}', which leaves an "
            f"error of {errors.max():.1e} of the full factor. A smaller --tol gives them more rays."
        )
