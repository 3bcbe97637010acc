"""The kernel that sweeps the lines of a plane across the chains.

Chains do not cross, so their order along the lines changes only where one starts or ends. The
width over which two are neighbours is credited to the labels that face each other.
"""

from typing import NamedTuple

import numpy as np

from raytrace_vf.compiling.jit import inlined, kernel
from raytrace_vf.compiling.lanes import Pointer, advanced, pointer
from raytrace_vf.sweep.chains import (
    BACK,
    CHAIN_INTS,
    FIRST_KNOT,
    FRONT,
    HEADING,
    PIECE_FLOATS,
    PIECE_INTS,
    R_TERMS,
    SIDE,
    START,
    STEPS,
    TURNING,
    Chains,
    Pieces,
    Plane,
    add_chain,
    add_knot,
    find_chains,
    place_of,
)

# The labels that follow the patches'.
BACK_SIDE, SHADOW, NOTHING, OTHER_LABELS = range(4)
# In a profile that reaches to 1: ends this close are one, and so are curves.
_SAME_END, SAME_CURVE = 1e-11, 1e-9
_FAR = 1e3
# Of a chain: its least and greatest p, and the p up to which the gap after it is credited.
_LOW, _HIGH, _CREDITED, _RANGE_FLOATS = range(4)
Bracket = tuple[float, float, float, float, float, float]  # t, p and s at each of its ends
FIRST_MET, LAST_MET = range(2)


class Outer(NamedTuple):
    """The labels that the lines meet first and last in a cell of a periodic profile.

    Each of the two is a row of steps along p.
    """

    ends: np.ndarray  # the p at which each step ends
    labels: np.ndarray
    counts: np.ndarray


class Scratch(NamedTuple):
    """The working arrays for sweeping one plane at a time."""

    chains: Chains
    ranges: np.ndarray
    cursors: np.ndarray  # for each chain, the knots that its two sides are credited up to
    by_start: np.ndarray
    by_end: np.ndarray
    order: np.ndarray
    outer: Outer


def new_scratch(pieces: Pieces, periodic: bool = False) -> Scratch:
    """Allocate working arrays that are large enough for any plane through these pieces."""
    most = 2 * (STEPS + 1) * len(pieces.ints) + 3
    chains = Chains(
        np.empty((len(pieces.ints), 2)),
        np.empty((most, CHAIN_INTS), np.int64),
        np.empty((3 * most, 2)),
        np.empty(3 * most, np.int64),
        np.empty((3 * most, 2), np.int64),
    )
    cursors, by_start, by_end, order = (np.empty(size * most, np.int64) for size in (2, 1, 1, 1))
    # A step ends at a knot, or where a chain starts or ends.
    steps = (2, 5 * most * periodic)
    outer = Outer(np.zeros(steps), np.empty(steps, np.int64), np.zeros(2, np.int64))
    return Scratch(chains, np.empty((most, _RANGE_FLOATS)), cursors, by_start, by_end, order, outer)


@inlined
def _sort(items: Pointer, count: int, keys: Pointer) -> None:
    """Shellsort chain indices in place, by their keys in the array of ranges."""
    gap = 1
    while gap < count // 6:
        gap = 3 * gap + 1
    while gap:
        for index in range(gap, count):
            item, place = items[index], index
            while (
                place >= gap
                and keys[_RANGE_FLOATS * items[place - gap]] > keys[_RANGE_FLOATS * item]
            ):
                items[place], place = items[place - gap], place - gap
            items[place] = item
        gap //= 3


@inlined
def _label(pieces: Pieces, chain: Pointer, piece: int, forward: bool) -> int:
    """The label of the side that faces along the lines if ``forward``, else against them."""
    is_front = (chain[SIDE] * chain[HEADING] < 0) == forward
    return pointer(pieces.ints)[PIECE_INTS * piece + (FRONT if is_front else BACK)]


