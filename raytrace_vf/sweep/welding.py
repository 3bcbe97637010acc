"""Making what touches in a profile meet exactly.

Two curves that lie on each other miss by a file's rounding. The kernels would take that for a gap,
across which two sheets that lie back to back see only each other.
"""

from collections.abc import Iterator

import numpy as np

from raytrace_vf.geometry.contact.burial import contact_of, exposed_patches
from raytrace_vf.geometry.contact.tolerances import RAY_OFFSET, WIDEST_GAP, rounding_error
from raytrace_vf.geometry.geometry import Geometry
from raytrace_vf.geometry.images.boundary_planes import SEAM_TOLERANCE
from raytrace_vf.geometry.patches import Patches
from raytrace_vf.sweep.crossings import SAME_CURVE
from raytrace_vf.sweep.pieces import (
    ENDS,
    cut,
    feet,
    joints_of,
    neighbours,
    turned_round,
    values,
)

_INSIDE = np.array([0.25, 0.5, 0.75])
# Of the length of a patch or a curved piece, which must not shrink to nothing.
_MOST_MOVE = 0.1
# No piece is cut nearer to its end than this, so a narrower gap is always closed.
_LEAST_GAP = 2e-9
_NOISE = 1e-14  # is left alone, as moving a cylinder's end by it would make a cone
# Curves graze below this sine, unless their curvatures agree to this share.
_GRAZING, _SAME_BEND = 0.1, 0.01


