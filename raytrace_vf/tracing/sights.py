"""Three ways to measure the factor to a distant cone. Each adds up integers, as all counts do.

- SPREAD: cosine rays. Those that escape are counted in every cone that they leave by.
- AIMED: rays into one cone, each weighted by its cosine; or into the cone's image in one family of
  parallel flat mirrors, which they must then meet, and no other mirror.
- BEAM: rays from the cone, which start where they are first mirrored and count on every front that
  they reach. They take the paths that no aimed ray does.

In a symmetric scene each ray draws one of the turns of the images, and sees the cone turned so.
"""

from typing import NamedTuple

import numpy as np

from raytrace_vf.geometry.scene import Scene
from raytrace_vf.geometry.vectors import norm, perpendicular
from raytrace_vf.tracing.sampling.emitters import Emitters

SPREAD, AIMED, BEAM = 0, 1, 2
FULL_WEIGHT = 1 << 24
FAMILY_ROW = 3
_MOST_FAMILIES, _PARALLEL = 8, 1e-4


class Sight(NamedTuple):
    kind: int
    # float32. To spread: each cone's axis and its chord squared. Otherwise: the three rows of the
    # map from the cone's own frame, the first ending in 1 - cos(half angle); then a family's normal
    # and number, or zeros.
    rows: np.ndarray

    def width(self, patches: int) -> int:
        """Each cone and all escapes; the weights and the number of the rays; or each patch."""
        return (len(self.rows) + 1, 2, patches)[self.kind]


class Horizon(NamedTuple):
    """What a scene needs to see its distant sources."""

    turns: np.ndarray  # float32 (images, 3, 4)
    family_normals: np.ndarray  # of the families 1, 2, ...
    launchers: Emitters | None = None  # each patch is some mirrors, from which beams start
    launch_areas: tuple[float, ...] = ()  # in m²


def spread(directions: np.ndarray, half_angles: np.ndarray) -> Sight:
    chords = np.where(half_angles < 180, 2 * np.sin(np.radians(half_angles) / 2), 3)
    return Sight(SPREAD, np.column_stack([directions, chords**2]).astype(np.float32))


def cap_height(half_angles: np.ndarray) -> np.ndarray:
    return 2 * np.sin(np.radians(half_angles) / 2) ** 2


def narrow(
    kind: int, direction: np.ndarray, half_angle: np.ndarray, horizon: Horizon, family: int = 0
) -> Sight:
    rows, first = np.zeros((4, 4), np.float32), perpendicular(direction)
    rows[:3, :3] = np.column_stack([first, np.cross(direction, first), direction])
    rows[0, 3] = cap_height(half_angle)
    if family:
        rows[FAMILY_ROW] = *horizon.family_normals[family - 1], family
    return Sight(kind, rows)


def mirror_areas(scene: Scene) -> np.ndarray:
    """Each triangle's, times its specular share."""
    shares = np.array([each.specular for each in scene.surfaces])
    return shares[scene.triangle_surfaces] * scene.triangle_areas


def find_families(
    scene: Scene, normals: np.ndarray, turns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each triangle's family or 0, and the families' normals.

    Few rays of a beam from a lake would find a small plate, so the plate aims at the lake's image of
    the sun. That costs rays from every surface, and repays them only for a large family.
    """
    areas, families, found = mirror_areas(scene), np.zeros(len(normals), np.int64), []
    surfaces = scene.patches("surface").areas
    least = max(len(surfaces) * surfaces[surfaces > 0].min(initial=np.inf), 0.02 * areas.sum())
    if scene.corner_normals is not None:
        areas = areas * ~scene.corner_normals.any(axis=(1, 2))
    flat = np.flatnonzero(areas)
    lines = np.einsum("ti,tj->tij", normals[flat], normals[flat]).reshape(-1, 9)  # without a sign
    keys = np.rint(lines / _PARALLEL + 0.13).astype(np.int64) @ 20011 ** np.arange(9)
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    for kind in np.argsort(-np.bincount(kinds, areas[flat]), kind="stable")[:_MOST_FAMILIES]:
        normal = normals[flat[firsts[kind]]]
        members = flat[(norm(np.cross(normals[flat], normal)) < _PARALLEL) & (families[flat] == 0)]
        if (
            areas[members].sum() >= least
            and norm(np.cross(turns @ normal, normal)).max() < _PARALLEL
        ):
            found.append(normal)
            families[members] = len(found)
    return families, np.reshape(found, (-1, 3))
