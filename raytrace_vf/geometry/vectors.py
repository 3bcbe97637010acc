"""Row-wise arithmetic on arrays of 3-vectors."""

from collections.abc import Iterator

import numpy as np

_CHUNK = 1 << 13


def chunks(count: int) -> Iterator[slice]:
    """Slices that are short enough for their temporary arrays to stay in the cache."""
    return (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK))


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors scaled to length one; zero vectors stay zero."""
    lengths = norm(vectors)[..., None]
    return vectors / np.where(lengths > 0, lengths, 1)


def degrees_between(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The angles between unit vectors. Unlike an arc cosine, this keeps small ones exact."""
    return np.degrees(2 * np.arctan2(norm(a - b), norm(a + b)))


def area_vectors(triangles: np.ndarray) -> np.ndarray:
    """Each triangle's normal times its area."""
    if len(triangles) > _CHUNK:
        return np.concatenate([area_vectors(triangles[x]) for x in chunks(len(triangles))])
    return 0.5 * np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def planes_of(triangles: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Each triangle's plane: its unit normal, and its distance from the origin along that."""
    return np.column_stack([normals, dot(normals, triangles[:, 0])])


def perpendicular(vectors: np.ndarray) -> np.ndarray:
    """Some unit vector at right angles to each vector."""
    return unit(np.cross(np.eye(3)[np.abs(vectors).argmin(axis=-1)], vectors))


def corner_bounds(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The low and high corners of each triangle's box."""
    a, b, c = triangles[:, 0], triangles[:, 1], triangles[:, 2]
    return np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
