"""Which mirrors of a scene serve light sampling, in parallel families, and which light tracing."""

from collections.abc import Callable

import numpy as np

from raytrace_vf.geometry.contact.burial import exposed_areas
from raytrace_vf.geometry.geometry import Geometry
from raytrace_vf.geometry.images.boundary_planes import find_boundary_planes, moved
from raytrace_vf.geometry.images.point_groups import point_group
from raytrace_vf.geometry.vectors import norm
from raytrace_vf.tracing.sampling.emitters import Emitters
from raytrace_vf.tracing.strategies import LightSampler

_MOST_FAMILIES, _PARALLEL, _COPLANAR = 8, 1e-4, 2e-6


def light_sampler_of(
    geometry: Geometry,
    normals: np.ndarray,
    emitters: Callable[[np.ndarray, int], Emitters],
    for_points: bool,
) -> tuple[LightSampler, np.ndarray]:
    """The scene's light sampler, and each triangle's family of mirrors."""
    turns, mirrors = point_group(geometry), _mirror_areas(geometry) > 0
    families, family_normals = _find_families(geometry, normals, turns, for_points)
    light_sampler = LightSampler(
        np.pad(turns, [(0, 0), (0, 0), (0, 1)]).astype(np.float32), family_normals
    )
    if not mirrors.any():
        return light_sampler, families
    # The families launch apart, as they would take all rays; and not at all if they are one plane.
    if families[mirrors].all() and _in_one_plane(geometry, mirrors, family_normals[0]):
        return light_sampler, families
    launches = np.full(len(mirrors), -1)
    launches[mirrors] = np.unique(families[mirrors] > 0, return_inverse=True)[1]
    areas = np.bincount(launches[mirrors], exposed_areas(geometry)[mirrors]).tolist()
    return light_sampler._replace(
        launchers=emitters(launches, len(areas)), launch_areas=tuple(areas)
    ), families


def _in_one_plane(geometry: Geometry, chosen: np.ndarray, normal: np.ndarray) -> bool:
    """Whether the chosen triangles and their images lie in one plane with this normal."""
    moves = (
        find_boundary_planes(geometry.symmetries, geometry.triangles).moves
        if geometry.symmetries
        else ()
    )
    corners = geometry.triangles[chosen]
    heights = [moved(corners, move) @ normal for move in (np.eye(4), *moves)]
    return bool(np.ptp(heights) < _COPLANAR * np.ptp(geometry.triangles, axis=(0, 1)).max())


def _mirror_areas(geometry: Geometry) -> np.ndarray:
    """Each triangle's exposed area, times its specular share."""
    return geometry.by_triangle("specular") * exposed_areas(geometry)


def _find_families(
    geometry: Geometry, normals: np.ndarray, turns: np.ndarray, for_points: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each triangle's family or 0, and the families' normals.

    Light tracing from a lake would seldom find a small plate, so the plate sends shadow rays to the
    lake's image of the sun. That costs rays from every surface, and pays only for a large family.
    Any mirror is large beside a point.
    """
    areas, families, found = _mirror_areas(geometry), np.zeros(len(normals), np.int64), []
    surfaces = geometry.patches("surface").areas
    smallest = 0 if for_points else surfaces[surfaces > 0].min(initial=np.inf)
    least = max(len(surfaces) * smallest, 0.02 * areas.sum())
    if geometry.corner_normals is not None:
        areas = areas * ~geometry.corner_normals.any(axis=(1, 2))
    flat = np.flatnonzero(areas)
    lines = np.einsum("ti,tj->tij", normals[flat], normals[flat]).reshape(-1, 9)  # without a sign
    keys = np.rint(lines / _PARALLEL + 0.13).astype(np.int64) @ 20011 ** np.arange(9)
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    for kind in np.argsort(-np.bincount(kinds, areas[flat]), kind="stable")[:_MOST_FAMILIES]:
        normal = normals[flat[firsts[kind]]]
        members = flat[(norm(np.cross(normals[flat], normal)) < _PARALLEL) & (families[flat] == 0)]
        if (
            len(members)
            and areas[members].sum() >= least
            and norm(np.cross(turns @ normal, normal)).max() < _PARALLEL
        ):
            found.append(normal)
            families[members] = len(found)
    return families, np.reshape(found, (-1, 3))
