"""The true profile of a scene that is a body of revolution, or an endless extrusion."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.contours import Arc, circle
from raytrace_vf.geometry.findings import surface_of
from raytrace_vf.geometry.geometry import Geometry
from raytrace_vf.geometry.images.boundary_planes import (
    BoundaryPlanes,
    find_boundary_planes,
    seam_tolerance,
)
from raytrace_vf.geometry.images.slices import ending_between
from raytrace_vf.geometry.patches import Patches
from raytrace_vf.geometry.true_shapes import RoundPart
from raytrace_vf.geometry.vectors import area_vectors, dot, norm, perpendicular, unit
from raytrace_vf.sweep.repeats import facing_pairs, period_across, slices_of

NO_PATCH, NO_BACK = -1, -2
MOST_PATCHES = 2000
_RAYS = "Trace it with --method rays"


class Strand(NamedTuple):
    """An arc, where it lies, and the patches on its left and right."""

    arc: Arc
    placing: np.ndarray  # 2 x 3: an affine map into the profile's plane, in metres
    front: int
    back: int = NO_BACK


@dataclass(frozen=True)
class Outline:
    """A scene's profile, whose points are (z, r) if it is revolved, or (x, y) if extruded."""

    strands: list[Strand]
    revolved: bool
    share: float  # the scene's own part of the whole's area; for an extrusion, times its depth
    frame: np.ndarray  # 2 x 3: the directions of x and y; or that of z, and zeros
    origin: np.ndarray
    images: tuple[np.ndarray, ...] = (np.eye(3),)  # the affine maps that unfold the profile
    period: float = 0.0  # along x, in metres, if the unfolded profile repeats

    def projected(self, triangles: np.ndarray) -> np.ndarray:
        """The places in the profile of some triangles' corners, and then of their images'."""
        places = (triangles - self.origin) @ self.frame.T
        if self.revolved:
            places[..., 1] = norm(triangles - self.origin - places[..., :1] * self.frame[0])
        return np.concatenate([places @ move[:2, :2].T + move[:2, 2] for move in self.images])


_AS_IT_IS = np.eye(2, 3)
_CUT = (3 - 5**0.5) / 2  # of a slice's depth, where no corner is likely to lie
_LEAST_COVER = 1e-3  # of a triangle: less is the rounding of a neighbour's edge


def require_diffuse(geometry: Geometry) -> None:
    """Raise `InputError` if the scene has a mirror or a pane, which the sweep cannot take."""
    for surface in geometry.bouncing:
        raise InputError(
            "the sweep follows straight lines between diffuse, opaque surfaces, and "
            f"{surface.why_not_diffuse()}. {_RAYS}."
        )


def outline_of(geometry: Geometry, patches: Patches) -> Outline:
    """The scene's profile. Raises `InputError`, naming what the sweep cannot take."""
    if not geometry.symmetries:
        return _revolved(*_about_an_axis(geometry, patches))
    planes = find_boundary_planes(geometry.symmetries, geometry.triangles)
    _require_no_sheet_in_a_mirror(geometry, planes)
    for axis, boundaries in slices_of(geometry, patches, planes):
        return _extruded(geometry, patches, boundaries, axis)
    if wedge := _wedge(planes):
        return _in_a_wedge(geometry, patches, planes, *wedge)
    if geometry.round_parts and not len(planes.endless):
        outline = _revolved(*_about_an_axis(geometry, patches))
        return _unfolded(outline, planes, np.arange(len(planes.normals)))
    raise InputError(
        f"the sweep needs every patch to run unchanged from seam to seam, and "
        f"'{_most_tilted(geometry, planes)}' or a neighbour does not. {_RAYS}."
    )


def can_be_swept(geometry: Geometry) -> bool:
    """Whether the scene is diffuse, within the limit on rows, and has a profile to sweep."""
    if len(geometry.names) > MOST_PATCHES or geometry.bouncing:
        return False
    try:
        return bool(outline_of(geometry, geometry.patches("surface")))
    except InputError:
        return False


