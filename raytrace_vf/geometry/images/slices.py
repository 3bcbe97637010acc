"""Whether a symmetric scene is a slice of an extrusion, as a plane model is."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from raytrace_vf.geometry.images.walls import Walls
from raytrace_vf.geometry.scene import Scene
from raytrace_vf.geometry.vectors import area_vectors, norm, unit


def width_across(triangles: np.ndarray, axis: np.ndarray) -> float:
    points = triangles.reshape(-1, 3)
    return float(np.ptp(points - np.outer(points @ axis, axis), axis=0).max())


def uniform_directions(scene: Scene, walls: Walls, owners: np.ndarray) -> Iterator[np.ndarray]:
    """Those along which every patch runs unchanged from wall to wall, as in a plane model."""
    for pair in combinations(range(len(walls.normals)), 2):
        if norm(walls.normals[list(pair)].sum(axis=0)) > 1e-6:
            continue
        move = walls.moves[pair[0]]
        axis = walls.normals[pair[0]] if np.linalg.det(move) < 0 else unit(move[:3, 3])
        tolerance = 1e-5 * width_across(scene.triangles, axis)
        tilts = np.abs(unit(area_vectors(scene.triangles)) @ axis)[scene.triangle_areas > 0]
        if not (tolerance and tilts.max() < min(tolerance / np.ptp(scene.triangles @ axis), 0.01)):
            continue
        triangles, corners = np.divmod(scene.edges.borders(owners), 3)
        ends = scene.triangles[triangles[:, None], (corners[:, None] + [0, 1]) % 3]
        upright = norm(np.cross(ends[:, 1] - ends[:, 0], axis)) < tolerance
        on_wall = (np.abs(walls.beyond(ends)[..., pair]) < tolerance).all(axis=1).any(axis=1)
        if (upright | on_wall).all():
            yield axis