@inlined
def _straight_crossing(piece: Pointer, chain: Pointer, p: float, plane: Plane) -> float:
    """The s at which the line at p crosses a straight piece.

    A line crosses a cone twice, and the chain's heading tells which crossing is meant.
    """
    b, cos, sin = plane
    z, dz, r, dr = piece[0], piece[1], piece[R_TERMS], piece[R_TERMS + 1]
    if b < 0:
        t = (p + z * sin - r * cos) / (dr * cos - dz * sin)
    else:
        square = (dr * cos) ** 2 - (dz * sin) ** 2
        half = cos * cos * r * dr - (p + z * sin) * dz * sin
        constant = cos * cos * (r - b) * (r + b) - (p + z * sin) ** 2
        root = chain[SIDE] * chain[HEADING] * np.sqrt(max(half * half - square * constant, 0.0))
        t = (root - half) / square if root * half <= 0 else -constant / (root + half)
    return place_of(piece, min(max(t, 0.0), 1.0), chain[SIDE], plane)[1]


@inlined
def _bracket(
    pieces: Pieces, chains: Chains, chain: Pointer, p: float, plane: Plane
) -> tuple[int, Bracket]:
    """The piece of a chain that holds p, and a bracket on that piece round the crossing."""
    first, last = chain[FIRST_KNOT], chain[CHAIN_INTS + FIRST_KNOT] - 1
    owners, places = pointer(chains.knot_pieces), pointer(chains.knot_places)
    low, high = owners[first], owners[last]
    while low < high:
        middle = (low + high + 1) // 2
        x = chain[SIDE] * pointer(chains.xs)[2 * middle]
        start = x * plane[1] - pointer(pieces.floats)[PIECE_FLOATS * middle + START] * plane[2]
        low, high = (middle, high) if (p - start) * chain[HEADING] > 0 else (low, middle - 1)
    piece = advanced(pointer(pieces.floats), PIECE_FLOATS * low)
    if piece[TURNING] == 0:
        s = _straight_crossing(piece, chain, p, plane)
        return low, (0.0, p, s, 0.0, p, s)
    a = places[2 * first + 1] if low == owners[first] else 0.0
    z = places[2 * last + 1] if low == owners[last] else 1.0
    at_a, at_z = place_of(piece, a, chain[SIDE], plane), place_of(piece, z, chain[SIDE], plane)
    return low, (a, at_a[0], at_a[1], z, at_z[0], at_z[1])


@inlined
def _halved(
    pieces: Pieces, chain: Pointer, piece: int, x: Bracket, p: float, plane: Plane
) -> Bracket:
    """Bisect a bracket in t, and return the half that holds p."""
    t = (x[0] + x[3]) / 2
    at_t = place_of(advanced(pointer(pieces.floats), PIECE_FLOATS * piece), t, chain[SIDE], plane)
    if (p - at_t[0]) * chain[HEADING] > 0:
        return t, at_t[0], at_t[1], x[3], x[4], x[5]
    return x[0], x[1], x[2], t, at_t[0], at_t[1]


@inlined
def _comes_first(
    pieces: Pieces,
    scratch: Scratch,
    one: int,
    other: int,
    plane: Plane,
    patches: int,
    periodic: bool,
) -> bool:
    """Whether the lines meet chain ``one`` before chain ``other``.

    They are compared half-way along the p that they share, by bisecting until the order is clear.
    """
    ours, theirs = (
        advanced(pointer(scratch.ranges), _RANGE_FLOATS * one),
        advanced(pointer(scratch.ranges), _RANGE_FLOATS * other),
    )
    p = (max(ours[_LOW], theirs[_LOW]) + min(ours[_HIGH], theirs[_HIGH])) / 2
    a = advanced(pointer(scratch.chains.ints), CHAIN_INTS * one)
    b = advanced(pointer(scratch.chains.ints), CHAIN_INTS * other)
    piece_a, x = _bracket(pieces, scratch.chains, a, p, plane)
    piece_b, y = _bracket(pieces, scratch.chains, b, p, plane)
    for _ in range(160):
        # No arc strays further than this from the middle of its chord.
        doubt_x = 0.6 * abs(x[5] - x[2]) + 0.5 * abs(x[4] - x[1])
        doubt_y = 0.6 * abs(y[5] - y[2]) + 0.5 * abs(y[4] - y[1])
        ahead = (y[2] + y[5] - x[2] - x[5]) / 2
        if abs(ahead) > doubt_x + doubt_y + SAME_CURVE:
            return ahead > 0
        if doubt_x + doubt_y < SAME_CURVE:
            break
        if doubt_x > doubt_y:
            x = _halved(pieces, a, piece_a, x, p, plane)
        else:
            y = _halved(pieces, b, piece_b, y, p, plane)
    # Of two curves in one place, each has its front to the outside.
    lean_a = (_label(pieces, a, piece_a, True) < patches) - (
        _label(pieces, a, piece_a, False) < patches
    )
    lean_b = (_label(pieces, b, piece_b, True) < patches) - (
        _label(pieces, b, piece_b, False) < patches
    )
    if periodic and lean_a == lean_b:
        # Faces that close a seam can leave two such curves in view. Their order must not vary
        # with the slope, or the integral would hardly converge.
        lean_a = _label(pieces, a, piece_a, False) - _label(pieces, a, piece_a, True)
        lean_b = _label(pieces, b, piece_b, False) - _label(pieces, b, piece_b, True)
    return lean_a < lean_b


