"""A random assembly of bricks, which the other modules here write in each format."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import raytrace_vf as vf

# A brick's corners in the usual order of finite elements, and its sides facing outward.
CORNERS = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], float)
QUADS = np.array(
    [[3, 2, 1, 0], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
)
TRIANGLES = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]])


class Brick(NamedTuple):
    name: str
    size: np.ndarray
    turn: Rotation
    shift: np.ndarray

    @property
    def local(self):
        return CORNERS * self.size

    @property
    def points(self):
        return self.turn.apply(self.local) + self.shift

    @property
    def matrix(self):
        return np.vstack([np.column_stack([self.turn.as_matrix(), self.shift]), [0, 0, 0, 1]])

    @property
    def axis(self):
        return self.turn.as_rotvec() / self.turn.magnitude()

    @property
    def area(self):
        return 2 * self.size @ np.roll(self.size, 1)


def random_bricks(seed):
    """Three in a row, so that the middle one shades the others."""
    random, bricks = np.random.default_rng(seed), []
    for place, name in enumerate(("near", "shield", "far")):
        size, turn = random.uniform(0.5, 1, 3), Rotation.from_rotvec(random.normal(size=3))
        centre = np.array([1.9 * place, 0, 0]) + random.uniform(-0.05, 0.05, 3)
        bricks.append(Brick(name, size, turn, centre - turn.apply(size / 2)))
    return bricks


def scene_of(bricks):
    return vf.Scene.from_meshes({brick.name: (brick.points, QUADS) for brick in bricks})
