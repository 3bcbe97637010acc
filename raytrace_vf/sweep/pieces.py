"""From an outline's arcs to the polynomials that the kernels take, cut wherever they meet."""

import math

import numpy as np
from numpy.polynomial import polynomial

from raytrace_vf.geometry.contours import Arc
from raytrace_vf.sweep import chains
from raytrace_vf.sweep.chains import DEGREE, Pieces

_NODES = (1 - np.cos(np.linspace(0, np.pi, DEGREE + 1))) / 2
_FIT = np.linalg.inv(polynomial.polyvander(_NODES, DEGREE))
_PROBES = np.linspace(0, 1, 17)
_MOST_TURNING = 0.15
_MOST_HALVINGS = 24
_TOUCHING = 1e-10
ENDS = np.array([0.0, 1.0])


def values(terms: np.ndarray, t: np.ndarray, order: int = 0) -> np.ndarray:
    """Evaluate pieces (n, 6, 2), or a derivative of this order, at t of shape (n, k) or (k,)."""
    terms = polynomial.polyder(terms, order, axis=1)
    return polynomial.polyvander(t, DEGREE - order) @ terms


def _turning(terms: np.ndarray) -> np.ndarray:
    directions = values(terms, _PROBES, 1) @ [1, 1j]
    turns = np.abs(np.angle(directions[:, 1:] * directions[:, :-1].conj())).sum(axis=1)
    return np.where(terms[:, 2:].any(axis=(1, 2)), turns + 1e-30, 0)


def fitted(arc: Arc, tolerance: float) -> np.ndarray:
    """Fit an arc with polynomial pieces, (n, 6, 2), that stay within the tolerance of it."""
    if arc.curve is None:
        terms = np.zeros((len(arc.knots) - 1, DEGREE + 1, 2))
        terms[:, 0], terms[:, 1] = arc.knots[:-1], np.diff(arc.knots, axis=0)
        return terms
    knots = arc.knots
    for _ in range(_MOST_HALVINGS):
        starts, steps = knots[:-1, None], np.diff(knots)[:, None]
        terms = _FIT @ arc.curve(starts + steps * _NODES)
        misses = np.abs(values(terms, _PROBES) - arc.curve(starts + steps * _PROBES))
        coarse = (misses.max(axis=(1, 2)) > tolerance) | (_turning(terms) > _MOST_TURNING)
        if not coarse.any():
            break
        knots = np.sort(np.r_[knots, (starts + steps / 2)[coarse, 0]])
    return terms