@inlined
def _top(chain: Pointer) -> int:
    """The index of a chain's knot of greatest p."""
    return chain[CHAIN_INTS + FIRST_KNOT] - 1 if chain[HEADING] > 0 else chain[FIRST_KNOT]


@inlined
def _add_step(outer: Outer, row: int, end: float, label: int) -> None:
    """Append a step to a row of outer labels, or lengthen the last if it has the same label."""
    count, first = pointer(outer.counts)[row], row * outer.labels.shape[1]
    ends, labels = advanced(pointer(outer.ends), first), advanced(pointer(outer.labels), first)
    if count and labels[count - 1] == label:
        count -= 1
    ends[count], labels[count], pointer(outer.counts)[row] = end, label, count + 1


@inlined
def _credit(
    scratch: Scratch, place: int, end: float, weight: float, sums: np.ndarray, periodic: bool
) -> None:
    """Add the gap after ``place`` in the order, up to p = ``end``, to the facing labels' sums.

    This is the innermost loop.
    """
    one, other = pointer(scratch.order)[place], pointer(scratch.order)[place + 1]
    a = advanced(pointer(scratch.chains.ints), CHAIN_INTS * one)
    b = advanced(pointer(scratch.chains.ints), CHAIN_INTS * other)
    credited = advanced(pointer(scratch.ranges), _RANGE_FLOATS * one + _CREDITED)
    places, cursors = pointer(scratch.chains.knot_places), pointer(scratch.cursors)
    # Of each, the knot that ends its present run, and where that run's label is from there.
    knot_a, step_a, top_a = cursors[2 * one + 1], a[HEADING], _top(a)
    knot_b, step_b, top_b = cursors[2 * other], b[HEADING], _top(b)
    labels, p = pointer(scratch.chains.knot_labels), credited[0]
    rows = advanced(labels, (a[SIDE] * step_a > 0) - 2 * (step_a > 0))
    columns = advanced(labels, (b[SIDE] * step_b < 0) - 2 * (step_b > 0))
    end_a = _FAR if knot_a == top_a else places[2 * knot_a]
    end_b = _FAR if knot_b == top_b else places[2 * knot_b]
    while p < end:
        reached = min(end, min(end_a, end_b))
        if reached > p:
            row, column = rows[2 * knot_a], columns[2 * knot_b]
            nothing = len(sums) - OTHER_LABELS + NOTHING
            enters, leaves = periodic and row == nothing, periodic and column == nothing
            if enters:
                _add_step(scratch.outer, FIRST_MET, reached, column)
            if leaves:
                _add_step(scratch.outer, LAST_MET, reached, row)
            if not (enters or leaves):
                pointer(sums)[row * len(sums) + column] += (reached - p) * weight
            p = reached
        if end_a <= p:
            knot_a += step_a
            end_a = _FAR if knot_a == top_a else places[2 * knot_a]
        elif end_b <= p:
            knot_b += step_b
            end_b = _FAR if knot_b == top_b else places[2 * knot_b]
    credited[0], cursors[2 * one + 1], cursors[2 * other] = p, knot_a, knot_b


