"""Path tracing kernels: segment by segment, through boundaries, panes and mirrors.

``cuda/segments.cu`` and ``cuda/paths.cu`` do the same operations.
"""

from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.compiling.jit import inlined, kernel
from raytrace_vf.compiling.lanes import Pointer, advanced, pointer
from raytrace_vf.compiling.vec3 import (
    Vec3,
    dot,
    moved,
    plus,
    read,
    times,
    turned,
    unit,
    write,
)
from raytrace_vf.tracing.boundaries import (
    ACROSS,
    LAST_SEGMENTS,
    LIMITS,
    NUDGE,
    STEERING_SEGMENTS,
    STRAIGHTEN,
    Boundaries,
)
from raytrace_vf.tracing.cpu.bounces import (
    facet_of,
    link_of,
    next_event,
    passed,
    reflected,
    turning_point,
)
from raytrace_vf.tracing.cpu.simd_bvh import SimdBvh
from raytrace_vf.tracing.cpu.traversal import (
    BATCH,
    DIRECTION,
    FAR,
    HIT,
    NEAREST,
    ORIGIN,
    ROW,
    Batch,
    trace_any_hits,
    trace_batch,
)
from raytrace_vf.tracing.optics import (
    MIRRORS,
    MOST_BOUNCES,
    OWN,
    PASSES,
    TRAITS,
    Optics,
    family_of,
    mirrors_both_sides,
)
from raytrace_vf.tracing.path_state import (
    after_reflection,
    bounces,
    counts_as_mirrored,
    reflections,
)
from raytrace_vf.tracing.work import NO_HIT, hit_on, is_back, triangle_of


class PathStates(NamedTuple):
    """The state of each path. An array that is not wanted is empty."""

    events: np.ndarray = np.zeros(0, np.uint32)  # without them, a ray ends at its first hit
    states: np.ndarray = np.zeros(0, np.int32)
    most_turns: int = MOST_BOUNCES
    exits: np.ndarray = np.zeros((3, 0), np.float32)  # the direction of the last segment
    # (rays, 3, 4): the turn that undoes those of the boundaries crossed, applied to `exits`.
    unturns: np.ndarray = np.zeros((0, 3, 4), np.float32)
    # On each front that it reaches, a ray adds its weight to `arrivals`, in its stream's row.
    weights: np.ndarray = np.zeros(0, np.int32)
    streams: np.ndarray = np.zeros(0, np.int32)
    arrivals: np.ndarray = np.zeros((0, 0), np.int64)  # its last column is no patch's
    least_turns: int = 1  # of a path that arrives


@inlined
def _way_out(boundaries: Boundaries, origin: Vec3, direction: Vec3) -> tuple[int, Any, Any]:
    """The boundary by which a ray leaves, or -1; its distance; and the reach of this segment."""
    planes, overlap = pointer(boundaries.planes), pointer(boundaries.rules)[4 * LIMITS]
    plane, distance, reach = -1, np.float32(FAR), np.float32(FAR)
    for index in range(len(boundaries.planes)):
        normal = read(advanced(planes, 16 * index), 1)
        gap, along = planes[16 * index + 3] - dot(normal, origin), dot(normal, direction)
        if gap < -overlap:  # it starts outside, as at a curved seam
            return index, np.float32(0), np.float32(0)
        if along > 0:
            reach = min(reach, (gap + overlap) / along)
            if gap / along < distance:
                plane, distance = index, gap / along
    return plane, max(distance, np.float32(0)), reach


@inlined
def _put(ray: Pointer, origin: Vec3, direction: Vec3) -> None:
    for axis in range(3):
        ray[ORIGIN + axis * ROW], ray[DIRECTION + axis * ROW] = origin[axis], direction[axis]


@inlined
def _arrive(paths: PathStates, number: int, column: int) -> None:
    """Tally a path of light tracing, if it is one that counts."""
    state, width = pointer(paths.states)[number], paths.arrivals.shape[1]
    if column < width - 1 and counts_as_mirrored(state, paths.least_turns):
        cell = pointer(paths.streams)[number] * width + column
        pointer(paths.arrivals)[cell] += pointer(paths.weights)[number]


@inlined
def _bounce(
    optics: Optics, paths: PathStates, number: int, hit: int, ray: Pointer, into: Pointer
) -> tuple[bool, bool]:
    """Pass, reflect or end a path at a hit; return whether it goes on, and whether it is cut off.

    The next segment of a path that goes on is put ``into`` a slot of the batch.
    """
    link, event = link_of(optics, triangle_of(hit)), np.int64(pointer(paths.events)[number])
    passes, traits = np.int64(link[PASSES]), np.int64(link[TRAITS])
    mirrors = np.int64(link[MIRRORS]) * (not is_back(hit) or mirrors_both_sides(traits))
    if event >= passes + mirrors:
        return False, False
    state = pointer(paths.states)[number] + 1
    if bounces(state) > MOST_BOUNCES or (
        event >= passes and reflections(state) >= paths.most_turns
    ):
        return False, True
    facet, side = facet_of(optics, traits), np.float32(1 - 2 * is_back(hit))
    origin, direction = read(advanced(ray, ORIGIN), ROW), read(advanced(ray, DIRECTION), ROW)
    if event < passes:
        pointer(paths.events)[number] = next_event(event, passes, bounces(state))
        _put(into, passed(facet, side, origin, direction), direction)
    else:
        pointer(paths.events)[number] = next_event(event - passes, mirrors, bounces(state))
        state = after_reflection(state, family_of(traits))
        origin = turning_point(facet, side, origin, direction)
        _put(into, origin, reflected(facet, traits, side, origin, direction))
    pointer(paths.states)[number] = state
    return True, False