def _require_no_sheet_in_a_mirror(geometry: Geometry, planes: BoundaryPlanes) -> None:
    """Raise `InputError` if both sides of a sheet radiate in a plane of symmetry.

    Each side is the other's image, so the whole would have the sheet twice in one place.
    """
    import shapely

    radiates = np.array([not x.shadow_only for x in geometry.surfaces])[geometry.triangle_surfaces]
    tolerance = seam_tolerance(geometry.triangles)
    flush = np.abs(planes.beyond(geometry.triangles)).max(axis=1) <= tolerance
    for plane in np.flatnonzero(np.linalg.det(planes.moves) < 0).tolist():
        normal, chosen = planes.normals[plane], np.flatnonzero(flush[:, plane] & radiates)
        facing = unit(area_vectors(geometry.triangles[chosen])) @ normal
        frame = np.array([first := perpendicular(normal), np.cross(normal, first)])
        outward = chosen[facing > 0.5]
        backs, fronts = (
            shapely.polygons(geometry.triangles[x] @ frame.T)
            for x in (outward, chosen[facing < -0.5])
        )
        pairs = shapely.STRtree(fronts).query(backs)
        shared = shapely.area(shapely.intersection(backs[pairs[0]], fronts[pairs[1]]))
        covered = np.bincount(pairs[0], shared, len(backs)) / geometry.triangle_areas[outward]
        for triangle in outward[covered > _LEAST_COVER]:
            raise InputError(
                f"the sweep cannot take '{surface_of(geometry, triangle)}', the back of a sheet "
                f"that lies in {planes.owners[plane]}. The image of the sheet's front is its back "
                "already. Make the sheet one-sided, and let it face the modelled part."
            )


def _revolved(
    strands: list[Strand], origin: np.ndarray, axis: np.ndarray, share: float = 1.0
) -> Outline:
    return Outline(strands, True, share, np.array([axis, np.zeros(3)]), origin)


def _extruded(
    geometry: Geometry, patches: Patches, planes: BoundaryPlanes, axis: np.ndarray
) -> Outline:
    shift, sides = period_across(planes, axis)
    period = float(norm(shift))
    first = shift / period if period else perpendicular(axis)
    frame = np.array([first, np.cross(axis, first)])
    heights, depth = geometry.triangles @ np.cross(*frame), np.ptp(geometry.triangles @ axis)
    if period:
        # A slanted period slants the slice's ends, so heights count from one of them.
        end = planes.normals[np.abs(planes.normals @ axis).argmax()]
        depth = np.ptp(heights := geometry.triangles @ end / (end @ axis))
    strands = _across(geometry, patches, frame, heights)
    outline = Outline(strands, False, float(depth), frame, np.zeros(3), period=period)
    return _unfolded(outline, planes, sides)


def _most_tilted(geometry: Geometry, planes: BoundaryPlanes) -> str:
    """The surface that is most tilted to the direction in which the scene is most uniform."""
    normals = planes.normals[[one for one, _ in facing_pairs(planes)] or [0]]
    tilts = np.abs(unit(area_vectors(geometry.triangles)) @ normals.T)
    return surface_of(geometry, int(tilts[:, (geometry.triangle_areas @ tilts).argmin()].argmax()))


def _round_parts(geometry: Geometry, patches: Patches) -> tuple[list[RoundPart], np.ndarray]:
    """The scene's round parts, and the patch of each surface."""
    parts = list(geometry.round_parts)
    if parts and patches.kind != "surface":
        raise InputError(
            f"the sweep takes '{geometry.surfaces[parts[0].front].name}' whole, and knows no "
            "facets. Leave out --patches and --groups; for finer rows, give it more stations."
        )
    rows = np.empty(len(geometry.surfaces), np.int64)
    rows[geometry.triangle_surfaces] = patches.of_triangle
    return parts, rows


def _strand(
    geometry: Geometry, part: RoundPart, arc: Arc, placing: np.ndarray, rows: np.ndarray
) -> Strand:
    sides = [int(rows[part.front]), NO_BACK if part.back is None else int(rows[part.back])]
    turned = part.flip ^ geometry.true_shapes.is_flipped ^ bool(np.linalg.det(placing[:, :2]) < 0)
    return Strand(arc, placing, *(sides[::-1] if turned else sides))


def _sections_fit(geometry: Geometry) -> bool:
    # Only a solver's model has sections, so no other scene waits for its reader to load.
    from raytrace_vf.readers.assembling.rings import sections_fit

    return sections_fit(geometry)