def cut(terms: np.ndarray, owners: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut the pieces ``owners`` at t = ``places``. Returns all pieces, and the parent of each."""
    inside = (places > 1e-9) & (places < 1 - 1e-9)
    owners, places = (
        np.r_[np.arange(len(terms)), owners[inside]],
        np.r_[np.zeros(len(terms)), places[inside]],
    )
    order = np.lexsort((places, owners))
    owners, starts = owners[order], places[order]
    kept = np.r_[True, (np.diff(owners) > 0) | (np.diff(starts) > 1e-9)]
    owners, starts = owners[kept], starts[kept]
    steps = np.where(np.r_[np.diff(owners) == 0, False], np.roll(starts, -1), 1) - starts
    parts = terms[owners]
    # Taylor's series about each start, which leaves a straight piece exactly straight.
    shifted = [
        values(parts, starts[:, None], order)[:, 0]
        * steps[:, None] ** order
        / math.factorial(order)
        for order in range(DEGREE + 1)
    ]
    return np.stack(shifted, axis=1), owners


def extremes(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pieces in which r has an extremum, and the t of each extremum."""
    slopes = values(terms, _PROBES, 1)[..., 1]
    owners, steps = np.nonzero((slopes[:, :-1] > 0) != (slopes[:, 1:] > 0))
    low, high, rising = _PROBES[steps], _PROBES[steps + 1], slopes[owners, steps] > 0
    for _ in range(40):
        middle = (low + high) / 2
        before = (values(terms[owners], middle[:, None], 1)[:, 0, 1] > 0) == rising
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return owners, low


def turned_round(terms: np.ndarray) -> np.ndarray:
    """The same pieces, run from their ends to their starts."""
    orders = range(DEGREE + 1)
    return np.array([[(-1) ** i * math.comb(k, i) for k in orders] for i in orders]) @ terms


def neighbours(terms: np.ndarray, gaps: np.ndarray | float = 0.0) -> np.ndarray:
    """Pairs of pieces whose boxes meet within their gaps, (n, 2), each pair both ways round."""
    import shapely

    points = values(terms, _PROBES)
    slack = (1e-8 + gaps + 0.01 * _turning(terms) * np.ptp(points, axis=1).max(axis=1))[:, None]
    boxes = shapely.box(*(points.min(axis=1) - slack).T, *(points.max(axis=1) + slack).T)
    return np.asarray(shapely.STRtree(boxes).query(boxes).T)


def feet(terms: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The t on each piece that is nearest to each of its points, (n, k, 2), and the way to them."""
    places = np.full(points.shape[:2], 0.5)
    for _ in range(12):
        apart, slopes = points - values(terms, places), values(terms, places, 1)
        places = np.clip(places + (apart * slopes).sum(axis=2) / (slopes**2).sum(axis=2), 0, 1)
    return places, apart


def cut_under_ends(terms: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pieces and their labels, cut where another that lies along one of them ends."""
    owners, others = neighbours(terms).T
    places, apart = feet(terms[owners], values(terms[others], ENDS))
    on = np.abs(apart).max(axis=2) < _TOUCHING
    terms, parents = cut(terms, owners[np.nonzero(on)[0]], places[on])
    return terms, labels[parents]


def _meetings(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of pieces that cross or touch at an angle, (n, 2), and their places there."""
    pairs = neighbours(terms)
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    # Newton's method from both ends, as two curves may meet twice.
    places = np.repeat([[0.0, 0.0], [0, 1], [1, 0], [1, 1]], len(pairs), axis=0)
    pairs = np.tile(pairs, (4, 1))
    a, b = terms[pairs[:, 0]], terms[pairs[:, 1]]
    with np.errstate(all="ignore"):
        for _ in range(16):
            apart, u, v = (
                (values(x, places[:, k : k + 1], order)[:, 0] @ [1, 1j])
                for x, k, order in ((a, 0, 0), (a, 0, 1), (b, 1, 1))
            )
            apart = values(b, places[:, 1:])[:, 0] @ [1, 1j] - apart
            crossing = (u.conj() * v).imag
            steps = np.column_stack([(apart.conj() * v).imag, (apart.conj() * u).imag])
            places = np.clip(places + steps / crossing[:, None], -0.5, 1.5)
        met = (np.abs(apart) < _TOUCHING) & (np.abs(crossing) > 1e-7 * np.abs(u * v))
        met &= (np.abs(places - 0.5) < 0.5 + 1e-9).all(axis=1)
    return pairs[met], places[met]


def _at_tangents(a: np.ndarray, b: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The places where pairs of pieces meet, moved to the point of contact if they only touch.

    The search for crossings stops short of that point on both sides, and would leave a sliver.
    """
    moved = places
    with np.errstate(all="ignore"):
        for _ in range(4):
            (start, u, bend_u), (end, v, bend_v) = (
                [values(x, moved[:, k : k + 1], order)[:, 0] @ [1, 1j] for order in range(3)]
                for k, x in enumerate((a, b))
            )
            # Newton's method, for points that lie abreast and run parallel.
            angle, ahead = (u.conj() * v).imag, (u.conj() * (end - start)).real
            turn_a, turn_b = (bend_u.conj() * v).imag, (u.conj() * bend_v).imag
            speed_a, speed_b = np.abs(u) ** 2, (u.conj() * v).real
            steps = [turn_b * ahead - speed_b * angle, -turn_a * ahead - speed_a * angle]
            moved = moved + np.column_stack(steps) / (turn_a * speed_b + turn_b * speed_a)[:, None]
        touching = (np.abs(end - start) < _TOUCHING) & (np.abs(moved - places) < 1e-3).all(axis=1)
    return np.where(touching[:, None], moved, places)


def _keys(points: np.ndarray) -> np.ndarray:
    """A key for each point, equal for points within rounding of each other."""
    return np.floor(points / _TOUCHING + 0.382) @ [1, 1j]


def joints_of(terms: np.ndarray, period: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The joint at each piece's start and end, and the number of ends that meet at each joint.

    With a ``period``, the pieces lie in one cell, and meet across its seams too.
    """
    ends = values(terms, ENDS)
    ends[..., 0] -= period * (ends[..., 0] > ends[..., 0].min() + period - _TOUCHING)
    _, joints, sizes = np.unique(_keys(ends).ravel(), return_inverse=True, return_counts=True)
    return joints.reshape(-1, 2), sizes


def cut_at_meetings(terms: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pieces and their labels, cut where they meet or r turns.

    The profile must be scaled to a size of about 1. Curves that only touch are cut at one point.
    """
    terms, owners = cut(terms, *extremes(terms))
    pairs, places = _meetings(terms)
    places = _at_tangents(terms[pairs[:, 0]], terms[pairs[:, 1]], places)
    terms, parents = cut(terms, pairs.ravel(), places.ravel())
    return terms, labels[owners][parents]


def assembled(terms: np.ndarray, labels: np.ndarray, nothing: int, revolved: bool) -> Pieces:
    """Pack cut pieces for the kernels, ordered so that as many as can continue the one before."""
    ends = values(terms, ENDS)
    # A chain may go on only where two pieces meet and no more: at a third, their order may change.
    joints, sizes = joints_of(terms)
    starts, stops = joints.T
    leaving = np.full(len(sizes), -1)
    leaving[starts] = np.arange(len(terms))
    following = np.where(sizes[stops] == 2, leaving[stops], -1).tolist()
    order: dict[int, bool] = {}
    for head in [*np.setdiff1d(np.arange(len(terms)), following).tolist(), *range(len(terms))]:
        piece = head
        while piece >= 0 and piece not in order:
            order[piece], piece = piece != head, following[piece]
    terms, labels, ends = (each[list(order)] for each in (terms, labels, ends))

    floats = np.zeros((len(terms) + 1, chains.PIECE_FLOATS))
    slopes = values(terms, ENDS, 1)
    floats[:-1, : chains.START] = terms.transpose(0, 2, 1).reshape(len(terms), -1)
    floats[:-1, chains.START : chains.TURNING] = np.concatenate([ends, slopes], 2).reshape(-1, 8)
    floats[:-1, chains.TURNING] = _turning(terms) * np.hypot(*slopes.T).max(axis=0)
    floats[:-1, chains.TURNING] *= ends[..., 1].max(axis=1) if revolved else 1
    links = np.where(
        (labels != np.roll(labels, 1, axis=0)).any(axis=1), chains.RELABELLED, chains.ALIKE
    )
    links = np.where(list(order.values()), links, chains.APART)
    ints = np.vstack([np.column_stack([labels, links]), [nothing, nothing, chains.APART]])
    return Pieces(floats, ints, floats[:, [chains.START + 1, chains.END + 1]].copy())


def measures(terms: np.ndarray, revolved: bool) -> np.ndarray:
    """Each piece's area if it is revolved, else its length."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    speeds = np.hypot(*values(terms, (nodes + 1) / 2, 1).T).T
    girths = 2 * np.pi * values(terms, (nodes + 1) / 2)[..., 1] if revolved else 1
    return speeds * girths @ weights / 2