class Welder:
    """Closes the gaps within which a scene's faces touch, in a profile scaled by ``size``.

    ``lengths`` are those of the patches in that profile.
    """

    def __init__(
        self, geometry: Geometry, patches: Patches, lengths: np.ndarray, size: float
    ) -> None:
        self._geometry, self._patches, self._size = geometry, patches, size
        self._widest_closed = 0.0
        whole = geometry.edges.size
        rounding = rounding_error(geometry, whole) / size
        # A coarse last digit may be a designer's, so only what is buried closes so wide a gap.
        sure = np.clip(rounding, RAY_OFFSET, SEAM_TOLERANCE)
        widest = max(rounding, RAY_OFFSET * whole / size, sure)
        shares = exposed_patches(geometry, patches.kind).buried
        gaps = np.full(len(patches), sure) if shares is None else np.where(shares, widest, sure)
        of_surfaces = np.bincount(patches.surfaces, lengths)[patches.surfaces]
        limits = np.minimum(WIDEST_GAP * of_surfaces, _MOST_MOVE * lengths)
        # Both are by label, so those of a back and of a shadow follow the patches'.
        self._gaps = np.r_[np.minimum(gaps, limits), 0, widest if contact_of(geometry) else sure]
        self._doubts = np.r_[np.minimum(max(rounding, sure), limits), 0, max(rounding, sure)]

    def welded(self, terms: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pieces and their labels, with common corners and curves wherever they touch."""
        gaps = self._gaps[labels].max(axis=1)
        gaps = np.where(_is_curved(terms), np.minimum(gaps, _MOST_MOVE * _chords(terms)), gaps)
        gaps = np.maximum(gaps, _LEAST_GAP)
        terms, kept = self._with_common_corners(terms, gaps)
        labels, gaps = labels[kept], gaps[kept]
        owners, _, places, _ = _touches(terms, gaps, ENDS)
        terms, parents = cut(terms, owners, places)
        terms, kept = self._with_common_corners(terms, gaps[parents])
        return _with_common_curves(terms, gaps[parents][kept]), labels[parents][kept]

    def rejoined(self, terms: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Welded pieces that have been cut since, with one corner where several cuts nearly met."""
        terms, kept = self._with_common_corners(terms, np.full(len(terms), _LEAST_GAP))
        return terms, labels[kept]

    def findings(self, terms: np.ndarray, labels: np.ndarray, tolerance: float) -> Iterator[str]:
        """Yield notes on the gaps that were closed, and on what the finished pieces leave open."""
        if self._widest_closed > tolerance:
            yield (
                f"Parts that miss each other by up to {self._widest_closed * self._size:.2g} m "
                "were taken to touch. The standard errors do not cover that. If the misses are "
                "rounding, write the geometry with more digits."
            )
        yield from self._doubtful_gap(terms, labels)
        yield from self._overlap(terms, labels)

    def _name(self, patch: int) -> str:
        return self._geometry.names[self._patches.surfaces[patch]]

    def _overlap(self, terms: np.ndarray, labels: np.ndarray) -> Iterator[str]:
        """Report two exposed sides in one place that face the same way, and so have no order."""
        joints, middles = joints_of(terms)[0], values(terms, np.array([0.5]))[:, 0].round(8)
        sides = np.stack([np.c_[joints, middles], np.c_[joints[:, ::-1], middles]], axis=1)
        owners = labels[radiates := labels < len(self._patches)]
        _, firsts, kinds = np.unique(
            sides[radiates], axis=0, return_index=True, return_inverse=True
        )
        firsts = firsts[kinds.ravel()]
        lengths = _chords(terms)[np.nonzero(radiates)[0]] * (firsts != np.arange(len(owners)))
        if lengths.sum() > RAY_OFFSET:
            one, other = owners[firsts[lengths.argmax()]], owners[lengths.argmax()]
            yield (
                f"'{self._name(one)}' overlaps '{self._name(other)}', facing the same way. Only "
                "one of them can be seen, so the factors are wrong. Remove or move one."
            )

    def _doubtful_gap(self, terms: np.ndarray, labels: np.ndarray) -> Iterator[str]:
        doubts = self._doubts[labels].max(axis=1)
        owners, others, places, misses = _touches(terms, doubts, np.array([0.5]))
        ways = values(terms[owners], places[:, None], 1)[:, 0] @ [1, 1j]
        heights = (misses * ways.conj()).imag / np.abs(ways)
        facing = labels[owners, (heights < 0) * 1]
        # Pieces that only meet at an angle are that close over no length to speak of.
        beside = _chords(terms[others]) > doubts[others] / _MOST_MOVE
        beside &= (np.abs(heights) > SAME_CURVE) & (np.abs(places - 0.5) < 0.5)
        for found in np.flatnonzero(beside & (facing < len(self._patches)))[:1]:
            yield (
                f"'{self._name(facing[found])}' faces a gap of "
                f"{abs(heights[found]) * self._size:.2g} m, which may be only the rounding of its "
                "file. It was swept as a gap. If there is none, the factors are wrong: write the "
                "geometry with more digits."
            )

    def _with_common_corners(
        self, terms: np.ndarray, gaps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pieces with each end moved onto the first that is within reach, and which remain."""
        joints = joints_of(terms)[0].ravel()
        points = (values(terms, ENDS) @ [1, 1j]).ravel()
        # A joint goes by the number of its first end.
        joints = np.unique(joints, return_index=True)[1][joints]
        reaches = np.full(len(points), np.inf)
        np.minimum.at(reaches, joints, np.repeat(gaps, 2))
        pairs = joints[2 * neighbours(terms, gaps)[:, None] + [[0, 0], [0, 1], [1, 0], [1, 1]]]
        one, other = pairs.reshape(-1, 2).T
        near = np.abs(points[one] - points[other]) <= np.minimum(reaches[one], reaches[other])
        leaders = np.arange(len(points))
        # A joint that has moved draws no other after it, so none moves further than its reach.
        for first, second in np.unique(np.c_[one, other][near & (one < other)], axis=0).tolist():
            if leaders[first] == first and leaders[second] == second:
                leaders[second] = first
        moves = points[leaders[joints]] - points
        moves[np.abs(moves) < _NOISE] = 0
        self._widest_closed = max(self._widest_closed, float(np.abs(moves).max(initial=0)))
        steps, terms = np.c_[moves.real, moves.imag].reshape(-1, 2, 2), terms.copy()
        terms[:, 0] += steps[:, 0]
        terms[:, 1] += steps[:, 1] - steps[:, 0]
        kept = leaders[joints[::2]] != leaders[joints[1::2]]
        return terms[kept], kept


def _is_curved(terms: np.ndarray) -> np.ndarray:
    return np.asarray(terms[:, 2:].any(axis=(1, 2)))


def _chords(terms: np.ndarray) -> np.ndarray:
    return np.hypot(*terms[:, 1:].sum(axis=1).T)


def _touches(
    terms: np.ndarray, gaps: np.ndarray, t: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Where the points at ``t`` on the pieces lie on other pieces, within the gaps of both.

    Returns the piece that is touched, the one that touches it, the place on the first, and the way
    from there to the point as a complex number.
    """
    pairs = neighbours(terms, gaps)
    owners, others = pairs[pairs[:, 0] != pairs[:, 1]].T
    places, apart = feet(terms[owners], values(terms[others], t))
    misses = apart @ [1, 1j]
    (way, bend), (other_way, other_bend) = _bends(terms[owners], places), _bends(terms[others], t)
    # Beside a tangent, curves come closer than any gap and yet do not lie on each other.
    grazing = np.abs((way * other_way.conj()).imag) < _GRAZING
    unlike = np.abs(bend - other_bend) > _SAME_BEND * (1 + np.abs(bend))
    reaches = np.where(grazing & unlike, 0, np.minimum(gaps[owners], gaps[others])[:, None])
    rows, columns = np.nonzero(np.abs(misses) <= reaches)
    return owners[rows], others[rows], places[rows, columns], misses[rows, columns]


def _bends(terms: np.ndarray, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit tangents and the vectors of curvature, as complex numbers."""
    first, second = (values(terms, t, order) @ [1, 1j] for order in (1, 2))
    ways = first / np.abs(first)
    return ways, 1j * ways * (second * ways.conj()).imag / np.abs(first) ** 2


def _with_common_curves(terms: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The pieces, with each that runs along an earlier one between the same joints made a copy."""
    joints = joints_of(terms)[0]
    _, firsts, kinds = np.unique(np.sort(joints), axis=0, return_index=True, return_inverse=True)
    leaders = firsts[kinds.ravel()]
    own = np.flatnonzero(leaders != np.arange(len(terms)))
    own = own[_is_curved(terms[own]) | _is_curved(terms[leaders[own]])]
    misses = np.abs(feet(terms[leaders[own]], values(terms[own], _INSIDE))[1] @ [1, 1j])
    # Each end may have moved by a gap already.
    own = own[misses.max(axis=1) <= 2 * np.minimum(gaps[own], gaps[leaders[own]])]
    copies, terms = terms[leaders[own]], terms.copy()
    backward = joints[own, 0] != joints[leaders[own], 0]
    terms[own] = np.where(backward[:, None, None], turned_round(copies), copies)
    return terms
