"""Faults that show in the mesh itself, without a ray. Nothing here changes the scene."""

from collections.abc import Iterator

import numpy as np

from raytrace_vf.geometry.contact.accounts import swallowed_bodies
from raytrace_vf.geometry.contact.burial import contact_of
from raytrace_vf.geometry.findings import (
    Finding,
    at_most,
    by_surface,
    counted,
    face_text,
    place_of,
    surface_of,
)
from raytrace_vf.geometry.geometry import Geometry
from raytrace_vf.geometry.images.boundary_planes import find_boundary_planes, seam_tolerance
from raytrace_vf.geometry.topology import components
from raytrace_vf.geometry.vectors import area_vectors, corner_bounds, dot


def mesh_findings(geometry: Geometry) -> list[Finding]:
    """The notes from reading the scene and the faults of its mesh, at most a few of each kind."""
    return [
        *at_most(Finding("input", note) for note in geometry.reading_notes),
        *at_most(_degenerate(geometry)),
        *at_most(_folded(geometry)),
        *at_most(_duplicates(geometry)),
        *at_most(_inconsistent_winding(geometry)),
        *at_most(swallowed_bodies(geometry)),
        *(at_most(_cut_faces(geometry)) if geometry.symmetries else _outward_solid(geometry)),
    ]


def _radiates(geometry: Geometry) -> np.ndarray:
    shadows = np.array([surface.shadow_only for surface in geometry.surfaces])
    return ~shadows[geometry.triangle_surfaces] & (geometry.triangle_areas > 0)


def _degenerate(geometry: Geometry) -> Iterator[Finding]:
    empty_faces = np.flatnonzero(np.bincount(geometry.triangle_faces, geometry.triangle_areas) == 0)
    triangles = np.searchsorted(geometry.triangle_faces, empty_faces)
    for group in by_surface(geometry, triangles):
        first = triangles[group[0]]
        yield Finding(
            "degenerate",
            f"'{surface_of(geometry, first)}' has {counted(len(group), 'degenerate face')} with no "
            f"area, the first being {face_text(geometry, first)}. Such a face keeps its place in "
            "the order, and its row counts as blocked. Remove it in the mesher if that is "
            "unwanted.",
        )


def _folded(geometry: Geometry) -> Iterator[Finding]:
    pairs = np.flatnonzero(geometry.triangle_faces[1:] == geometry.triangle_faces[:-1])
    pairs = pairs[
        np.minimum(geometry.triangle_areas[pairs], geometry.triangle_areas[pairs + 1]) > 0
    ]
    pairs = pairs[
        dot(area_vectors(geometry.triangles[pairs]), area_vectors(geometry.triangles[pairs + 1]))
        < 0
    ]
    pairs = pairs[np.unique(geometry.triangle_faces[pairs], return_index=True)[1]]
    for group in by_surface(geometry, pairs):
        first = pairs[group[0]]
        yield Finding(
            "folded",
            f"'{surface_of(geometry, first)}' has {counted(len(group), 'folded face')}, the first "
            f"being {face_text(geometry, first)}. The outline crosses itself or is far from flat, "
            "so a part faces backward. List its corners in order, or split it into triangles.",
        )


def _duplicates(geometry: Geometry) -> Iterator[Finding]:
    contact = contact_of(geometry)
    chosen = np.flatnonzero(_radiates(geometry) & (contact.exposed > 0 if contact else True))
    keys = geometry.edges.corner_keys[chosen]
    # Equal for the same corners in the same cyclic order only.
    identity = (keys ^ (np.roll(keys, -1, axis=1) >> np.uint64(7)) * keys).sum(axis=1)
    _, first_seen, kinds = np.unique(identity, return_index=True, return_inverse=True)
    originals = chosen[first_seen[kinds]]
    copies, originals = chosen[originals != chosen], originals[originals != chosen]
    for group in by_surface(geometry, copies):
        copy, original = copies[group[0]], originals[group[0]]
        yield Finding(
            "duplicate",
            f"'{surface_of(geometry, copy)}' has {counted(len(group), 'duplicate triangle')}, "
            f"{geometry.triangle_areas[copies[group]].sum():.3g} m² in all: "
            f"{face_text(geometry, copy)} repeats face {geometry.triangle_faces[original] + 1} of "
            f"'{surface_of(geometry, original)}'. Both emit but only one is hit, so the factors "
            "are wrong. Delete one of each pair.",
        )


