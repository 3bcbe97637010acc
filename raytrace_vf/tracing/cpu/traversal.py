"""BVH traversal: the closest hit of each ray in a batch, or any hit of each shadow ray.

One ray's traversal is a chain of dependent loads and unpredictable branches. Here
every ray of the batch takes one step in turn, on a stack of its own, and no step branches, so
the processor overlaps the steps of different rays.

The triangle test is watertight. Its edge functions follow Woop, Benthin and Wald (2013), as tinybvh
shows them, and its distance comes from the triangle's plane.
"""

from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.compiling.jit import inlined
from raytrace_vf.compiling.lanes import (
    LANES,
    Floats,
    Pointer,
    absolute,
    advanced,
    aligned_zeros,
    bitmask,
    bits_to_floats,
    broadcast,
    count_bits,
    float_bits,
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
    prefetch,
    select,
    store,
)
from raytrace_vf.compiling.vec3 import read
from raytrace_vf.tracing.bvh.wide import is_leaf, is_node, leaf_of
from raytrace_vf.tracing.cpu.simd_bvh import (
    CHILDREN,
    HALF_SIZE,
    IN_STACK_ORDER,
    LABELS,
    LEAF_ROWS,
    PLANE,
    SimdBvh,
    leaf_corners,
    vectors_at,
)
from raytrace_vf.tracing.prepared import BACK_MARGIN, blocks_both_sides, front_hit
from raytrace_vf.tracing.work import NO_HIT

BATCH = 64  # enough to overlap, and few enough for the first-level cache
_PREFETCH_AHEAD = 3
_RAY_BITS = 8

# A ray's floats lie a row apart. Each name is the first of the x, y and z rows, if it has three.
ROW = BATCH + 16
ORIGIN, DIRECTION, _INVERSE, _ABS_INVERSE, _SCALED_ORIGIN = (3 * k * ROW for k in range(5))
# Two planes that meet in the ray, of four rows each.
_PLANE_X, _PLANE_Y, NEAREST, _FLOAT_ROWS = 15 * ROW, 19 * ROW, 23 * ROW, 24
HIT, _ORDERS, _NODE_QUEUE, _LEAF_QUEUE, _INT_ROWS = 0, ROW, 2 * ROW, 3 * ROW, 4
FAR = 1e30
_TINY = 1e-20


class Batch(NamedTuple):
    """One thread's working memory."""

    floats: np.ndarray
    ints: np.ndarray
    stack: np.ndarray
    entry_distances: np.ndarray
    candidates: np.ndarray


def new_batch(bvh: SimdBvh) -> Batch:
    """Allocate one thread's memory for traversing this BVH."""
    stacks = (BATCH + 1, bvh.stack_size)
    return Batch(
        aligned_zeros((_FLOAT_ROWS, ROW)),
        aligned_zeros((_INT_ROWS, ROW), np.int32),
        aligned_zeros(stacks, np.int32),
        aligned_zeros(stacks),
        aligned_zeros((BATCH, 2 * LANES), np.int32),
    )


@inlined
def _queue_entry(ray: Any, top: Any) -> Any:
    """Pack a ray's place in the batch with the top of its stack."""
    return top * (1 << _RAY_BITS) + ray


@inlined
def _ray_of(entry: int) -> int:
    return entry & (1 << _RAY_BITS) - 1


@inlined
def _top_of(entry: int) -> int:
    return entry >> _RAY_BITS


@inlined
def _with_top_moved(entry: int, steps: int) -> int:
    return entry + (steps << _RAY_BITS)


@inlined
def _set_up_rays(rays: Pointer, ints: Pointer) -> None:
    """Derive what the tests need from the origins and directions of eight rays."""
    octant_offset = broadcast(0)
    for axis in range(3):
        along = load(rays, DIRECTION + axis * ROW)
        inverse = 1.0 / select(absolute(along) < _TINY, _TINY, along)
        store(rays, _INVERSE + axis * ROW, inverse)
        store(rays, _ABS_INVERSE + axis * ROW, absolute(inverse))
        store(
            rays, _SCALED_ORIGIN + axis * ROW, negative(load(rays, ORIGIN + axis * ROW) * inverse)
        )
        octant_offset = octant_offset + select(inverse < 0.0, 256 << axis, 0)
    store(ints, _ORDERS, octant_offset)
    store(ints, HIT, broadcast(NO_HIT))

    origin = load(rays, ORIGIN), load(rays, ORIGIN + ROW), load(rays, ORIGIN + 2 * ROW)
    direction = load(rays, DIRECTION), load(rays, DIRECTION + ROW), load(rays, DIRECTION + 2 * ROW)
    across_x, across_y = planes_across(origin, direction)
    for row in range(4):
        store(rays, _PLANE_X + row * ROW, across_x[row])
        store(rays, _PLANE_Y + row * ROW, across_y[row])


