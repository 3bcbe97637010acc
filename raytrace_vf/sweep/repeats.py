"""The period with which an extrusion's profile repeats, from the scene's symmetries."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.geometry import Geometry
from raytrace_vf.geometry.images.boundary_planes import BoundaryPlanes, find_boundary_planes
from raytrace_vf.geometry.images.slices import squared_to, uniform_directions
from raytrace_vf.geometry.patches import Patches
from raytrace_vf.geometry.symmetry import Period
from raytrace_vf.geometry.vectors import norm, unit

_PARALLEL = 1e-6


def slices_of(
    geometry: Geometry, patches: Patches, planes: BoundaryPlanes
) -> Iterator[tuple[np.ndarray, BoundaryPlanes]]:
    """Yield each axis along which the scene is an extrusion, with the boundaries of its slice.

    A second period that is slanted to the axis slants the slice's ends. A shift along an
    extrusion changes nothing, so its ends may as well be square.
    """
    for axis in uniform_directions(geometry, planes, patches.of_triangle):
        yield axis, planes
    for period in (each for each in geometry.symmetries if isinstance(each, Period)):
        along = unit(np.array(period.shift))
        squared = tuple(squared_to(x, along) for x in geometry.symmetries)
        if squared != geometry.symmetries:
            square = find_boundary_planes(squared, geometry.triangles)
            for axis in uniform_directions(geometry, square, patches.of_triangle):
                if norm(_across(axis, along)) < _PARALLEL:
                    yield axis, square


def facing_pairs(planes: BoundaryPlanes) -> list[tuple[int, int]]:
    """The pairs of boundaries that face each other, between which the scene repeats."""
    return [
        (one, other)
        for one, other in combinations(range(len(planes.normals)), 2)
        if norm(planes.normals[one] + planes.normals[other]) <= _PARALLEL
    ]


def period_across(planes: BoundaryPlanes, axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shift by which the profile repeats, or zeros, and the boundaries to unfold it in.

    Raises `InputError` if it repeats in two directions.
    """
    sides = np.flatnonzero(np.abs(planes.normals @ axis) < 1e-3)
    pairs = [pair for pair in facing_pairs(planes) if pair[0] in sides]
    if not pairs:
        return np.zeros(3), sides
    (one, other), *more = pairs
    for second, _ in more:
        raise InputError(
            "the sweep takes a profile that repeats in one direction, and this one repeats in two: "
            f"by {planes.owners[one]} and by {planes.owners[second]}. Model the layers of one "
            "direction in full, or trace it with --method rays."
        )
    if np.linalg.det(planes.moves[one]) > 0:
        return _across(planes.moves[one, :3, 3], axis), np.setdiff1d(sides, [one, other])
    # With its image in one of two mirrors, the profile repeats at twice their distance.
    distance = planes.offsets[one] + planes.offsets[other]
    return _across(2 * distance * planes.normals[one], axis), np.setdiff1d(sides, [other])


def _across(shift: np.ndarray, axis: np.ndarray) -> np.ndarray:
    return shift - (shift @ axis) * axis
