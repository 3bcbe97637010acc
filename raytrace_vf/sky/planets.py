"""How a planet is lit: as a diffuse ball, up to its terminator."""

import numpy as np

from raytrace_vf.geometry.vectors import dot
from raytrace_vf.sky.tracks import Moments


def ground_normals(planet: Moments, directions: np.ndarray) -> np.ndarray:
    """The normal of the ground that is seen in each direction, of shape (times, directions, 3).

    A planet of 90° or more is flat ground, with one normal for all directions.
    """
    centres = planet.directions[:, None]
    if (planet.half_angles >= 90).all():
        return -centres
    # The centre is one unit away, and the nearer root is where a line of sight meets the ball.
    radii = np.sin(np.radians(np.minimum(planet.half_angles, 90)))[:, None]
    cosines = dot(directions, centres)
    distances = np.maximum(cosines - np.sqrt(np.maximum(radii**2 - 1 + cosines**2, 0)), 0)
    return (distances[..., None] * directions - centres) / radii[..., None]


def plate_to_cone(cosines: np.ndarray, half_angles: np.ndarray) -> np.ndarray:
    """The factor from an unshaded plate to a cone, which the plate's own plane may cut.

    ``cosines`` are those between the normal and the cone's axis. Half-angles are in degrees.
    """
    angles = np.radians(half_angles)
    cosines, squares, rims = np.broadcast_arrays(cosines, np.sin(angles) ** 2, np.cos(angles))
    factors = np.where(
        rims > 0, np.maximum(cosines, 0) * squares, 1 + np.minimum(cosines, 0) * squares
    )
    cut = cosines**2 < squares
    cosines, squares, rims = cosines[cut], squares[cut], rims[cut]
    chords = np.sqrt(squares - cosines**2)
    arcs = cosines * squares * np.arctan2(chords, -rims * cosines) + np.arctan2(chords, rims)
    factors[cut] = (arcs - rims * chords) / np.pi
    return factors
