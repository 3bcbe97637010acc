"""Shaft culling: the few triangles that any shadow ray from a patch into a narrow cone can hit.

The shaft is a box round the rays' origins, swept along the cone. One traversal of the BVH with it
serves all the rays. Every test here errs towards keeping a triangle, so the rays end as they would
in a traversal of their own, and CUDA needs no twin of this.
"""

from typing import Any

import numpy as np

from raytrace_vf.compiling.jit import inlined
from raytrace_vf.compiling.lanes import (
    LANES,
    Floats,
    Pointer,
    absolute,
    advanced,
    bitmask,
    broadcast,
    count_bits,
    fma,
    lane,
    lane_numbers,
    least,
    load,
    lowest_bit,
    maximum,
    minimum,
    negative,
    permute,
    pointer,
    sqrt,
    store,
)
from raytrace_vf.compiling.vec3 import Vec3, cross, dot, minus, plus, read, times, unit
from raytrace_vf.tracing.bvh.wide import is_leaf, leaf_of
from raytrace_vf.tracing.cpu.simd_bvh import (
    CHILDREN,
    HALF_SIZE,
    PLANE,
    SimdBvh,
    leaf_corners,
    vectors_at,
)
from raytrace_vf.tracing.cpu.traversal import FAR, meet_triangle, planes_across
from raytrace_vf.tracing.prepared import BOX_PADDING
from raytrace_vf.tracing.sampling.emitters import NORMAL, TANGENT, WIDENING, WIDTH

# Beyond this many triangles, a ray's own traversal is cheaper than a test of each.
MOST_CANDIDATES = 48
# It covers the rounding of these tests and of the triangle test, within a reach of one.
_SLACK = 4 * BOX_PADDING
_LONGEST_WAY = 4  # through the scene, in reaches


@inlined
def _along(vectors: Any, axis: Vec3) -> Floats:
    return fma(vectors[0], axis[0], fma(vectors[1], axis[1], vectors[2] * axis[2]))


@inlined
def _sizes(vector: Vec3) -> Vec3:
    return abs(vector[0]), abs(vector[1]), abs(vector[2])


@inlined
def _span(rows: Pointer, step: int, count: int, axis: Vec3) -> tuple[Any, Any]:
    """The middle of some vectors' products with an axis, and half of their range."""
    low, high = broadcast(FAR), broadcast(-FAR)
    for first in range(0, count, LANES):
        products = _along(vectors_at(rows, first, step), axis)
        low, high = minimum(low, products), maximum(high, products)
    bottom, top = lane(least(low), 0), -lane(least(negative(high)), 0)
    return (top + bottom) * np.float32(0.5), (top - bottom) * np.float32(0.5)


@inlined
def foot_of(origins: Pointer, normals: Pointer, step: int, count: int, record: Pointer) -> Any:
    """The foot of a patch's shafts: a box round its origins, in the frame of one of its emitters.

    That is a centre and three half axes; then the emitter's normal, how far the others are from it
    at most, and how far below the centre a triangle must lie to be out of the rays' way.
    """
    normal, first = read(advanced(record, NORMAL), 1), read(advanced(record, TANGENT), 1)
    width = read(advanced(record, WIDTH), 1)
    edge = cross(normal, plus(plus(width, width), read(advanced(record, WIDENING), 1)))
    if dot(edge, edge) > 1e-30:  # a point has no edge
        first = unit(edge)
    second = cross(normal, first)
    x, half_x = _span(origins, step, count, first)
    y, half_y = _span(origins, step, count, second)
    z, half_z = _span(origins, step, count, normal)
    centre = plus(plus(times(first, x), times(second, y)), times(normal, z))
    slack = np.float32(_SLACK * max(1, abs(x), abs(y), abs(z)))
    halves = (
        times(first, half_x + slack),
        times(second, half_y + slack),
        times(normal, half_z + slack),
    )
    bends = broadcast(0.0)
    for start in range(0, count, LANES):
        apart = minus(vectors_at(normals, start, step), normal)
        bends = maximum(bends, dot(apart, apart))
    bend = sqrt(-lane(least(negative(bends)), 0))
    # This slack is less than a ray offset, so that the patch's own plane is culled.
    depth = half_z + np.float32(_LONGEST_WAY) * bend + slack * np.float32(0.25)
    return centre, halves, normal, bend, depth


