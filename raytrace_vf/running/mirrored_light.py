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
    can_be_searched,
    joined_cones,
    launch_pieces,
)
from raytrace_vf.tracing.optics import MOST_BOUNCES
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.sampling.emitters import Emitters, corners_of, emitters_within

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
            areas = receivers.joined(receivers.areas * (receivers.shares > 0))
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
        glints = self._mirrors.glints(direction, float(half_angle), *self._spheres)
        if len(glints.receivers):
            guided = self._to_points if self._receivers.areas is None else self._to_surfaces
            yield from guided(direction, half_angle, glints)
        if not glints.is_complete:
            yield from self._by_chance(direction, half_angle, is_small, glints.reflections + 1)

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

    def _to_surfaces(
        self, direction: np.ndarray, half_angle: np.ndarray, glints: Glints
    ) -> Iterator[ConeEstimator]:
        receivers, pieces = launch_pieces(glints)
        lit, owners = np.unique(receivers, return_inverse=True)
        launchers, areas = emitters_within(
            self._launchers.records[pieces.roots], pieces.corners, owners
        )
        paths = strategies.for_light_tracing(direction, half_angle)
        paths = paths._replace(reflections=(1, glints.reflections), launchers=launchers)
        yield LightTracing(
            self._receivers, paths, self._settings, areas * self._reach**2, self._small[lit]
        )

    def _to_points(
        self, direction: np.ndarray, half_angle: np.ndarray, glints: Glints
    ) -> Iterator[ConeEstimator]:
        """Yield an estimator for every point's first glint, one for their second, and so on."""
        order = np.argsort(glints.receivers, kind="stable")
        points, firsts = np.unique(glints.receivers[order], return_index=True)
        cones = [
            joined_cones(Cones(glints.lasts.axes[own], glints.lasts.angles[own]))
            for own in np.split(order, firsts[1:])
        ]
        for number in range(max(len(x.angles) for x in cones)):
            axes, angles = np.tile(direction, (len(self._small), 1)), np.zeros(len(self._small))
            for point, own in zip(points, cones, strict=True):
                if number < len(own.angles):
                    axes[point], angles[point] = own.axes[number], np.degrees(own.angles[number])
            paths = strategies.for_glints(direction, half_angle, axes, angles)
            paths = paths._replace(reflections=(1, glints.reflections))
            sizes = strategies.cap_height(angles) / strategies.cap_height(half_angle)
            yield GlintSampling(self._receivers, paths, self._settings, sizes, number)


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