def _about_an_axis(
    geometry: Geometry, patches: Patches
) -> tuple[list[Strand], np.ndarray, np.ndarray]:
    """The strands of a body of revolution, a point on its axis, and the axis's direction."""
    shapes = geometry.true_shapes
    if shapes.sections is not None and _sections_fit(geometry):
        rows = patches.of_triangle[
            np.searchsorted(geometry.triangle_faces, range(len(shapes.sections)))
        ]
        sides = slice(None, None, -1 if shapes.is_flipped else 1)
        strands = [
            Strand(_through(nodes), _AS_IT_IS, *[row, NO_BACK][sides])
            for nodes, row in zip(shapes.sections, rows.tolist(), strict=True)
        ]
        return strands, np.zeros(3), np.array([0, 1.0, 0])
    parts, rows = _round_parts(geometry, patches)
    taken = {index for part in parts for index in (part.front, part.back)}
    for surface in (each for index, each in enumerate(geometry.surfaces) if index not in taken):
        raise InputError(
            f"the sweep cannot take '{surface.name}'. It needs disks, annuli, cylinders, cones, "
            f"spheres and revolutions on one axis, unchanged since they were read, or extrusions. "
            f"{_RAYS}."
        )
    origin, tolerance = parts[0].position, 1e-4 * seam_tolerance(geometry.triangles)
    directions = [part.matrix[:, 2] for part in parts if not part.is_ball]
    directions += [
        part.position - origin for part in parts if norm(part.position - origin) > tolerance
    ]
    axis, strands = unit(np.array([*directions, (0, 0, 1.0)][0])), []
    for part in parts:
        own, scale = unit(part.matrix[:, 2]), float(norm(part.matrix[:, 2]))
        tilted = not part.is_ball and norm(np.cross(own, axis)) > 1e-9
        if tilted or norm(np.cross(part.position - origin, axis)) > tolerance:
            raise InputError(
                f"the sweep cannot take '{geometry.surfaces[part.front].name}', which is off the "
                f"axis of '{geometry.surfaces[0].name}'. {_RAYS}."
            )
        along = scale if part.is_ball or own @ axis > 0 else -scale
        placing = np.array([[along, 0, (part.position - origin) @ axis], [0, scale, 0]])
        strands.append(_strand(geometry, part, part.arc, placing, rows))
    return strands, origin, axis


def _parabola(nodes: np.ndarray, t: np.ndarray) -> np.ndarray:
    return np.stack([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)], axis=-1) @ nodes


def _through(nodes: np.ndarray) -> Arc:
    if norm(nodes[0] + nodes[2] - 2 * nodes[1]) <= 1e-12 * norm(nodes[2] - nodes[0]):
        return Arc(nodes[::2])
    return Arc(np.array([0.0, 1.0]), partial(_parabola, nodes))


def _across(
    geometry: Geometry, patches: Patches, frame: np.ndarray, heights: np.ndarray
) -> list[Strand]:
    """The strands of an extrusion's section: circles for cylinders, segments for the rest.

    ``heights`` are those of the triangles' corners along the extrusion.
    """
    parts, rows = _round_parts(geometry, patches)
    level, strands = heights.min() + _CUT * np.ptp(heights), []
    for part in parts:
        points, scale = part.arc.points(), float(norm(part.matrix[:, 2]))
        start, end, steps = points[0], points[-1], np.diff(points[:, 0])
        if (
            norm(frame @ part.matrix[:, 2]) > 1e-9 * scale
            or np.ptp(points[:, 1]) > 1e-9 * start[1]
            or steps.min() * steps.max() <= 0
        ):
            raise InputError(
                f"the sweep cannot take '{geometry.surfaces[part.front].name}', which is round but "
                f"no cylinder along the endless direction. {_RAYS}."
            )
        # The bands of a shadow-only cylinder are one circle.
        if np.ptp(np.sign(heights[geometry.triangle_surfaces == part.front] - level)) == 2:
            turned = part._replace(flip=part.flip ^ bool(end[0] < start[0]))
            placing = np.column_stack([scale * start[1] * np.eye(2), frame @ part.position])
            strands.append(_strand(geometry, turned, circle(2 * np.pi), placing, rows))
    others = ~np.isin(
        geometry.triangle_surfaces,
        [x for part in parts for x in (part.front, part.back) if x is not None],
    )
    return strands + list(
        _cut_at(
            geometry, patches, np.where(others[:, None], heights - level, 1), frame, np.zeros(3)
        )
    )