@inlined
def _chord(rows: Pointer) -> Any:
    """How far a direction of the cone is from its axis at most."""
    return sqrt(rows[3] + rows[3]) + np.float32(_SLACK)


@inlined
def faces_away(foot: Any, rows: Pointer) -> bool:
    """Whether the whole of the cone with these rows lies behind every emitter of the patch."""
    _, _, normal, bend, _ = foot
    return bool(dot(read(advanced(rows, 2), 4), normal) + _chord(rows) + bend < 0)


@inlined
def _products(halves: Any, axis: Vec3) -> Vec3:
    return dot(halves[0], axis), dot(halves[1], axis), dot(halves[2], axis)


@inlined
def _apart(x: Floats, y: Floats, corners: Any, halves: Any, spread: Floats) -> Any:
    """Whether the axis (x, y) separates triangles from the foot, both seen along the cone."""
    (xs, ys), (half_xs, half_ys) = corners, halves
    a, b, c = fma(x, xs[0], y * ys[0]), fma(x, xs[1], y * ys[1]), fma(x, xs[2], y * ys[2])
    room = (absolute(x) + absolute(y)) * spread
    for half in range(3):
        room = room + absolute(fma(x, half_xs[half], y * half_ys[half]))
    return maximum(minimum(minimum(a, b), c), negative(maximum(maximum(a, b), c))) > room


@inlined
def _seen(corners: Any, axis: Vec3) -> Any:
    return _along(corners[0], axis), _along(corners[1], axis), _along(corners[2], axis)


@inlined
def _highest(values: Any) -> Floats:
    return maximum(maximum(values[0], values[1]), values[2])


@inlined
def _in_shaft(leaf: Pointer, foot: Any, rows: Pointer, slope: Any) -> int:
    """A mask of the triangles of a leaf that the shaft may meet."""
    centre, halves, normal, _, depth = foot
    across, up, axis = read(rows, 4), read(advanced(rows, 1), 4), read(advanced(rows, 2), 4)
    a, b, c = leaf_corners(leaf)
    corners = minus(a, centre), minus(b, centre), minus(c, centre)
    back = _sizes(_products(halves, axis))
    way = _highest(_seen(corners, axis)) + (back[0] + back[1] + back[2])
    culled = (way < 0.0) | (_highest(_seen(corners, normal)) < -depth)

    # A shaft that starts on one side of a triangle's plane and leads away never crosses it.
    normals = vectors_at(leaf, PLANE, LANES)
    height, approach = (
        _along(normals, centre) - load(leaf, PLANE + 3 * LANES),
        _along(normals, axis),
    )
    room = absolute(_along(normals, halves[0])) + absolute(_along(normals, halves[1]))
    clear = absolute(height) > room + absolute(_along(normals, halves[2]))
    culled = culled | clear & (height * approach > 0.0) & (absolute(approach) > _chord(rows))
    if bitmask(culled) == (1 << LANES) - 1:
        return 0

    # Seen along the cone, an edge of the triangle or of the foot may separate the two.
    xs, ys = seen = _seen(corners, across), _seen(corners, up)
    half_xs, half_ys = seen_halves = _products(halves, across), _products(halves, up)
    spread = fma(way, slope, _SLACK)
    for edge in range(3):
        x, y = ys[edge] - ys[(edge + 1) % 3], xs[(edge + 1) % 3] - xs[edge]
        culled = culled | _apart(x, y, seen, seen_halves, spread)
    for half in range(2):
        x, y = broadcast(half_ys[half]), broadcast(-half_xs[half])
        culled = culled | _apart(x, y, seen, seen_halves, spread)

    # Spare lanes repeat the one before them.
    before, change = maximum(lane_numbers() - 1, 0), broadcast(0.0)
    for row in range(9):
        values = load(leaf, row * LANES)
        change = maximum(change, absolute(values - permute(values, before)))
    return int((bitmask(change > 0.0) | 1) & ~bitmask(culled))