def _inconsistent_winding(geometry: Geometry) -> Iterator[Finding]:
    first, second = geometry.edges.pairs(2)
    keys, radiates = geometry.edges.corner_keys.ravel(), _radiates(geometry)
    a, b = first // 3, second // 3
    # Neighbours that agree run along their common edge in opposite directions.
    clash = (keys[first] == keys[second]) & radiates[a] & radiates[b]
    clash &= geometry.triangle_surfaces[a] == geometry.triangle_surfaces[b]
    clash &= keys[3 * a + (first + 2) % 3] != keys[3 * b + (second + 2) % 3]  # not duplicates
    if not clash.any():
        return
    regions = components(
        len(radiates), a[keys[first] != keys[second]], b[keys[first] != keys[second]]
    )
    region_areas = np.bincount(regions, geometry.triangle_areas)
    a, b = a[clash], b[clash]
    odd_ones = np.where(region_areas[regions[a]] <= region_areas[regions[b]], a, b)
    for group in by_surface(geometry, odd_ones):
        odd = odd_ones[group]
        yield Finding(
            "winding",
            f"'{surface_of(geometry, odd[0])}' has inconsistent winding along "
            f"{counted(len(group), 'edge')}: {region_areas[np.unique(regions[odd])].sum():.3g} "
            f"m², starting with {face_text(geometry, odd[0])}, is reversed against its neighbours. "
            "Flip those faces, or unify the normals in the mesher.",
        )


def _cut_faces(geometry: Geometry) -> Iterator[Finding]:
    """Report faces that lie in a reflective or periodic boundary and face their images."""
    planes = find_boundary_planes(geometry.symmetries, geometry.triangles)
    flush = np.abs(planes.beyond(geometry.triangles)).max(axis=1) <= seam_tolerance(
        geometry.triangles
    )
    flush &= (area_vectors(geometry.triangles) @ planes.normals.T > 0) & _radiates(geometry)[
        :, None
    ]
    # Across a period or a sector, that takes such faces on both sides.
    owners = [owner for owner, has in zip(planes.owners, flush.any(axis=0), strict=True) if has]
    flush &= (np.linalg.det(planes.moves) < 0) | [owners.count(x) > 1 for x in planes.owners]
    triangles = np.flatnonzero(flush.any(axis=1))
    for group in by_surface(geometry, triangles):
        first = triangles[group[0]]
        yield Finding(
            "cut face",
            f"'{surface_of(geometry, first)}' has "
            f"{geometry.triangle_areas[triangles[group]].sum():.3g} m² in the seam of "
            f"{planes.owners[flush[first].argmax()]}, starting with {face_text(geometry, first)}. "
            "If the whole has no such surface, it only closes the cut: delete it. If it is one "
            "side of a sheet, it counts twice: make the sheet one-sided, facing the modelled part.",
        )


def _outward_solid(geometry: Geometry) -> Iterator[Finding]:
    """Report a closed body that faces outward and is, or holds, the whole scene."""
    if geometry.outdoors or any(each.transmissivity for each in geometry.bouncing):
        return  # its outside is meant
    if (contact := contact_of(geometry)) and not contact.swallowed:
        return  # it is an assembly
    radiates = _radiates(geometry)
    low, high = corner_bounds(geometry.triangles)
    size = (high.max(axis=0) - low.min(axis=0)).max()
    volumes = dot(area_vectors(geometry.triangles), geometry.triangles[:, 0] - low.min(axis=0)) / 3
    bodies = np.zeros(len(radiates), np.int64)
    if len(geometry.surfaces) > 1:
        first, second = geometry.edges.neighbours()
        bodies = components(len(radiates), first // 3, second // 3)
    volumes = np.bincount(bodies, volumes * radiates)
    members = bodies == volumes.argmax()
    if volumes.max() <= 1e-9 * size**3 or members[geometry.edges.unmatched() // 3].any():
        return
    if (members & ~radiates & (geometry.triangle_areas > 0)).any():
        return  # a shadow may face either way
    if (low[members].min(axis=0) > low.min(axis=0)).any() or (
        high[members].max(axis=0) < high.max(axis=0)
    ).any():
        return
    name = surface_of(geometry, int((members & radiates).argmax()))
    yield Finding(
        "outward solid",
        f"'{name}', around {place_of(geometry, name)}, belongs to a closed solid of "
        f"{volumes.max():.3g} m³ that faces outward, so its rays leave it. If its cavity is "
        "meant, use --flip, or `flip = true` in a scene file.",
    )
