"""Rays through a symmetric scene, leg by leg. ``cuda/legs.cu`` does the same operations."""

from typing import Any

import numpy as np

from raytrace_vf.compiling.jit import inlined, kernel
from raytrace_vf.compiling.lanes import Pointer, advanced, pointer
from raytrace_vf.tracing.cpu.layout import LaneTree
from raytrace_vf.tracing.cpu.traversal import (
    BATCH,
    DIRECTION,
    FAR,
    HIT,
    NEAREST,
    ORIGIN,
    ROW,
    Batch,
    trace_batch,
)
from raytrace_vf.tracing.images import (
    ACROSS,
    LAST_LEGS,
    LIMITS,
    NUDGE,
    STEERING_LEGS,
    STRAIGHTEN,
    Course,
)
from raytrace_vf.tracing.work import NO_HIT

Triple = tuple[float, float, float]


@inlined
def _read(values: Pointer, step: int) -> Triple:
    return values[0], values[step], values[2 * step]


@inlined
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _sum(a: Triple, b: Triple) -> Triple:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inlined
def _times(a: Triple, factor: float) -> Triple:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def _unit(a: Triple) -> Triple:
    return _times(a, np.float32(1) / np.sqrt(_dot(a, a)))


@inlined
def _turned(rows: Pointer, a: Triple) -> Triple:
    return (
        _dot(_read(rows, 1), a),
        _dot(_read(advanced(rows, 4), 1), a),
        _dot(_read(advanced(rows, 8), 1), a),
    )


@inlined
def _moved(rows: Pointer, a: Triple) -> Triple:
    return _sum(_turned(rows, a), _read(advanced(rows, 3), 4))


@inlined
def _way_out(course: Course, origin: Triple, direction: Triple) -> tuple[int, Any, Any]:
    """The wall by which a ray leaves, or -1; how far off it is; and how far this leg reaches."""
    walls, overlap = pointer(course.walls), pointer(course.rules)[4 * LIMITS]
    wall, distance, reach = -1, np.float32(FAR), np.float32(FAR)
    for index in range(len(course.walls)):
        normal = _read(advanced(walls, 16 * index), 1)
        gap, along = walls[16 * index + 3] - _dot(normal, origin), _dot(normal, direction)
        if gap < -overlap:  # it starts outside, as at a curved seam
            return index, np.float32(0), np.float32(0)
        if along > 0:
            reach = min(reach, (gap + overlap) / along)
            if gap / along < distance:
                wall, distance = index, gap / along
    return wall, max(distance, np.float32(0)), reach


@inlined
def _put(ray: Pointer, origin: Triple, direction: Triple) -> None:
    for axis in range(3):
        ray[ORIGIN + axis * ROW], ray[DIRECTION + axis * ROW] = origin[axis], direction[axis]


@kernel
def follow_rays(
    tree: LaneTree,
    batch: Batch,
    course: Course,
    straightens: int,
    ray_array: np.ndarray,
    hit_array: np.ndarray,
    note_array: np.ndarray,
) -> None:
    """A ray that ends gives its place in the batch to the next. ``note_array`` is (2, BATCH)."""
    given, hits, rules = pointer(ray_array), pointer(hit_array), pointer(course.rules)
    rays, found = pointer(batch.floats), advanced(pointer(batch.ints), HIT)
    numbers, legs = pointer(note_array), advanced(pointer(note_array), BATCH)
    count, patience, across = (
        hit_array.size,
        int(rules[4 * LIMITS + 1]),
        advanced(rules, 4 * ACROSS),
    )
    taken, active = 0, 0
    while active or taken < count:
        while active < BATCH and taken < count:
            direction = _read(advanced(given, 3 * count + taken), count)
            if straightens:
                direction = _unit(_turned(advanced(rules, 4 * STRAIGHTEN), direction))
            _put(advanced(rays, active), _read(advanced(given, taken), count), direction)
            numbers[active], legs[active] = taken, 0
            taken, active = taken + 1, active + 1
        trace_batch(tree, batch, active)

        traced, active = active, 0
        for slot in range(traced):
            origin = _read(advanced(rays, ORIGIN + slot), ROW)
            direction = _read(advanced(rays, DIRECTION + slot), ROW)
            wall, distance, reach = _way_out(course, origin, direction)
            hit = found[slot] if rays[NEAREST + slot] < reach else NO_HIT
            hits[numbers[slot]], leg = hit, legs[slot] + 1
            if hit != NO_HIT or wall < 0 or leg > patience + LAST_LEGS:
                continue
            origin = _sum(origin, _times(direction, distance))
            aside = _moved(across, origin)
            if _dot(aside, aside) > rules[4 * LIMITS + 2] and _dot(aside, direction) > 0:
                continue
            move = advanced(pointer(course.walls), 16 * wall + 4)
            origin, direction = _moved(move, origin), _turned(move, direction)
            if leg >= patience and leg % STEERING_LEGS == 0:
                push = _sum(_turned(across, direction), _read(advanced(rules, 4 * NUDGE), 1))
                direction = _unit(_sum(direction, push))
            _put(advanced(rays, active), origin, direction)
            numbers[active], legs[active] = numbers[slot], leg
            active += 1
