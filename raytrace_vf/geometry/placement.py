"""Turning a shape into place."""

from collections.abc import Sequence

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.vectors import unit


def rotation_matrix(degrees: Sequence[float], axis: Sequence[float] | None) -> np.ndarray:
    """Turn about the fixed x, y and z axes in order, then tip z the shortest way to ``axis``."""
    if axis is None and not any(degrees):
        return np.eye(3)
    from scipy.spatial.transform import Rotation

    rotation = Rotation.from_euler("xyz", degrees, degrees=True)
    if axis is not None:
        x, y, z = unit(np.array(axis, float))
        if not (x or y or z):
            raise InputError("'axis' has no length. Give a direction, such as [0, 0, -1].")
        hinge = unit(np.array([-y, x, 0])) if x or y else np.array([1.0, 0, 0])
        rotation = Rotation.from_rotvec(hinge * np.arctan2(np.hypot(x, y), z)) * rotation
    matrix = rotation.as_matrix()
    # Quarter turns come out exact, so that parts meet exactly.
    return np.where(np.abs(matrix - matrix.round()) < 1e-15, matrix.round(), matrix)
