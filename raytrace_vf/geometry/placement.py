"""Turning a shape into place."""

from collections.abc import Sequence

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.vectors import unit


def rotation_matrix(degrees: Sequence[float], axis: Sequence[float] | None) -> np.ndarray:
    """Turn about the fixed x, y and z axes in order, then tip z the shortest way to ``axis``."""
    matrix = np.eye(3)
    for hinge, angle in zip(np.eye(3), np.radians(degrees), strict=True):
        matrix = _turn(hinge, angle) @ matrix
    if axis is not None:
        x, y, z = unit(np.array(axis, float))
        if not (x or y or z):
            raise InputError("'axis' has no length. Give a direction, such as [0, 0, -1].")
        hinge = unit(np.array([-y, x, 0])) if x or y else np.array([1.0, 0, 0])
        matrix = _turn(hinge, np.arctan2(np.hypot(x, y), z)) @ matrix
    # Quarter turns come out exact, so that parts meet exactly.
    return np.where(np.abs(matrix - matrix.round()) < 1e-15, matrix.round(), matrix)


def _turn(hinge: np.ndarray, angle: float) -> np.ndarray:
    """Rodrigues' formula. Importing SciPy's rotations would double the time of a short run."""
    crossing = np.cross(np.eye(3), hinge)
    return np.eye(3) + np.sin(angle) * crossing + 2 * np.sin(angle / 2) ** 2 * crossing @ crossing