@inlined
def sweep_plane(
    pieces: Pieces, scratch: Scratch, plane: Plane, weight: float, sums: np.ndarray, periodic: bool
) -> None:
    """Add the lines of one plane and one slope to ``sums``.

    If ``periodic``, the stretches that lead out of the profile go to ``scratch.outer`` instead.
    """
    chains = scratch.chains
    count, knots = find_chains(pieces, chains, plane)
    # Two chains of nothing stand before and behind all others.
    for _ in range(2):
        count = add_chain(chains, count, knots, 1, 1)
        knots = add_knot(chains, knots, -_FAR, len(pieces.ints) - 1, 0.0)
        knots = add_knot(chains, knots, _FAR, len(pieces.ints) - 1, 1.0)
    add_chain(chains, count, knots, 1, 1)
    for knot in range(knots):
        labels = advanced(pointer(pieces.ints), PIECE_INTS * pointer(chains.knot_pieces)[knot])
        pointer(chains.knot_labels)[2 * knot] = labels[FRONT]
        pointer(chains.knot_labels)[2 * knot + 1] = labels[BACK]

    ranges, places, order = (
        pointer(scratch.ranges),
        pointer(chains.knot_places),
        pointer(scratch.order),
    )
    by_start, by_end, live = pointer(scratch.by_start), pointer(scratch.by_end), 0
    for index in range(count):
        chain, own = (
            advanced(pointer(chains.ints), CHAIN_INTS * index),
            advanced(ranges, _RANGE_FLOATS * index),
        )
        first, last = chain[FIRST_KNOT], chain[CHAIN_INTS + FIRST_KNOT] - 1
        low, high = (first, last) if chain[HEADING] > 0 else (last, first)
        own[_LOW], own[_HIGH], own[_CREDITED] = places[2 * low], places[2 * high], places[2 * low]
        pointer(scratch.cursors)[2 * index] = pointer(scratch.cursors)[2 * index + 1] = (
            low + chain[HEADING]
        )
        by_start[live] = by_end[live] = index
        live += index < count - 2 and own[_HIGH] - own[_LOW] > 4 * _SAME_END
    _sort(by_start, live, advanced(ranges, _LOW))
    _sort(by_end, live, advanced(ranges, _HIGH))

    order[0], order[1], active, started, ended = count - 2, count - 1, 2, 0, 0
    while ended < live:
        p = ranges[_RANGE_FLOATS * by_end[ended] + _HIGH]
        if started < live and ranges[_RANGE_FLOATS * by_start[started] + _LOW] < p - _SAME_END:
            index, low, high = by_start[started], 1, active - 1
            while low < high:
                middle = (low + high) // 2
                first = _comes_first(
                    pieces, scratch, index, order[middle], plane, len(sums) - OTHER_LABELS, periodic
                )
                low, high = (low, middle) if first else (middle + 1, high)
            _credit(scratch, low - 1, ranges[_RANGE_FLOATS * index + _LOW], weight, sums, periodic)
            for place in range(active, low, -1):
                order[place] = order[place - 1]
            order[low], active, started = index, active + 1, started + 1
        else:
            low = 1
            while order[low] != by_end[ended]:
                low += 1
            for place in range(low - 1, low + 1):
                _credit(scratch, place, p, weight, sums, periodic)
            for place in range(low, active - 1):
                order[place] = order[place + 1]
            active, ended = active - 1, ended + 1


@kernel
def sweep_planes(
    pieces: Pieces,
    scratch: Scratch,
    stratum: np.ndarray,
    size: int,
    stride: int,
    first: int,
    stop: int,
    sums: np.ndarray,
) -> None:
    """Add to ``sums`` the planes at the points ``first`` to ``stop`` of a shifted lattice.

    ``stratum`` holds the range of b, its bend, and two shifts. Once all ``size`` points are in,
    (sums + sums.T) / size is this band's part of the exchange areas.
    """
    low, high, shifts = pointer(stratum)[0], pointer(stratum)[1], advanced(pointer(stratum), 3)
    bend = pointer(stratum)[2]
    for index in range(first, stop):
        # Folded, so that the integrand is periodic, as a lattice needs.
        u, v = index * stride % size / size + shifts[0], index / size + shifts[1]
        u, v = abs(2 * (u - int(u)) - 1), abs(2 * (v - int(v)) - 1)
        # v is the tangent of half the angle; a bend squares u, to smooth the root at a rim.
        v = 2 * v - 1 if low < 0 else v
        scale = 1 / (1 + v * v)
        plane = high - (high - low) * u * (bend * u + 1 - bend), (1 - v * v) * scale, 2 * v * scale
        weight = (
            2 * scale
            if low < 0
            else 16 * (high - low) * (2 * bend * u + 1 - bend) * v * scale * scale
        )
        sweep_plane(pieces, scratch, plane, weight, sums, False)