class PathContext(NamedTuple):
    """What rays are followed through, and the thread's memory for that."""

    bvh: SimdBvh
    batch: Batch
    notes: np.ndarray  # (2, BATCH)
    boundaries: Boundaries
    optics: Optics
    hit_columns: np.ndarray


@kernel
def follow_segments(
    context: PathContext, straightens: int, rays: np.ndarray, paths: PathStates, hits: np.ndarray
) -> None:
    """Find the last hit of each ray in a diffuse scene, with the optics compiled out."""
    _follow(context, straightens, rays, paths, hits, False, None)


@kernel
def follow_paths(
    context: PathContext, straightens: int, rays: np.ndarray, paths: PathStates, hits: np.ndarray
) -> None:
    """Find the last hit of each ray, through boundaries, panes and mirrors."""
    _follow(context, straightens, rays, paths, hits, True, None)


@kernel
def follow_shadow_rays(
    context: PathContext, straightens: int, rays: np.ndarray, paths: PathStates, hits: np.ndarray
) -> None:
    """Find whether each ray has any hit, through boundaries. Every triangle blocks it."""
    _follow(context, straightens, rays, paths, hits, False, True)


@inlined
def _follow(
    context: PathContext,
    straightens: int,
    ray_array: np.ndarray,
    paths: PathStates,
    hit_array: np.ndarray,
    in_full: bool,
    any_hit: bool | None,
) -> None:
    """Follow each path to its end. One that ends gives its place in the batch to the next.

    Where ``any_hit`` is None, numba leaves out that traversal before it compiles it.
    """
    bvh, batch, note_array, boundaries, optics, hit_columns = context
    given, hits, rules = pointer(ray_array), pointer(hit_array), pointer(boundaries.rules)
    rays, found = pointer(batch.floats), advanced(pointer(batch.ints), HIT)
    numbers, segments = pointer(note_array), advanced(pointer(note_array), BATCH)
    count, step, cut_off = hit_array.size, ray_array.shape[1], len(hit_columns) - 2
    patience, across = int(rules[4 * LIMITS + 1]), advanced(rules, 4 * ACROSS)
    taken, active = 0, 0
    while active or taken < count:
        while active < BATCH and taken < count:
            direction = read(advanced(given, 3 * step + taken), step)
            if straightens and len(boundaries.planes):
                direction = unit(turned(advanced(rules, 4 * STRAIGHTEN), direction))
            _put(advanced(rays, active), read(advanced(given, taken), step), direction)
            numbers[active], segments[active] = taken, 0
            taken, active = taken + 1, active + 1
        if any_hit is None:
            trace_batch(bvh, batch, active)
        else:
            for slot in range(active):
                origin = read(advanced(rays, ORIGIN + slot), ROW)
                direction = read(advanced(rays, DIRECTION + slot), ROW)
                rays[NEAREST + slot] = _way_out(boundaries, origin, direction)[2]
            trace_any_hits(bvh, batch, active)

        traced, active = active, 0
        for slot in range(traced):
            origin = read(advanced(rays, ORIGIN + slot), ROW)
            direction = read(advanced(rays, DIRECTION + slot), ROW)
            plane, distance, reach = _way_out(boundaries, origin, direction)
            hit = found[slot] if rays[NEAREST + slot] < reach else NO_HIT
            number, segment = numbers[slot], segments[slot] + 1
            hits[number] = hit
            if in_full and paths.exits.size:
                leaving = direction
                if len(paths.unturns):
                    leaving = turned(advanced(pointer(paths.unturns), 12 * number), direction)
                write(advanced(pointer(paths.exits), number), step, leaving)
            if in_full and hit != NO_HIT and len(optics.links):
                hits[number] = hit_on(link_of(optics, triangle_of(hit))[OWN], is_back(hit))
                if paths.arrivals.size:
                    _arrive(paths, number, pointer(hit_columns)[hits[number] + 1])
                if len(paths.events):
                    goes_on, is_cut = _bounce(
                        optics, paths, number, hit, advanced(rays, slot), advanced(rays, active)
                    )
                    if is_cut:
                        hits[number] = cut_off
                    if goes_on:
                        numbers[active], segments[active] = number, 0
                        active += 1
            if hit != NO_HIT or plane < 0 or segment > patience + LAST_SEGMENTS:
                continue
            origin = plus(origin, times(direction, distance))
            aside = moved(across, origin)
            if dot(aside, aside) > rules[4 * LIMITS + 2] and dot(aside, direction) > 0:
                continue
            move = advanced(pointer(boundaries.planes), 16 * plane + 4)
            origin, direction = moved(move, origin), turned(move, direction)
            if in_full and len(paths.unturns):
                for axis in range(3):
                    row = advanced(pointer(paths.unturns), 12 * number + 4 * axis)
                    write(row, 1, turned(move, read(row, 1)))
            if segment >= patience and segment % STEERING_SEGMENTS == 0:
                push = plus(turned(across, direction), read(advanced(rules, 4 * NUDGE), 1))
                direction = unit(plus(direction, push))
            _put(advanced(rays, active), origin, direction)
            numbers[active], segments[active] = number, segment
            active += 1
