"""The factors from a scene's points, each traced until its own errors are small enough."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.estimation.point_estimator import PointEstimator
from raytrace_vf.estimation.tally import MANY_REPLICATES
from raytrace_vf.geometry.geometry import Geometry
from raytrace_vf.geometry.images.folding import folded
from raytrace_vf.geometry.points import Points
from raytrace_vf.geometry.vectors import area_vectors, dot, norm, unit
from raytrace_vf.model.scene import Scene
from raytrace_vf.results.point_factors import PointFactors
from raytrace_vf.results.settings import Settings
from raytrace_vf.running.convergence import Deadline, OnProgress, converge, rounds_of
from raytrace_vf.running.distant_run import DistantRun
from raytrace_vf.running.partial_sums import PartialSums, key_of
from raytrace_vf.sky.sources import require_room
from raytrace_vf.tracing.cpu.tracer import CpuTracer
from raytrace_vf.tracing.devices.pools import Pool
from raytrace_vf.tracing.prepared import RAY_OFFSET, PreparedScene, prepare
from raytrace_vf.tracing.sampling.gauges import point_emitters
from raytrace_vf.tracing.work import NO_HIT, Caster, is_back, triangle_of

_CELLS_AT_ONCE, _MOST_CELLS = 1 << 23, 50_000_000
_ON_A_WALL = 2e-5  # of the scene's reach: the rounding of a position that was typed
_SMOOTH = np.cos(np.radians(25))


def origins_of(
    geometry: Geometry, prepared: PreparedScene, caster: Caster, points: Points
) -> np.ndarray:
    """Where the rays of points start, in the tracer's coordinates.

    A point of a curved wall may lie just behind its facet, and is then moved in front of it.
    """
    origins, normals = prepared.from_metres(points.positions), points.normals
    hits = caster.cast(origins, normals)
    behind = np.flatnonzero((hits != NO_HIT) & is_back(hits))
    rises = np.zeros(len(origins))
    if len(behind):
        triangles = triangle_of(hits[behind])
        planes = prepared.planes[triangles].astype(float)
        facing = dot(planes[:, :3], normals[behind])
        depths = (planes[:, 3] - dot(planes[:, :3], origins[behind])) / np.maximum(facing, 1e-9)
        near = (facing > _SMOOTH) & (depths >= 0)
        near &= depths < _sags(geometry)[triangles] / prepared.reach + _ON_A_WALL
        rises[behind[near]] = depths[near]
    return origins + (rises + RAY_OFFSET)[:, None] * normals


def _sags(geometry: Geometry) -> np.ndarray:
    """How far each triangle may lie from the curved wall that it stands for, in metres."""
    normals = unit(area_vectors(geometry.triangles))
    a, b = (edges // 3 for edges in geometry.edges.neighbours())
    bends = norm(normals[a] - normals[b]) * (dot(normals[a], normals[b]) > _SMOOTH)
    sags = np.zeros(len(geometry.face_surfaces))
    for own, edges in zip((a, b), geometry.edges.neighbours(), strict=True):
        lengths = norm(
            geometry.triangles[own, (edges + 1) % 3] - geometry.triangles[own, edges % 3]
        )
        widths = 2 * geometry.triangle_areas[own] / np.maximum(lengths, 1e-300)
        np.maximum.at(sags, geometry.triangle_faces[own], bends * widths / 2)
    return sags[geometry.triangle_faces]


def at_points(geometry: Geometry, prepared: PreparedScene, points: Points) -> PreparedScene:
    """The prepared scene with the points as its emitters, each under the sky of its own place."""
    points, turns = folded(geometry, points)
    origins, light_sampler = (
        origins_of(geometry, prepared, CpuTracer(prepared), points),
        prepared.light_sampler,
    )
    if light_sampler and len(light_sampler.turns) > 1:
        light_sampler = light_sampler.of_points(turns)
    return replace(
        prepared, emitters=point_emitters(origins, points.normals), light_sampler=light_sampler
    )


def trace_points(
    scene: Scene,
    settings: Settings,
    open_pool: Callable[[PreparedScene], Pool],
    deadline: Deadline,
    partial_sums: PartialSums,
    on_progress: OnProgress = lambda done, expected: None,
    sums: Sequence[Sequence[int]] | None = None,
) -> tuple[PointFactors, bool]:
    """Trace the factors of a scene's points, and tell whether that ended in time.

    With ``sums``, each column is the sum of some surfaces.
    """
    geometry, points, distant = scene.geometry, scene.points, scene.distant
    assert points
    count, surfaces = len(points.names), len(geometry.names)
    if count * surfaces > _MOST_CELLS:
        raise InputError(
            f"{count:,} points times {surfaces:,} surfaces are more than the limit of "
            f"{_MOST_CELLS:,} factors. Use fewer of either."
        )
    require_room(count, distant)
    prepared = prepare(geometry, geometry.patches("surface"), lights=bool(distant), for_points=True)
    prepared = at_points(geometry, prepared, points)
    emitters_key = key_of(settings.seed, geometry.outdoors, points.positions, points.normals)
    own, in_time = deadline.share(0.5 if distant else 1), True
    step, parts = max(_CELLS_AT_ONCE // (MANY_REPLICATES * (surfaces + 2)), 1), []
    with closing(open_pool(prepared)) as pool:
        for first in range(0, count, step):
            estimator = PointEstimator(range(count)[first : first + step], surfaces, settings, sums)
            share = own.share(step / (count - first))
            with partial_sums.continuing({key_of(emitters_key, first, step, surfaces): estimator}):
                # A few more doublings are likely.
                rounds = rounds_of(estimator, pool, share, on_progress, foresight=4)
                in_time &= converge(rounds, share)
            parts.append((*estimator.estimates(), estimator.rays))
        found = _joined(points.names, *map(np.concatenate, zip(*parts, strict=True)))
        if not prepared.light_sampler:
            return found, in_time
        sources = DistantRun(distant, prepared, pool, settings, deadline, partial_sums, on_progress)
        return sources.of_points(found, emitters_key), in_time and sources.in_time


def _joined(
    names: list[str], shares: np.ndarray, errors: np.ndarray, traced: np.ndarray
) -> PointFactors:
    lost, lost_errors = shares[:, -2:].T.copy(), errors[:, -2:].T.copy()
    return PointFactors(
        names,
        shares[:, :-2].copy(),
        errors[:, :-2].copy(),
        lost[1],
        lost[0],
        lost_errors[1],
        lost_errors[0],
        traced,
    )