@inlined
def planes_across(origin: Any, direction: Any) -> tuple[Any, Any]:
    """Two planes that meet in each of eight rays, as a normal and an offset."""
    # Crossed with the two axes that the ray follows least, it gives exact perpendiculars.
    x, y, z = direction
    mostly_x = absolute(x) >= maximum(absolute(y), absolute(z))
    mostly_z = absolute(z) > maximum(absolute(x), absolute(y))
    minus_x, minus_y = negative(x), negative(y)
    return (
        _plane_through(
            origin,
            select(mostly_x, z, 0.0),
            select(mostly_x, 0.0, z),
            select(mostly_x, minus_x, minus_y),
        ),
        _plane_through(
            origin,
            select(mostly_z, z, y),
            select(mostly_z, 0.0, minus_x),
            select(mostly_z, minus_x, 0.0),
        ),
    )


@inlined
def _plane_through(origin: Any, x: Floats, y: Floats, z: Floats) -> Any:
    return x, y, z, negative(fma(x, origin[0], fma(y, origin[1], z * origin[2])))


@inlined
def _slab(node: Pointer, ray: Pointer, axis: int) -> tuple[Floats, Floats]:
    middle = fma(
        load(node, axis * LANES), ray[_INVERSE + axis * ROW], ray[_SCALED_ORIGIN + axis * ROW]
    )
    half, inverse = load(node, HALF_SIZE + axis * LANES), ray[_ABS_INVERSE + axis * ROW]
    return fma(negative(half), inverse, middle), fma(half, inverse, middle)


@inlined
def _enter(node: Pointer, ray: Pointer) -> tuple[Floats, int]:
    """The distances to a node's boxes, and a mask of those that the ray enters within NEAREST."""
    near_x, far_x = _slab(node, ray, 0)
    near_y, far_y = _slab(node, ray, 1)
    near_z, far_z = _slab(node, ray, 2)
    near = maximum(maximum(near_x, near_y), maximum(near_z, 0.0))
    return near, bitmask(near <= minimum(minimum(far_x, far_y), minimum(far_z, ray[NEAREST])))


@inlined
def _project(vector: Any, onto: Any, offset: Any) -> Floats:
    """``offset`` plus the product of two vectors, of which one has eight lanes."""
    return fma(vector[0], onto[0], fma(vector[1], onto[1], fma(vector[2], onto[2], offset)))


@inlined
def _seen_along(corner: Any, across: Any) -> tuple[Floats, Floats]:
    """Project a corner onto a plane across the ray.

    A shared corner gets the same bits in every triangle.
    """
    return _project(corner, across[0], across[0][3]), _project(corner, across[1], across[1][3])


@inlined
def meet_triangle(
    corners: Any, normal: Any, level: Any, origin: Any, direction: Any, across: Any
) -> tuple[Any, Floats, Floats]:
    """The triangle test, for eight triangles and one ray, or for one triangle and eight rays.

    It returns whether they meet, the cosine to the normal, and the way to the plane along that.
    """
    ax, ay = _seen_along(corners[0], across)
    bx, by = _seen_along(corners[1], across)
    cx, cy = _seen_along(corners[2], across)
    # Each product is rounded on its own, so an edge's function changes sign exactly with its
    # direction, and no ray slips between two triangles.
    u, v, w = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
    inside = (minimum(minimum(u, v), w) >= 0.0) ^ (maximum(maximum(u, v), w) <= 0.0)

    # The distance comes from the plane, which stays accurate for slivers.
    approach = _project(normal, direction, np.float32(0.0))
    depth = level - _project(normal, origin, np.float32(0.0))
    clearance = select(approach > 0.0, depth, negative(depth))
    return inside & (clearance > 0.0), approach, clearance


@inlined
def _plane_at(plane: Pointer) -> Any:
    return plane[0], plane[ROW], plane[2 * ROW], plane[3 * ROW]