@inlined
def cull(bvh: SimdBvh, stack: Pointer, foot: Any, rows: Pointer, candidates: Pointer) -> int:
    """List the triangles that a shaft may meet, near ones first, and return how many there are.

    Each is given by the place of its first float in the leaves. The search is given up with one
    more than `MOST_CANDIDATES`.
    """
    nodes, leaves, orders = pointer(bvh.nodes), pointer(bvh.leaves), pointer(bvh.push_orders)
    centre, halves, normal, _, depth = foot
    axis, drop = read(advanced(rows, 2), 4), rows[3]
    slope = sqrt(drop * (np.float32(2) - drop)) / (np.float32(1) - drop) + np.float32(_SLACK)
    size = plus(plus(_sizes(halves[0]), _sizes(halves[1])), _sizes(halves[2]))
    inverse = _inverse(axis[0]), _inverse(axis[1]), _inverse(axis[2])
    octant = (inverse[0] < 0) + 2 * (inverse[1] < 0) + 4 * (inverse[2] < 0)
    stack[0], top, count = 0, 0, 0
    while top >= 0:
        child = stack[top]
        if is_leaf(child):
            start, top = LANES * leaf_of(child), top - 1
            found = _in_shaft(advanced(leaves, start), foot, rows, slope)
            while found:
                if count == MOST_CANDIDATES:
                    return count + 1
                candidates[count] = start + lowest_bit(found)
                count, found = count + 1, found & found - 1
            continue
        # The axis meets a box that is widened by the foot, and by the cone's spread at its far end.
        node = advanced(nodes, LANES * child)
        middles, own = minus(vectors_at(node, 0, LANES), centre), vectors_at(node, HALF_SIZE, LANES)
        widened = plus(own, size)
        way = _along(middles, axis) + _along(widened, _sizes(axis))
        near, far, spread = broadcast(0.0), way, way * slope
        for k in range(3):
            middle, half = middles[k] * inverse[k], (widened[k] + spread) * abs(inverse[k])
            near, far = maximum(middle - half, near), minimum(middle + half, far)
        above = _along(middles, normal) + _along(own, _sizes(normal)) > BOX_PADDING / 2 - depth
        entered = bitmask((near <= far) & above & (way >= 0.0))
        order = load(orders, LANES * (256 * octant + entered))
        store(stack, top, permute(load(node, CHILDREN), order))
        top += count_bits(entered) - 1
    return count


@inlined
def _inverse(along: Any) -> Any:
    return np.float32(1) / (np.float32(1e-20) if abs(along) < 1e-20 else along)


@inlined
def unblocked(
    leaves: Pointer, candidates: Pointer, count: int, origin: Any, direction: Any, rays: int
) -> int:
    """Of the eight shadow rays in the mask ``rays``, those that hit none of the candidates."""
    across = planes_across(origin, direction)
    for place in range(count):
        triangle = advanced(leaves, candidates[place])
        corners = (
            read(triangle, LANES),
            read(advanced(triangle, 3 * LANES), LANES),
            read(advanced(triangle, 6 * LANES), LANES),
        )
        normal, level = read(advanced(triangle, PLANE), LANES), triangle[PLANE + 3 * LANES]
        meets, approach, _ = meet_triangle(corners, normal, level, origin, direction, across)
        rays &= ~bitmask(meets & (absolute(approach) > 0.0))
        if not rays:
            # The next rays are likely to end on the same triangle, so it is tested sooner.
            candidates[place // 2], candidates[place] = candidates[place], candidates[place // 2]
            break
    return rays