def _cut_at(
    geometry: Geometry, patches: Patches, heights: np.ndarray, frame: np.ndarray, origin: np.ndarray
) -> Iterator[Strand]:
    """Yield a strand for each segment in which a triangle crosses the height 0."""
    above = heights > 0
    chosen = np.flatnonzero(above.any(axis=1) & ~above.all(axis=1) & (geometry.triangle_areas > 0))
    corners, heights, above = (
        (geometry.triangles[chosen] - origin) @ frame.T,
        heights[chosen],
        above[chosen],
    )
    rows, edges = np.nonzero(above != np.roll(above, -1, axis=1))
    # From the corner below, so that the two triangles of an edge find the very same point.
    low, high = (edges + above[rows, edges]) % 3, (edges + ~above[rows, edges]) % 3
    shares = heights[rows, low] / (heights[rows, low] - heights[rows, high])
    ends = corners[rows, low] + shares[:, None] * (corners[rows, high] - corners[rows, low])
    ends = ends.reshape(-1, 2, 2)
    left = (ends[:, 1] - ends[:, 0])[:, ::-1] * [-1, 1]
    backward = dot(left, area_vectors(geometry.triangles[chosen]) @ frame.T) < 0
    ends[backward] = ends[backward, ::-1]
    for segment, patch in zip(ends, patches.of_triangle[chosen].tolist(), strict=True):
        yield Strand(Arc(segment), _AS_IT_IS, patch)


def _wedge(planes: BoundaryPlanes) -> tuple[int, int] | None:
    """The planes of symmetry of a solver's thin wedge, which stands for a body of revolution."""
    cosines = -planes.normals @ planes.normals.T
    pairs = np.argwhere((cosines > np.cos(np.radians(15))) & (cosines < 1 - 1e-8))
    is_wedge = len(pairs) and (np.linalg.det(planes.moves) < 0).all() and not len(planes.endless)
    return (pairs[0, 0], pairs[0, 1]) if is_wedge else None


def _in_a_wedge(
    geometry: Geometry, patches: Patches, planes: BoundaryPlanes, one: int, other: int
) -> Outline:
    """The profile of a thin wedge, cut in its middle plane so that areas match the flat faces."""
    normals, pair = planes.normals[[one, other]], [one, other]
    origin = np.linalg.lstsq(normals, planes.offsets[pair])[0]
    frame = np.array([unit(np.cross(*normals)), -unit(normals.sum(axis=0))])
    across, tolerance = np.cross(*frame), seam_tolerance(geometry.triangles)
    faulty = (np.abs(planes.beyond(geometry.triangles)[..., pair]).min(axis=2) > tolerance).any(
        axis=1
    )
    tilted = np.abs(unit(area_vectors(geometry.triangles)) @ across) > 0.01
    faulty |= tilted & (geometry.triangle_areas > 0)
    if not faulty.any():
        owners = patches.of_triangle
        ends = ending_between(geometry, owners, planes, (one, other), across, tolerance, tolerance)
        faulty[ends] = True
    if faulty.any():
        raise InputError(
            f"the sweep cannot take '{surface_of(geometry, int(faulty.argmax()))}', which does not "
            f"run straight across the wedge. {_RAYS}."
        )
    heights = (geometry.triangles - origin) @ across
    on_axis = (geometry.triangles - origin) @ frame[1] < tolerance
    strands = list(_cut_at(geometry, patches, np.where(on_axis, 0, heights), frame, origin))
    half_angle = np.arcsin(norm(normals.sum(axis=0)) / 2)
    outline = _revolved(strands, origin, frame[0], float(np.tan(half_angle) / np.pi))
    sides = np.setdiff1d(np.arange(len(planes.normals)), pair)
    return _unfolded(outline, planes, sides)


def _unfolded(outline: Outline, planes: BoundaryPlanes, sides: np.ndarray) -> Outline:
    """The outline with its images in one reflective boundary, or in two at right angles."""
    normals = planes.normals[sides] @ outline.frame.T
    for place, (plane, normal) in enumerate(zip(sides.tolist(), normals, strict=True)):
        upright = abs(norm(normal) - 1) < 1e-9 and (np.abs(normals[:place] @ normal) < 1e-9).all()
        if np.linalg.det(planes.moves[plane]) > 0 or not upright:
            raise InputError(
                f"the sweep cannot take {planes.owners[plane]}. Model the whole profile, or use "
                "rays."
            )
        offset, move = planes.offsets[plane] - planes.normals[plane] @ outline.origin, np.eye(3)
        move[:2] -= 2 * np.outer(normal, [*normal, -offset])
        images = [
            Strand(x.arc, move[:2] @ np.vstack([x.placing, [0, 0, 1]]), x.back, x.front)
            for x in outline.strands
        ]
        outline = replace(
            outline,
            strands=outline.strands + images,
            share=outline.share / 2,
            images=(*outline.images, *(move @ each for each in outline.images)),
        )
    return outline