@inlined
def _intersect_leaf(leaf: Pointer, ray: Pointer, candidates: Pointer) -> None:
    """Store the distances to eight triangles, infinite for a miss, and then their hits."""
    meets, approach, clearance = meet_triangle(
        leaf_corners(leaf),
        vectors_at(leaf, PLANE, LANES),
        load(leaf, PLANE + 3 * LANES),
        read(advanced(ray, ORIGIN), ROW),
        read(advanced(ray, DIRECTION), ROW),
        (_plane_at(advanced(ray, _PLANE_X)), _plane_at(advanced(ray, _PLANE_Y))),
    )
    from_behind, labels = approach > 0.0, float_bits(load(leaf, LABELS))
    blocks = from_behind | blocks_both_sides(labels)
    # A side that blocks counts as further off, so that a front in the same place takes the hit.
    distance = select(blocks, clearance + BACK_MARGIN, clearance) / absolute(approach)
    store(candidates, 0, select(meets, distance, np.inf))
    store(candidates, LANES, front_hit(labels) | select(from_behind, 1, 0))


@inlined
def _keep_nearest(candidates: Pointer, ray: Pointer, hit: Pointer) -> None:
    distances = load(candidates, 0)
    nearest = least(distances)
    found = candidates[LANES + lowest_bit(bitmask(distances <= nearest))]
    # Distance, then label, in one integer: ties go the same way in whatever order they are met.
    new = np.int64(lane(nearest, 0)) << 32 | found
    old = np.int64(lane(float_bits(broadcast(ray[NEAREST])), 0)) << 32 | np.uint32(hit[0])
    hit[0] = min(new, old)
    ray[NEAREST] = lane(bits_to_floats(broadcast(min(new, old) >> 32)), 0)


@inlined
def _start(bvh: SimdBvh, batch: Batch, count: int) -> None:
    """Queue the rays at the root. Under it lies an empty child, which ends the traversal."""
    rays, ints, stack = pointer(batch.floats), pointer(batch.ints), pointer(batch.stack)
    for first in range(0, count, LANES):
        _set_up_rays(advanced(rays, first), advanced(ints, first))
        indices = lane_numbers() + first
        store(ints, _NODE_QUEUE + first, _queue_entry(indices, indices * bvh.stack_size + LANES))
    for index in range(count):
        store(stack, index * bvh.stack_size + LANES, broadcast(0))


@inlined
def _requeue(
    stack: Pointer, node_queue: Pointer, leaf_queue: Pointer, stepped: int, at_leaves: int
) -> tuple[int, int]:
    """Sort the rays that left a node by what they meet next; return both queues' lengths."""
    at_nodes = 0
    for place in range(stepped):
        entry = node_queue[place]
        child = stack[_top_of(entry)]
        node_queue[at_nodes] = leaf_queue[at_leaves] = entry
        at_nodes += is_node(child)
        at_leaves += is_leaf(child)
    return at_nodes, at_leaves


