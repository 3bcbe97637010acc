"""A fixed grid of directions: a cube map, with ``side`` by ``side`` bins on each of its faces.

The faces are +x, -x, +y, -y, +z and -z. The side is even, so no bin straddles a level horizon.
"""

from functools import cache

import numpy as np

from raytrace_vf.sky.sources import Source

# In degrees. A narrower cone lies within about one bin.
_LEAST_HALF_ANGLE = 2.0


def is_resolved(source: Source) -> bool:
    """Whether a source is wide enough for the grid to tell its parts apart."""
    return source.widest >= _LEAST_HALF_ANGLE


def bins_of(directions: np.ndarray, side: int) -> np.ndarray:
    """The bin of each direction. The last axis holds x, y and z."""
    x, y, z = np.moveaxis(directions, -1, 0)
    by_z, by_y = np.abs(z) >= np.maximum(np.abs(x), np.abs(y)), np.abs(y) >= np.abs(x)
    face, along, first, second = (
        np.where(by_z, of_z, np.where(by_y, of_y, of_x))
        for of_x, of_y, of_z in ((0, 2, 4), (x, y, z), (y, z, x), (z, x, y))
    )
    row, column = (
        np.minimum(((each / np.abs(along) + 1) * (side / 2)).astype(np.intp), side - 1)
        for each in (first, second)
    )
    return ((face + (along < 0)) * side + row) * side + column


@cache
def solid_angles(side: int) -> np.ndarray:
    """The solid angle of each bin, in steradians."""
    u, v = np.meshgrid(*[np.linspace(-1, 1, side + 1)] * 2)
    from_the_centre = np.arctan2(u * v, np.sqrt(1 + u**2 + v**2))
    return np.tile(np.diff(np.diff(from_the_centre, axis=0), axis=1).ravel(), 6)
