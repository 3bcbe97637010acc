"""Path tracing on the CPU, for scenes with symmetry, mirrors, panes or distant sources."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from raytrace_vf.tracing.boundaries import NO_BOUNDARIES
from raytrace_vf.tracing.cpu.bounces import draw_events
from raytrace_vf.tracing.cpu.first_hits import FirstHitTracer, by_replicate
from raytrace_vf.tracing.cpu.path_kernels import (
    PathContext,
    PathStates,
    follow_paths,
    follow_segments,
    follow_shadow_rays,
)
from raytrace_vf.tracing.cpu.traversal import BATCH
from raytrace_vf.tracing.cpu.workspace import Workspace
from raytrace_vf.tracing.path_state import bounces
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.sampling import sobol
from raytrace_vf.tracing.sampling.emitters import Emitters
from raytrace_vf.tracing.strategies import LIGHT_TRACING
from raytrace_vf.tracing.work import WorkUnit

if TYPE_CHECKING:
    from raytrace_vf.tracing.cpu.light_sampling import Samples


class PathTracer:
    """Follows paths of several segments, on the BVH of a `FirstHitTracer`."""

    def __init__(self, scene: PreparedScene, tracer: FirstHitTracer) -> None:
        self._scene, self._tracer, self._space = scene, tracer, Workspace()

    def hits(self, unit: WorkUnit) -> np.ndarray:
        """The last hit of each of a unit's paths."""
        rays = self._space.rows("rays", 6, unit.rays)
        self._tracer.draw(unit, self._scene.emitters, rays)
        paths = PathStates()
        if self._scene.bounces:
            paths = PathStates(self._events(unit), self._space.zeros("states", unit.rays, np.int32))
        return by_replicate(self._find_ends(rays, unit.rays, paths, True), unit)

    def mean_segments(self) -> float:
        """One plus the mean number of bounces, from a few rays of some of the patches."""
        emitting = np.flatnonzero(np.diff(self._scene.emitters.guide_starts)).astype(np.int32)
        unit = WorkUnit(0, emitting[:: len(emitting) // 32 + 1].copy(), 8, 0, 2, False)
        self.hits(unit)
        return 1 + float(bounces(self._space.array("states", unit.rays, np.int32)).mean())

    def first_hits(self, rays: np.ndarray) -> np.ndarray:
        return self._find_ends(rays, rays.shape[1], PathStates(), False)

    def ends(self, rays: np.ndarray, events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        paths = PathStates(events.astype(np.uint32), np.zeros(len(events), np.int32))
        return self._find_ends(rays, len(events), paths, False), paths.states

    def strategy(self, unit: WorkUnit) -> np.ndarray:
        """The sums of a unit's strategy."""
        if unit.cones is not None:
            return self._light_sampling(unit)
        from raytrace_vf.tracing.cpu.light_sampling import strategy_sums

        return strategy_sums(self._scene, unit, self._samples(unit), self._find_ends, self._space)

    def _light_sampling(self, unit: WorkUnit) -> np.ndarray:
        from raytrace_vf.tracing.cpu.shadow_rays import shadow_ray_sums

        assert unit.strategy
        # Each patch's rays are drawn once, however many cones it has.
        firsts = np.flatnonzero(np.diff(unit.patches, prepend=-1, append=-1))
        samples = self._samples(replace(unit, patches=unit.patches[firsts[:-1]]))
        passes_or_turns = self._scene.has_panes or unit.strategy.family
        follow = follow_paths if passes_or_turns else follow_shadow_rays
        return shadow_ray_sums(
            self._scene, unit, firsts, samples, self._context(), follow, self._space
        )

    def _samples(self, unit: WorkUnit) -> "Samples":
        from raytrace_vf.tracing.cpu.light_sampling import Samples

        scene, light_sampler, space = self._scene, self._scene.light_sampler, self._space
        assert light_sampler and unit.strategy
        emitters: Emitters | None = scene.emitters
        if unit.strategy.kind == LIGHT_TRACING:
            emitters = unit.strategy.launchers or light_sampler.launchers
        assert emitters
        rays, starts = space.rows("rays", 6, unit.rays), space.array("starts", unit.rays, np.uint32)
        self._tracer.draw(unit, emitters, rays, starts)
        draws = scene.bounces or light_sampler.drawn_turns > 1
        events = self._events(unit) if draws else space.zeros("events", unit.rays, np.uint32)
        return Samples(rays, events, starts, emitters.records, emitters.records.view(np.uint32))

    def _context(self) -> PathContext:
        scene, tracer, notes = self._scene, self._tracer, np.empty((2, BATCH), np.int64)
        boundaries = scene.boundaries or NO_BOUNDARIES
        return PathContext(
            tracer.bvh, tracer.batch(), notes, boundaries, scene.optics, scene.hit_columns
        )

    def _find_ends(
        self, rays: np.ndarray, count: int, paths: PathStates, straighten: bool
    ) -> np.ndarray:
        """The last hits of the paths that start as the first ``count`` columns of ``rays``."""
        if self._scene.boundaries is None:
            return self._tracer.cast(rays, count)
        follow = follow_paths if self._scene.bounces or paths.exits.size else follow_segments
        follow(self._context(), straighten, rays, paths, hits := np.empty(count, np.int32))
        return hits

    def _events(self, unit: WorkUnit) -> np.ndarray:
        events = self._space.array("events", unit.rays, np.uint32)
        block, key = sobol.event_block(unit.first, unit.count), sobol.seed_key(unit.seed)
        draw_events(block, key, unit.patches, events.reshape(unit.shape))
        return events
