"""Which pieces of a true profile are buried.

Contact is found on the facets. A profile can pass from exposed to buried only where it meets
another, so the facets decide each stretch between such places, and the true curves give its ends.
"""

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.contact.burial import contact_of, exposed_patches, exposed_triangles
from raytrace_vf.geometry.geometry import Geometry
from raytrace_vf.geometry.patches import Patches
from raytrace_vf.geometry.topology import components
from raytrace_vf.geometry.vectors import norm
from raytrace_vf.sweep.outlines import Outline
from raytrace_vf.sweep.pieces import joints_of, measures, values

_SAMPLES = np.linspace(0.1, 0.9, 5)
# How far a patch's buried area may lie from that of its facets: relative, and of its whole area.
_FACETING, _LEAST_SHARE = 0.2, 2e-3


def buried_sides(
    geometry: Geometry, patches: Patches, outline: Outline, terms: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Whether each side of each piece is buried.

    The pieces are in metres, and cut where they meet. Raises `InputError` where facets and curves
    disagree, as where the facets touch and the curves do not.
    """
    contact, shares = contact_of(geometry), exposed_patches(geometry, patches.kind).buried
    assert contact and shares is not None
    owns, corners, _ = exposed_triangles(geometry)
    stretches, sizes = _stretches(terms, labels, outline.period), measures(terms, outline.revolved)
    buried = np.zeros(labels.shape, bool)
    for patch in np.flatnonzero(shares).tolist():
        pieces, sides = np.nonzero(labels == patch)
        points = values(terms[pieces], _SAMPLES).reshape(-1, 2)
        to_whole = _distances(outline, geometry.triangles[patches.of_triangle == patch], points)
        to_exposed = _distances(outline, corners[patches.of_triangle[owns] == patch], points)
        lost = to_exposed > 2 * to_whole.max(initial=0) + 1e-5 * geometry.edges.size
        votes = sizes[pieces] * (lost.reshape(-1, len(_SAMPLES)).mean(axis=1) - 0.5)
        buried[pieces, sides] = np.bincount(stretches[pieces], votes)[stretches[pieces]] > 0
        found = sizes[pieces] @ buried[pieces, sides] / sizes[pieces].sum()
        leeway = _FACETING * min(found, 1 - found) + _LEAST_SHARE
        # Curves that cross always meet. Their facets alone may cross, as where a ball just rests.
        if abs(found - shares[patch]) > leeway and contact.hidden.any():
            raise InputError(
                f"the sweep cannot tell which part of '{geometry.names[patches.surfaces[patch]]}' "
                "is buried by the bodies that it touches. Trace it with --method rays, or leave "
                "the buried part out of its profile."
            )
    return buried


def _stretches(terms: np.ndarray, labels: np.ndarray, period: float) -> np.ndarray:
    """A label for each piece, the same along a run of pieces that nothing else meets."""
    scale = np.abs(terms[:, 0]).max(initial=1e-300)
    joints, sizes = joints_of(terms / scale, period / scale)
    ends = np.argsort(joints.ravel(), kind="stable")
    one, other = (ends[sizes[joints.ravel()[ends]] == 2] // 2).reshape(-1, 2).T
    alike = (labels[one] == labels[other]).all(axis=1)
    return components(len(terms), one[alike], other[alike])


def _distances(outline: Outline, triangles: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The distance from each point to the nearest profile segment that the triangles stand for."""
    import shapely

    if not (len(triangles) and len(points)):
        return np.full(len(points), np.inf)
    corners = outline.projected(triangles)
    longest = norm(corners - np.roll(corners, -1, axis=1)).argmax(axis=1)
    ends = corners[np.arange(len(corners))[:, None], (longest[:, None] + [0, 1]) % 3]
    if outline.period:
        # The points were wrapped into one cell, so the segments need their images there.
        least, most = (
            points[:, 0].min() - ends[..., 0].max(),
            points[:, 0].max() - ends[..., 0].min(),
        )
        cells = np.arange(np.floor(least / outline.period), np.ceil(most / outline.period) + 1)
        ends = np.concatenate([ends + np.array([k * outline.period, 0]) for k in cells])
    tree = shapely.STRtree(shapely.linestrings(ends))
    return tree.query_nearest(shapely.points(points), return_distance=True, all_matches=False)[1]
