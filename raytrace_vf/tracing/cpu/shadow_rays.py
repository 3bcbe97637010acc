"""Light sampling on the CPU: shadow rays to a batch of cones, from origins that are drawn once.

``cuda/light_sampling.cu`` aims the same rays. Here, shaft culling settles most of them without a
traversal of their own.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.compiling.jit import inlined, kernel
from raytrace_vf.compiling.lanes import (
    LANES,
    Ints,
    Pointer,
    advanced,
    bitmask,
    broadcast,
    count_bits,
    lane,
    lane_numbers,
    load,
    load_columns,
    permute,
    pointer,
    select,
    store,
    to_ints,
)
from raytrace_vf.compiling.vec3 import dot, mirrored, read
from raytrace_vf.tracing.cpu.light_sampling import Samples, into_cone, on_disk
from raytrace_vf.tracing.cpu.path_kernels import PathContext, PathStates
from raytrace_vf.tracing.cpu.shafts import MOST_CANDIDATES, cull, faces_away, foot_of, unblocked
from raytrace_vf.tracing.cpu.simd_bvh import IN_STACK_ORDER, SimdBvh, vectors_at
from raytrace_vf.tracing.cpu.workspace import Workspace
from raytrace_vf.tracing.optics import EVENT_BITS
from raytrace_vf.tracing.path_state import mirror_family
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.sampling.emitters import RECORD_SIZE, TANGENT
from raytrace_vf.tracing.strategies import CONE_ROWS, FAMILY_ROW, FULL_WEIGHT
from raytrace_vf.tracing.work import NO_HIT, WorkUnit

Follow = Callable[[PathContext, int, np.ndarray, PathStates, np.ndarray], object]
# The rows of a drawn ray beside its origin: its place on the disk, and its emitter's normal.
_X, _Y, _NORMAL, _DRAWN_ROWS = 0, 1, 2, 5
# So many weights add up within 31 bits.
_STEPS_AT_ONCE = 64


class _Aiming(NamedTuple):
    """What the shadow rays of a unit are made from."""

    samples: Samples
    drawn: np.ndarray  # (_DRAWN_ROWS, rays)
    turns: np.ndarray
    turn_starts: np.ndarray  # of each drawn ray's turn; empty where there is only one
    firsts: np.ndarray  # the first of the unit's entries for each drawn patch, and then the end
    cones: np.ndarray
    rows: np.ndarray
    length: int  # of a replicate
    culls: int
    has_panes: int


def shadow_ray_sums(
    scene: PreparedScene,
    unit: WorkUnit,
    firsts: np.ndarray,
    samples: Samples,
    context: PathContext,
    follow: Follow,
    space: Workspace,
) -> np.ndarray:
    """The sums of a unit of light sampling.

    The ``samples`` are those of its distinct patches, whose entries start at ``firsts``.
    """
    assert unit.strategy and unit.cones is not None and scene.light_sampler
    light_sampler, family, drawn = scene.light_sampler, unit.strategy.family, len(samples.events)
    turning = light_sampler.is_placed or len(light_sampler.turns) > 1
    aiming = _Aiming(
        samples,
        space.rows("drawn", _DRAWN_ROWS, drawn),
        light_sampler.turns,
        space.array("turn_starts", drawn * turning, np.uint32),
        firsts,
        unit.cones,
        unit.strategy.rows,
        unit.count,
        # A shaft is straight, so it holds no ray that is mirrored or crosses a boundary.
        not (family or turning or len(context.boundaries.planes)),
        scene.has_panes,
    )
    _prepare(aiming, light_sampler.is_placed)

    sums = np.zeros(unit.sums_shape(scene.columns.patches), np.int64)
    rays, room = space.rows("shadow_rays", 6, unit.rays), unit.rays + LANES
    paths = PathStates(
        space.array("shadow_events", room, np.uint32),
        most_turns=int(family > 0),
        weights=space.array("weights", room, np.int32),
        streams=space.array("streams", room, np.int32),
    )
    candidates = space.array("candidates", MOST_CANDIDATES, np.int64)
    stack = space.array("shaft_stack", context.bvh.stack_size, np.int32)
    if count := _aim(aiming, context.bvh, stack, candidates, rays, paths, sums):
        paths = paths._replace(states=space.zeros("states", count, np.int32))
        follow(context, True, rays, paths, hits := space.array("hits", count, np.int32))
        _count_escapes(hits, paths, family, sums)
    return sums


@kernel
def _prepare(aiming: _Aiming, is_placed: int) -> None:
    """Work out, for each ray that was drawn, all that is the same for every cone."""
    samples, drawn, step = aiming.samples, pointer(aiming.drawn), aiming.drawn.shape[1]
    starts, events = pointer(samples.starts), pointer(samples.events)
    frames = advanced(pointer(samples.records), TANGENT)
    for first in range(0, len(samples.events), LANES):
        tx, ty, tz, nx, ny, nz, _, _ = load_columns(frames, advanced(starts, first))
        cosine_direction = vectors_at(pointer(samples.rays), 3 * step + first, step)
        x, y = on_disk(cosine_direction, (tx, ty, tz), (nx, ny, nz))
        values = x, y, nx, ny, nz
        for row in range(_DRAWN_ROWS):
            store(drawn, row * step + first, values[row])
    for number in range(len(aiming.turn_starts)):
        image = 2 * np.int64(starts[number] // RECORD_SIZE)
        if not is_placed:
            event = np.int64(events[number]) * len(aiming.turns)
            image, events[number] = event >> EVENT_BITS, event & (1 << EVENT_BITS) - 1
        pointer(aiming.turn_starts)[number] = 12 * image


@inlined
def _direction(aiming: _Aiming, rows: Pointer, first: int) -> Any:
    """The directions of eight shadow rays to the cone with these rows."""
    drawn, step = pointer(aiming.drawn), aiming.drawn.shape[1]
    direction = into_cone(rows, load(drawn, _X * step + first), load(drawn, _Y * step + first))
    if len(aiming.turn_starts):
        turns, starts = pointer(aiming.turns), advanced(pointer(aiming.turn_starts), first)
        upper, lower = load_columns(turns, starts), load_columns(advanced(turns, 4), starts)
        direction = dot(upper[:3], direction), dot(lower[:3], direction), dot(lower[4:7], direction)
    if rows[4 * FAMILY_ROW + 3]:
        direction = mirrored(direction, read(advanced(rows, 4 * FAMILY_ROW), 1))
    return direction


@inlined
def _chosen(mask: int, values: Ints) -> Ints:
    """The values in the lanes of a mask, and zero in the others."""
    return select((broadcast(mask) >> lane_numbers() & 1) > 0, values, 0)


@kernel
def _aim(
    aiming: _Aiming,
    bvh: SimdBvh,
    stack_array: np.ndarray,
    candidate_array: np.ndarray,
    ray_array: np.ndarray,
    paths: PathStates,
    sum_array: np.ndarray,
) -> int:
    """Aim a unit's shadow rays, and add those that shaft culling finds lit to the sums.

    Those that are still to be traced are packed into ``ray_array``, and their number is returned.
    """
    samples, stack, candidates = aiming.samples, pointer(stack_array), pointer(candidate_array)
    origins, step = pointer(samples.rays), samples.rays.shape[1]
    normals = advanced(pointer(aiming.drawn), _NORMAL * step)
    rays, ray_step, kept = pointer(ray_array), ray_array.shape[1], 0
    replicates, count = sum_array.shape[1] - 1, aiming.length
    length, steps = replicates * count, min(count, _STEPS_AT_ONCE)
    for patch in range(len(aiming.firsts) - 1):
        start = patch * length
        record = advanced(pointer(samples.records), pointer(samples.starts)[start])
        foot = foot_of(advanced(origins, start), advanced(normals, start), step, length, record)
        for entry in range(pointer(aiming.firsts)[patch], pointer(aiming.firsts)[patch + 1]):
            rows = advanced(pointer(aiming.rows), 4 * CONE_ROWS * pointer(aiming.cones)[entry])
            sums, found, has_all = advanced(pointer(sum_array), entry * (replicates + 1)), 0, False
            if aiming.culls:
                if faces_away(foot, rows):
                    continue
                found = cull(bvh, stack, foot, rows, candidates)
                has_all = found <= MOST_CANDIDATES
                found = found if has_all else MOST_CANDIDATES * (not aiming.has_panes)
            misses = 0
            for run in range(0, length, LANES * steps):
                replicate, total, lit = run // (LANES * count) * LANES, broadcast(0), 0
                for first in range(start + run, start + run + LANES * steps, LANES):
                    direction = _direction(aiming, rows, first)
                    cosines = dot(direction, vectors_at(normals, first, step))
                    weights = to_ints(cosines * np.float32(FULL_WEIGHT) + np.float32(0.5))
                    facing = clear = bitmask(weights > 0)
                    origin = vectors_at(origins, first, step)
                    if found and facing:
                        clear = unblocked(
                            pointer(bvh.leaves), candidates, found, origin, direction, facing
                        )
                    if has_all:
                        total, lit = total + _chosen(clear, weights), lit + count_bits(clear)
                        # A ray that has met a pane may yet pass through it.
                        waiting = (facing & ~clear) * aiming.has_panes
                    else:
                        # The nearest triangles are tested for as long as they stop most rays.
                        misses += 2 * count_bits(clear) - count_bits(facing)
                        waiting, found = clear, found * (misses < LANES)
                    if waiting:
                        order = load(pointer(bvh.push_orders), LANES * (IN_STACK_ORDER + waiting))
                        ray = origin + direction
                        for row in range(6):
                            store(rays, row * ray_step + kept, permute(ray[row], order))
                        events = load(pointer(samples.events), first)
                        store(pointer(paths.events), kept, permute(events, order))
                        store(pointer(paths.weights), kept, permute(weights, order))
                        store(pointer(paths.streams), kept, order + entry * replicates + replicate)
                        kept += count_bits(waiting)
                for offset in range(LANES):
                    sums[replicate + offset] += lane(total, offset)
                sums[replicates] += lit
    return kept


@kernel
def _count_escapes(hits: np.ndarray, paths: PathStates, family: int, sum_array: np.ndarray) -> None:
    sums, replicates = pointer(sum_array), sum_array.shape[1] - 1
    shift = count_bits(replicates - 1)
    for number in range(len(hits)):
        counts = (pointer(hits)[number] == NO_HIT) & (
            mirror_family(pointer(paths.states)[number]) == family
        )
        stream = pointer(paths.streams)[number]
        entry = stream >> shift
        sums[stream + entry] += counts * pointer(paths.weights)[number]
        sums[entry * (replicates + 1) + replicates] += counts
