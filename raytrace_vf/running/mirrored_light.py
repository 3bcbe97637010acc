"""Which estimators share a narrow cone's mirrored light among some patches or points.

Large surfaces are found by light tracing from all mirrors. Small ones and points are not, so rays
are sent where `tracing.glints` shows that their light must come from. Paths that are longer than
those, and all paths of a symmetric scene, are left to chance, and their errors say so.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from raytrace_vf.estimation.cone_estimators import ConeEstimator, Receivers
from raytrace_vf.estimation.mirror_estimators import GlintSampling, LightTracing, SpecularPaths
from raytrace_vf.geometry.vectors import norm
from raytrace_vf.results.settings import Settings
from raytrace_vf.tracing import strategies
from raytrace_vf.tracing.glints import (
    Cones,
    Glints,
    Mirrors,
    aimed_cones,
    can_be_searched,
    launch_pieces,
)
from raytrace_vf.tracing.optics import MOST_BOUNCES
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.sampling.emitters import (
    Emitters,
    corners_of,
    emitters_within,
    trapezoid_areas,
)

# A surface is small if the mirrors have this many times its area. Only the smallest are sought out.
_SMALL, _MOST_SMALL = 8, 256


class MirroredLight:
    """Makes the estimators for each cone. The scene's light sampler has launchers."""

    def __init__(self, scene: PreparedScene, receivers: Receivers, settings: Settings) -> None:
        assert scene.light_sampler and scene.light_sampler.launchers
        self._receivers, self._settings, self._reach = receivers, settings, scene.reach
        self._launchers = scene.light_sampler.launchers
        self._launch_areas = np.array(scene.light_sampler.launch_areas)
        self._small = np.arange(len(receivers.group_escaped_stderr))
        if receivers.areas is not None:
            self._group_areas = areas = receivers.joined(receivers.areas * (receivers.shares > 0))
            order = np.argsort(areas, kind="stable")
            is_small = (areas > 0) & (_SMALL * areas < self._launch_areas.max())
            self._small = order[is_small[order]][:_MOST_SMALL]
        if not can_be_searched(scene):
            self._small = self._small[:0]
        if len(self._small):
            self._mirrors = Mirrors(scene, self._launchers)
            self._spheres = [x[self._small] for x in _bounding_spheres(scene.emitters, receivers)]

    def estimators(self, direction: np.ndarray, half_angle: np.ndarray) -> Iterator[ConeEstimator]:
        """Yield the estimators whose sum is a cone's light that no shadow ray can follow."""
        is_small = np.isin(self._receivers.groups, self._small)
        yield from self._by_chance(direction, half_angle, ~is_small, 1)
        if not len(self._small):
            return
        by_length, is_complete = self._mirrors.glints(direction, float(half_angle), *self._spheres)
        for glints in (x for x in by_length if len(x.receivers)):
            yield from self._guided(direction, half_angle, glints)
        if not is_complete:
            yield from self._by_chance(direction, half_angle, is_small, len(by_length) + 1)

    def _by_chance(
        self, direction: np.ndarray, half_angle: np.ndarray, chosen: np.ndarray, least: int
    ) -> Iterator[ConeEstimator]:
        receivers = replace(self._receivers, shares=self._receivers.shares * chosen)
        if not receivers.shares.any():
            return
        if receivers.areas is None:
            paths = strategies.for_cones(
                direction[None], half_angle[None], strategies.SPECULAR_PATHS
            )
            paths, unit = (
                paths._replace(reflections=(least, MOST_BOUNCES)),
                2 * strategies.cap_height(half_angle),
            )
            yield SpecularPaths(receivers, paths, self._settings, float(unit))
        else:
            paths = strategies.for_light_tracing(direction, half_angle)
            paths = paths._replace(reflections=(least, MOST_BOUNCES))
            yield LightTracing(receivers, paths, self._settings, self._launch_areas)

    def _guided(
        self, direction: np.ndarray, half_angle: np.ndarray, glints: Glints
    ) -> Iterator[ConeEstimator]:
        """Yield estimators that send rays from the glints to a receiver, or from it to them.

        Each receiver gets the way in which one ray weighs less. That is the second for one that is
        smaller than the blur of the source's image.
        """
        receivers, reflections = self._receivers, (glints.reflections,) * 2
        aims = {self._small[k]: cones for k, cones in aimed_cones(glints).items()}
        if receivers.areas is not None:
            owners, pieces = launch_pieces(glints)
            groups, areas = self._small[owners], trapezoid_areas(pieces.corners) * self._reach**2
            launched = np.bincount(groups, areas / self._group_areas[groups])
            chosen = [x for x in aims if launched[x] < _sizes(aims[x], half_angle).sum()]
            if (kept := np.isin(groups, chosen)).any():
                aims = {x: aims[x] for x in aims.keys() - chosen}
                (_, patches), pieces = (
                    np.unique(owners[kept], return_inverse=True),
                    pieces.take(kept),
                )
                launchers = emitters_within(
                    self._launchers.records[pieces.roots], pieces.corners, patches
                )
                paths = strategies.for_light_tracing(direction, half_angle)
                paths = paths._replace(reflections=reflections, launchers=launchers)
                areas = np.bincount(patches, areas[kept])
                yield LightTracing(receivers, paths, self._settings, areas, np.array(chosen))
        # One estimator takes every receiver's first glint, the next their second, and so on.
        for number in range(max((len(x.angles) for x in aims.values()), default=0)):
            count = len(receivers.group_escaped_stderr)
            cones = Cones(np.tile(direction, (count, 1)), np.zeros(count))
            for group, own in (x for x in aims.items() if number < len(x[1].angles)):
                cones.axes[group], cones.angles[group] = own.axes[number], own.angles[number]
            axes, angles = (x[receivers.groups] for x in cones)
            paths = strategies.for_glints(direction, half_angle, axes, np.degrees(angles))
            paths, sizes = paths._replace(reflections=reflections), _sizes(cones, half_angle)
            yield GlintSampling(receivers, paths, self._settings, sizes[receivers.groups], number)


def _sizes(cones: Cones, half_angle: np.ndarray) -> np.ndarray:
    """The solid angles of some cones, in that of a source."""
    return strategies.cap_height(np.degrees(cones.angles)) / strategies.cap_height(half_angle)


def _bounding_spheres(emitters: Emitters, receivers: Receivers) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the radius of a sphere round each group's emitters."""
    emitting = np.flatnonzero(np.diff(emitters.guide_starts))
    firsts, corners = emitters.guide[emitters.guide_starts[emitting]], corners_of(emitters.records)
    groups = receivers.groups[emitting].repeat(np.diff(firsts, append=len(corners)))
    count = len(receivers.group_escaped_stderr)
    low, high, radii = np.full((count, 3), 1e30), np.full((count, 3), -1e30), np.zeros(count)
    np.minimum.at(low, groups, corners.min(axis=1))
    np.maximum.at(high, groups, corners.max(axis=1))
    centres = (low + high) / 2
    np.maximum.at(radii, groups, norm(corners - centres[groups, None]).max(axis=1))
    return centres, radii
