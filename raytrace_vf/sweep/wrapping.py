"""A periodic profile, wrapped into one cell. The period runs along the first coordinate."""

import numpy as np

from raytrace_vf.geometry.images.boundary_planes import SEAM_TOLERANCE
from raytrace_vf.sweep.pieces import ENDS, cut, extremes, measures, values

_MOST_MISS = 1e-3  # of the period, which may be far less than the profile's size


def wrapped(terms: np.ndarray, labels: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The pieces and their labels, cut at the seams and shifted into one cell.

    The profile must be centred, scaled to a size of about 1, and welded, so that sheets that lie on
    each other move together. The seams are put far from all corners, so that whatever meets at the
    scene's own seams meets inside the cell.
    """
    terms = _joined(terms, period)
    terms, parents = cut(terms, *extremes(terms[..., ::-1]))
    places = np.sort(values(terms, ENDS)[..., 0].ravel() % period)
    gaps = np.diff(places, append=places[0] + period)
    seam = (places[gaps.argmax()] + gaps.max() / 2) % period - period
    terms, owners = cut(terms, *_seam_crossings(terms, seam, period))
    middles = values(terms, np.array([0.5]))[:, 0, 0]
    terms[:, 0, 0] -= period * np.floor((middles - seam) / period)
    kept = measures(terms, False) > 1e-24
    return terms[kept], labels[parents][owners][kept]


def _joined(terms: np.ndarray, period: float) -> np.ndarray:
    """The pieces, with each corner moved onto an image that it misses only by a file's rounding."""
    import shapely

    straight = np.flatnonzero(~terms[:, 2:].any(axis=(1, 2)))
    if not len(straight):
        return terms
    corners = values(terms[straight], ENDS).reshape(-1, 2)
    images = corners + np.array([period, 0])
    (_, nearest), misses = shapely.STRtree(shapely.points(images)).query_nearest(
        shapely.points(corners), return_distance=True, all_matches=False
    )
    least = np.full(len(images), np.inf)
    keys = np.unique(images.round(12), axis=0, return_inverse=True)[1].ravel()[nearest]
    np.minimum.at(least, keys, misses)
    # Only the nearest corner goes to an image, so that a thin part keeps its thickness.
    moving = (misses <= min(SEAM_TOLERANCE, _MOST_MISS * period)) & (misses < least[keys] + 1e-10)
    ends = np.where(moving[:, None], images[nearest], corners).reshape(-1, 2, 2)
    terms = terms.copy()
    terms[straight, 0], terms[straight, 1] = ends[:, 0], ends[:, 1] - ends[:, 0]
    return terms


def _seam_crossings(terms: np.ndarray, seam: float, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The pieces that cross a seam or its images, and the t of each crossing.

    No piece may turn back along the period.
    """
    cells = np.floor((values(terms, ENDS)[..., 0] - seam) / period).astype(np.int64)
    counts = np.ptp(cells, axis=1)
    owners = np.repeat(np.arange(len(terms)), counts)
    steps = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    seams = seam + period * (cells.min(axis=1)[owners] + 1 + steps)
    low, high, rising = np.zeros(len(owners)), np.ones(len(owners)), np.diff(cells)[owners, 0] > 0
    for _ in range(54):
        middle = (low + high) / 2
        before = (values(terms[owners], middle[:, None])[:, 0, 0] < seams) == rising
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return owners, low
