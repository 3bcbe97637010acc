"""Whether a symmetric scene is a slice of an extrusion, as a plane model is.

It is one if every triangle is parallel to the axis, and if each region that rays cannot tell
apart ends only on the slice's two boundary planes and on lines along the axis.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from raytrace_vf.geometry.geometry import Geometry
from raytrace_vf.geometry.images.boundary_planes import BoundaryPlanes, find_boundary_planes
from raytrace_vf.geometry.symmetry import Period, Symmetry, vector
from raytrace_vf.geometry.vectors import area_vectors, dot, norm, unit

# Rounding is allowed for by the scene's width, which must not hide a gap in a thin slice or the
# end of a small part. These bound it by the depth, and by an edge's own length.
_MOST_GAP, _MOST_SLANT = 1e-3, 0.1
# A period at a smaller sine to the axis was meant to run along it.
_LEAST_SLANT = 1e-3
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def width_across(triangles: np.ndarray, axis: np.ndarray) -> float:
    """The triangles' largest extent along x, y or z, once projected along ``axis``."""
    points = triangles.reshape(-1, 3)
    return float(np.ptp(points - np.outer(points @ axis, axis), axis=0).max())


def squared_to(symmetry: Symmetry, axis: np.ndarray) -> Symmetry:
    """A slanted period without its part along an extrusion's axis, which shifts nothing.

    Any other symmetry stays as it is.
    """
    if isinstance(symmetry, Period):
        shift = np.array(symmetry.shift)
        across = shift - (shift @ axis) * axis
        if abs(unit(shift) @ axis) > 1e-9 and norm(across) > _LEAST_SLANT * norm(shift):
            return Period(vector(across))
    return symmetry


def was_mistaken(geometry: Geometry, patches: np.ndarray) -> bool:
    """Whether the lax test for a plane model finds more uniform directions than the strict.

    Results without buried shares were made with the lax test.
    """
    if not geometry.symmetries:
        return False
    planes = find_boundary_planes(geometry.symmetries, geometry.triangles)
    now, then = (len(list(uniform_directions(geometry, planes, patches, x))) for x in (True, False))
    return then > now


def uniform_directions(
    geometry: Geometry, planes: BoundaryPlanes, patches: np.ndarray, strictly: bool = True
) -> Iterator[np.ndarray]:
    """The directions along which the scene runs unchanged between two opposite boundaries."""
    for pair in combinations(range(len(planes.normals)), 2):
        if norm(planes.normals[list(pair)].sum(axis=0)) > 1e-6:
            continue
        move = planes.moves[pair[0]]
        axis = planes.normals[pair[0]] if np.linalg.det(move) < 0 else unit(move[:3, 3])
        tolerance = 1e-5 * width_across(geometry.triangles, axis)
        depth = float(np.ptp(geometry.triangles @ axis))
        tilts = np.abs(unit(area_vectors(geometry.triangles)) @ axis)[geometry.triangle_areas > 0]
        if not (tolerance and depth and tilts.max(initial=0) < min(tolerance / depth, 0.01)):
            continue
        gap = min(tolerance, _MOST_GAP * depth)
        if not len(ending_between(geometry, patches, planes, pair, axis, tolerance, gap, strictly)):
            yield axis


def ending_between(
    geometry: Geometry,
    patches: np.ndarray,
    planes: BoundaryPlanes,
    pair: tuple[int, int],
    axis: np.ndarray,
    tolerance: float,
    gap: float,
    strictly: bool = True,
) -> np.ndarray:
    """The triangles at which a region ends between two planes. All are parallel to ``axis``.

    ``patches`` has each triangle's. An edge may lie ``tolerance`` off the axis, and ``gap`` off
    a plane. Unless ``strictly``, a region is a whole patch, or all that casts shadows.
    """
    spans = np.roll(geometry.triangles, -1, axis=1) - geometry.triangles
    aside = np.cross(spans, axis)
    upright = norm(aside) <= np.minimum(tolerance, _MOST_SLANT * np.abs(spans @ axis))
    touching = np.abs(planes.beyond(geometry.triangles)[..., pair]) < gap
    on_a_plane = (touching & np.roll(touching, -1, axis=1)).any(axis=2)
    triangles, corners = np.nonzero(~upright & ~on_a_plane)

    # An edge is inside a region if one runs back along it with the same owner and the same front.
    # Without the front, a sheet's rim would cancel against that of its own back.
    keys = geometry.edges.corner_keys
    starts, ends = keys[triangles, corners], keys[triangles, (corners + 1) % 3]
    ways = (starts < ends) * 1.0 - (starts > ends)
    fronts = ways * dot(_normals(geometry)[triangles], aside[triangles, corners]) > 0
    regions = (
        2 * _owners(geometry, patches)[triangles] + fronts if strictly else patches[triangles] + 1
    )
    kinds = np.unique(starts + ends + regions.astype(np.uint64) * _MIXER, return_inverse=True)[1]
    return triangles[np.bincount(kinds, ways)[kinds] != 0]


def _owners(geometry: Geometry, patches: np.ndarray) -> np.ndarray:
    """Each triangle's patch. Shadow-only parts have none, and differ by what they do to rays."""
    shares = [(each.specular, each.transmissivity) for each in geometry.surfaces]
    finishes = np.unique(shares, axis=0, return_inverse=True)[1].ravel()
    return np.where(patches < 0, finishes[geometry.triangle_surfaces], len(shares) + patches)


def _normals(geometry: Geometry) -> np.ndarray:
    """Each triangle's normal, of any length.

    A collapsed triangle, which only seals a T-junction, takes a neighbour's.
    """
    collapsed = geometry.triangle_areas == 0
    normals = area_vectors(geometry.triangles)
    if collapsed.any():
        a, b = (edges // 3 for edges in geometry.edges.neighbours())
        own, others = np.r_[a, b], np.r_[b, a]
        chosen = collapsed[own] & ~collapsed[others]
        normals[own[chosen]] = normals[others[chosen]]
    return normals
