"""A scene in the tracer's coordinates: centred, scaled to a reach of one, in single precision."""

from dataclasses import dataclass, replace

import numpy as np

from raytrace_vf import limits
from raytrace_vf.errors import InputError
from raytrace_vf.geometry.scene import Patches, Scene
from raytrace_vf.geometry.vectors import area_vectors, dot, perpendicular, unit
from raytrace_vf.geometry.walls import moved
from raytrace_vf.tracing.images import Course, Fitted, course_of, fit, seam_images
from raytrace_vf.tracing.sampling.emitters import Emitters, build_emitters
from raytrace_vf.tracing.work import Columns

# Within a reach of one, a float32 operation errs by at most 2**-24. No test chains more than
# about ten, so a box widened by 16 such errors holds every hit on its triangles.
BOX_PADDING = 2.0**-20
# Rays start 32 errors above their surface, which clears its own boxes if it lies along the axes.
# A small surface near the centre has finer floats, and is lifted less.
LIFT = 2.0**-19
# A back side counts as this much further off, so that a front in the same place takes the hit.
BACK_MARGIN = 2.0**-19
# Set in the label of a triangle that blocks on both sides.
SHADOW_FLAG = 1 << 31


@dataclass(frozen=True, eq=False)
class PreparedScene:
    triangles: np.ndarray  # float32 (T, 3, 3): the scene's own, then their images at any seams
    planes: np.ndarray  # float32 (T, 4): the normal, and its product with a point of the plane
    labels: np.ndarray  # uint32: twice the triangle's number, perhaps with SHADOW_FLAG
    hit_columns: np.ndarray  # int32: the column that counts a hit, at the hit plus one
    columns: Columns
    blocks: np.ndarray | None  # each patch's block, where replicates are counted by block
    emitters: Emitters
    centre: np.ndarray
    reach: float
    surface_lifts: np.ndarray  # in metres, for each of Scene.surfaces
    course: Course | None = None  # of a symmetric scene
    stretch: np.ndarray | None = None

    @property
    def own_triangles(self) -> int:
        return len(self.hit_columns) // 2

    def column_maps(self) -> list[tuple[np.ndarray, int]]:
        """For each tally: the column of each hit, at the hit plus one, and how many there are."""
        maps = [(self.hit_columns, len(self.columns))]
        if self.blocks is not None:
            count = int(self.blocks.max()) + 1
            grouped = self.columns.grouped(self.blocks, count)
            maps.append((grouped[self.hit_columns], len(Columns(count))))
        return maps

    def from_metres(self, points: np.ndarray) -> np.ndarray:
        points = points if self.stretch is None else moved(points, self.stretch)
        return (points - self.centre) / self.reach


def prepare(scene: Scene, patches: Patches, blocks: np.ndarray | None = None) -> PreparedScene:
    fitted = fit(scene, patches.of_triangle) if scene.symmetries else None
    triangles, areas = scene.triangles, scene.triangle_areas
    if fitted:
        triangles, areas = fitted.triangles, areas * np.linalg.det(fitted.stretch)
    # The median puts the finest floats where the detail is, such as a small part on a wide ground.
    places = np.sort(triangles[:: 1 + len(triangles) // 50_000].mean(axis=1), axis=0)
    centre = (places[(len(places) - 1) // 2] + places[len(places) // 2]) / 2
    triangles = triangles - centre
    reaches = np.zeros(len(scene.surfaces))
    np.maximum.at(reaches, scene.triangle_surfaces, np.abs(triangles).reshape(-1, 9).max(axis=1))
    reach = float(reaches.max())
    if reach < limits.MIN_SCENE_SIZE:
        raise InputError(f"{scene.name}: the scene is only {reach:.1e} m across. Check its units.")
    triangles /= reach
    lifts = LIFT * np.clip(16 * reaches / reach, 2.0**-10, 1)

    degenerate = scene.triangle_areas == 0
    normals = unit(area_vectors(triangles))
    # A collapsed triangle still seals the crack that rounding opens along it.
    normals[degenerate] = perpendicular(np.diff(triangles[degenerate, :2], axis=1)[:, 0])
    owners = np.where(degenerate, -1, patches.of_triangle)
    columns = Columns(len(patches))
    sides = np.where(owners[:, None] < 0, columns.shadow, owners[:, None] + [0, len(patches)])
    prepared = PreparedScene(
        emitters=build_emitters(
            triangles,
            normals,
            areas / reach**2,
            scene.triangle_faces,
            owners,
            lifts[scene.triangle_surfaces],
            scene.edges,
            len(patches),
        ),
        triangles=triangles.astype(np.float32),
        planes=_planes(triangles, normals),
        labels=(2 * np.arange(len(owners)) + SHADOW_FLAG * (owners < 0)).astype(np.uint32),
        hit_columns=np.r_[columns.escaped, sides.ravel()].astype(np.int32),
        columns=columns,
        blocks=blocks,
        centre=centre,
        reach=reach,
        surface_lifts=lifts * reach,
    )
    return _with_images(prepared, triangles, normals, fitted) if fitted else prepared


def _with_images(
    prepared: PreparedScene, triangles: np.ndarray, normals: np.ndarray, fitted: Fitted
) -> PreparedScene:
    placing = np.diag([1, 1, 1, prepared.reach]) / prepared.reach
    placing[:3, 3] = -prepared.centre / prepared.reach
    walls = fitted.walls.mapped(placing)
    parts = [(prepared.triangles, prepared.planes, prepared.labels)]
    for move, chosen in seam_images(triangles, walls):
        images, facing = moved(triangles[chosen], move), normals[chosen] @ move[:3, :3].T
        parts.append((images.astype(np.float32), _planes(images, facing), prepared.labels[chosen]))
    corners, planes, labels = map(np.concatenate, zip(*parts, strict=True))
    return replace(
        prepared,
        triangles=corners,
        planes=planes,
        labels=labels,
        course=course_of(triangles, walls, fitted.uniform),
        stretch=fitted.stretch,
    )


def _planes(triangles: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return np.column_stack([normals, dot(normals, triangles[:, 0])]).astype(np.float32)