@inlined
def trace_batch(bvh: SimdBvh, batch: Batch, count: int) -> None:
    """Traverse the BVH for the closest hits of the batch's first ``count`` rays.

    It reads the ORIGIN and DIRECTION rows, and fills the HIT and NEAREST rows.
    """
    nodes, leaves, orders = pointer(bvh.nodes), pointer(bvh.leaves), pointer(bvh.push_orders)
    rays, ints = pointer(batch.floats), pointer(batch.ints)
    stack, entry_distances = pointer(batch.stack), pointer(batch.entry_distances)
    candidates = pointer(batch.candidates)
    node_queue, leaf_queue = advanced(ints, _NODE_QUEUE), advanced(ints, _LEAF_QUEUE)

    _start(bvh, batch, count)
    for first in range(0, count, LANES):
        store(rays, NEAREST + first, broadcast(FAR))
    at_nodes, at_leaves = count, 0

    while at_nodes + at_leaves > 0:
        # Replace each node by the children that the ray enters, the nearest on top.
        for place in range(at_nodes):
            entry = node_queue[place]
            index, top = _ray_of(entry), _top_of(entry)
            node, ray = advanced(nodes, LANES * stack[top]), advanced(rays, index)
            near, entered = _enter(node, ray)
            order = load(orders, LANES * (ints[_ORDERS + index] + entered))
            store(stack, top, permute(load(node, CHILDREN), order))
            store(entry_distances, top, permute(near, order))
            node_queue[place] = _with_top_moved(entry, count_bits(entered) - 1)

        at_nodes, at_leaves = _requeue(stack, node_queue, leaf_queue, at_nodes, at_leaves)

        # Test each leaf. Short loops overlap better than one long one.
        for place in range(at_leaves):
            entry = leaf_queue[place]
            index, top = _ray_of(entry), _top_of(entry)
            leaf = advanced(leaves, LANES * leaf_of(stack[top]))
            soon = stack[_top_of(leaf_queue[min(place + _PREFETCH_AHEAD, at_leaves - 1)])]
            for row in range(0, LEAF_ROWS, 2):
                prefetch(leaves, LANES * (leaf_of(soon) + row))
            _intersect_leaf(leaf, advanced(rays, index), advanced(candidates, 2 * LANES * place))
        for place in range(at_leaves):
            index = _ray_of(leaf_queue[place])
            _keep_nearest(
                advanced(candidates, 2 * LANES * place),
                advanced(rays, index),
                advanced(ints, HIT + index),
            )

        # Drop what lies beyond the hit from the top of the stack, and sort the rays again.
        stepped, at_leaves = at_leaves, 0
        for place in range(stepped):
            entry = leaf_queue[place]
            index, top = _ray_of(entry), _top_of(entry)
            below = load(entry_distances, top - LANES)
            alive = bitmask(below <= rays[NEAREST + index])
            order = load(orders, LANES * (IN_STACK_ORDER + alive))
            children = permute(load(stack, top - LANES), order)
            store(stack, top - LANES, children)
            store(entry_distances, top - LANES, permute(below, order))
            entry = _with_top_moved(entry, count_bits(alive) - LANES - 1)
            child = stack[_top_of(entry)]
            node_queue[at_nodes] = leaf_queue[at_leaves] = entry
            at_nodes += is_node(child)
            at_leaves += is_leaf(child)


@inlined
def trace_any_hits(bvh: SimdBvh, batch: Batch, count: int) -> None:
    """Traverse the BVH until each ray has any hit short of its reach, given in the NEAREST row.

    Such a ray gets a HIT on some triangle, and a NEAREST of zero.
    """
    nodes, leaves, orders = pointer(bvh.nodes), pointer(bvh.leaves), pointer(bvh.push_orders)
    rays, ints, stack = pointer(batch.floats), pointer(batch.ints), pointer(batch.stack)
    candidates = pointer(batch.candidates)
    node_queue, leaf_queue = advanced(ints, _NODE_QUEUE), advanced(ints, _LEAF_QUEUE)
    _start(bvh, batch, count)
    at_nodes, at_leaves = count, 0

    while at_nodes + at_leaves > 0:
        for place in range(at_nodes):
            entry = node_queue[place]
            index, top = _ray_of(entry), _top_of(entry)
            node = advanced(nodes, LANES * stack[top])
            entered = _enter(node, advanced(rays, index))[1]
            order = load(orders, LANES * (ints[_ORDERS + index] + entered))
            store(stack, top, permute(load(node, CHILDREN), order))
            node_queue[place] = _with_top_moved(entry, count_bits(entered) - 1)

        at_nodes, at_leaves = _requeue(stack, node_queue, leaf_queue, at_nodes, at_leaves)

        for place in range(at_leaves):
            entry = leaf_queue[place]
            leaf = advanced(leaves, LANES * leaf_of(stack[_top_of(entry)]))
            ray = advanced(rays, _ray_of(entry))
            _intersect_leaf(leaf, ray, advanced(candidates, 2 * LANES * place))

        # A ray that is blocked joins neither queue.
        stepped, at_leaves = at_leaves, 0
        for place in range(stepped):
            entry = _with_top_moved(leaf_queue[place], -1)
            index, child = _ray_of(entry), stack[_top_of(entry)]
            distances = bits_to_floats(load(candidates, 2 * LANES * place))
            is_open = bitmask(distances < rays[NEAREST + index]) == 0
            ints[HIT + index] = NO_HIT * is_open
            rays[NEAREST + index] *= np.float32(is_open)
            node_queue[at_nodes] = leaf_queue[at_leaves] = entry
            at_nodes += is_node(child) & is_open
            at_leaves += is_leaf(child) & is_open
