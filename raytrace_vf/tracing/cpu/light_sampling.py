"""Cosine rays to distant sources, and light tracing from them, on the CPU.

``cuda/light_sampling.cu`` does the same. The shadow rays of light sampling are in `shadow_rays`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.compiling.jit import inlined, kernel
from raytrace_vf.compiling.lanes import LANES, Pointer, advanced, pointer, sqrt
from raytrace_vf.compiling.vec3 import (
    Vec3,
    cross,
    dot,
    minus,
    plus,
    read,
    times,
    turned,
    write,
)
from raytrace_vf.tracing.boundaries import NO_BOUNDARIES, STRAIGHTEN
from raytrace_vf.tracing.cpu.bounces import facet_of, link_of, reflected
from raytrace_vf.tracing.cpu.path_kernels import PathStates
from raytrace_vf.tracing.cpu.workspace import Workspace
from raytrace_vf.tracing.optics import (
    EVENT_BITS,
    FINISH,
    TRAITS,
    Optics,
    family_of,
    mirrors_both_sides,
)
from raytrace_vf.tracing.path_state import after_reflection, counts_as_mirrored
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.sampling.emitters import NORMAL, RECORD_SIZE, TANGENT, TRIANGLE
from raytrace_vf.tracing.strategies import (
    ESCAPE_GRID,
    FULL_WEIGHT,
    GLINT_SAMPLING,
    LIGHT_TRACING,
    SPECULAR_PATHS,
)
from raytrace_vf.tracing.work import NO_HIT, WorkUnit

FindEnds = Callable[[np.ndarray, int, PathStates, bool], np.ndarray]
_EVENT_MASK = (1 << EVENT_BITS) - 1


class Samples(NamedTuple):
    """A unit's cosine rays. Light tracing overwrites them, packed from the first column on."""

    rays: np.ndarray  # (6, rays)
    events: np.ndarray
    starts: np.ndarray  # of each one's record
    records: np.ndarray
    record_bits: np.ndarray


def strategy_sums(
    scene: PreparedScene, unit: WorkUnit, samples: Samples, find_ends: FindEnds, space: Workspace
) -> np.ndarray:
    """Trace a unit by its strategy, and return a row of integer sums for each replicate."""
    assert unit.strategy and scene.light_sampler
    (kind, rows, (least, most), _), light_sampler = unit.strategy, scene.light_sampler
    rays = samples.rays
    turns, drawn = light_sampler.turns, light_sampler.drawn_turns
    sums = np.zeros(unit.sums_shape(scene.columns.patches), np.int64)
    states = space.zeros("states", unit.rays, np.int32)
    weights, streams = (space.array(name, unit.rays, np.int32) for name in ("weights", "streams"))
    if kind != LIGHT_TRACING:
        if kind == GLINT_SAMPLING:
            _aim_at_glints(samples, unit.patches, rows[1:], weights)
        else:
            weights = weights[:0]
        exits = rays[3:] if scene.boundaries is None else space.rows("exits", 3, unit.rays)
        events = samples.events * np.uint32(drawn) & np.uint32(_EVENT_MASK)
        paths = PathStates(events, states, most, exits)
        if light_sampler.is_placed:
            unturns = space.array("unturns", 12 * unit.rays, np.float32).reshape(-1, 3, 4)
            unturns[:] = np.eye(3, 4)
            paths = paths._replace(unturns=unturns)
        hits = find_ends(rays, unit.rays, paths, True)
        if kind in (SPECULAR_PATHS, GLINT_SAMPLING):
            hits[~counts_as_mirrored(states, least)] = 0  # as if they had ended
        rules = (scene.boundaries or NO_BOUNDARIES).rules
        side = int(rows[0, 0]) if kind == ESCAPE_GRID else 0
        cones, is_placed = (
            rows[: 0 if side else sums.shape[1] - 1].T.copy(),
            light_sampler.is_placed,
        )
        _count_exits(samples, rules, turns, is_placed, cones, side, hits, exits, weights, sums)
        return sums
    paths = PathStates(samples.events, states, 0, weights=weights, streams=streams)
    _aim_at_light(samples, scene.optics, turns, rows, weights)
    hits = find_ends(rays, _keep_facing(samples, unit.count, paths), paths, True)
    count = _launch(samples, scene.optics, hits, paths)
    find_ends(rays, count, paths._replace(most_turns=most, arrivals=sums, least_turns=least), True)
    sums[:, -1] = np.bincount(
        streams[:count][counts_as_mirrored(states[:count], least)], None, len(sums)
    )
    return sums


@inlined
def _bin_of(direction: Vec3, side: int) -> int:
    """The bin of a direction, as `sky.direction_grid.bins_of` numbers them."""
    x, y, z = direction
    if abs(z) >= max(abs(x), abs(y)):
        face, along, first, second = 4, z, x, y
    elif abs(y) >= abs(x):
        face, along, first, second = 2, y, z, x
    else:
        face, along, first, second = 0, x, y, z
    half = np.float32(side) / np.float32(2)
    row: Any = min(np.int64(first / abs(along) * half + half), side - 1)
    column: Any = min(np.int64(second / abs(along) * half + half), side - 1)
    return ((face + (along < 0)) * side + row) * side + column


@kernel
def _count_exits(
    samples: Samples,
    rules: np.ndarray,
    turns: np.ndarray,
    is_placed: int,
    cone_array: np.ndarray,
    side: int,
    hits: np.ndarray,
    exits: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Count the escaped rays in each cone or bin, and in all. ``cone_array`` is (4, cones).

    With ``weights``, each counts by its own.
    """
    step, count, cones = exits.shape[1], cone_array.shape[1], pointer(cone_array)
    length, width = len(hits) // len(sums), sums.shape[1]
    for stream in range(0, len(sums), LANES):
        for number in range(stream * length, (stream + LANES) * length):
            row = advanced(pointer(sums), (stream + (number & LANES - 1)) * width)
            if pointer(hits)[number] != NO_HIT:
                continue
            # A plane model's ray was traced without its part along the model's depth.
            first = read(advanced(pointer(samples.rays), 3 * step + number), step)
            kept = turned(advanced(pointer(rules), 4 * STRAIGHTEN), first)
            last = times(read(advanced(pointer(exits), number), step), sqrt(dot(kept, kept)))
            image = np.int64(pointer(samples.events)[number]) * len(turns) >> EVENT_BITS
            if is_placed:
                image = 2 * np.int64(pointer(samples.starts)[number] // RECORD_SIZE) + 1
            whole = plus(minus(first, kept), last)
            x, y, z = turned(advanced(pointer(turns), 12 * image), whole)
            weight = pointer(weights)[number] if len(weights) else 1
            for cone in range(count):
                chord = x - cones[cone], y - cones[count + cone], z - cones[2 * count + cone]
                row[cone] += weight * (dot(chord, chord) <= cones[3 * count + cone])
            if side:
                row[_bin_of((x, y, z), side)] += 1
            row[width - 1] += weight


@inlined
def on_disk(cosine_direction: Any, tangent: Any, normal: Any) -> tuple[Any, Any]:
    """Seen from above, cosine directions fill a disk evenly. This gives a direction's place."""
    return dot(cosine_direction, tangent), dot(cosine_direction, cross(normal, tangent))


@inlined
def into_cone(rows: Pointer, x: Any, y: Any) -> Any:
    """Map the disk evenly to the directions of the cone with these rows."""
    height = rows[3]
    drop = (x * x + y * y) * height
    widening = sqrt(height * (np.float32(2) - drop))
    return turned(rows, (x * widening, y * widening, np.float32(1) - drop))


@kernel
def _aim_at_glints(
    samples: Samples, patches: np.ndarray, row_array: np.ndarray, weight_array: np.ndarray
) -> None:
    """Turn cosine rays into rays within their own patch's cone, each with its weight."""
    step, length = samples.rays.shape[1], len(weight_array) // len(patches)
    for number in range(len(weight_array)):
        start, way = (
            pointer(samples.starts)[number],
            advanced(pointer(samples.rays), 3 * step + number),
        )
        record = advanced(pointer(samples.records), start)
        normal, tangent = read(advanced(record, NORMAL), 1), read(advanced(record, TANGENT), 1)
        x, y = on_disk(read(way, step), tangent, normal)
        direction = into_cone(advanced(pointer(row_array), 12 * patches[number // length]), x, y)
        write(way, step, direction)
        weight = max(dot(direction, normal), np.float32(0))
        pointer(weight_array)[number] = np.int32(weight * np.float32(FULL_WEIGHT) + np.float32(0.5))


@kernel
def _aim_at_light(
    samples: Samples,
    optics: Optics,
    turns: np.ndarray,
    row_array: np.ndarray,
    weight_array: np.ndarray,
) -> None:
    """Turn the cosine rays of mirrors into shadow rays towards the cone, each with its weight."""
    rays, rows, step = pointer(samples.rays), pointer(row_array), samples.rays.shape[1]
    events, weights = pointer(samples.events), pointer(weight_array)
    for number in range(len(samples.events)):
        start, ray = pointer(samples.starts)[number], advanced(rays, number)
        record = advanced(pointer(samples.records), start)
        normal, tangent = read(advanced(record, NORMAL), 1), read(advanced(record, TANGENT), 1)
        x, y = on_disk(read(advanced(ray, 3 * step), step), tangent, normal)
        direction = into_cone(rows, x, y)
        if len(turns) > 1:
            event = np.int64(events[number]) * len(turns)
            direction = turned(advanced(pointer(turns), 12 * (event >> EVENT_BITS)), direction)
            events[number] = event & _EVENT_MASK
        weight, triangle = dot(direction, normal), pointer(samples.record_bits)[start + TRIANGLE]
        traits = np.int64(link_of(optics, triangle)[TRAITS])
        finish = advanced(facet_of(optics, traits), 4 * FINISH)
        if weight < 0 and mirrors_both_sides(traits):
            write(ray, step, plus(read(ray, step), times(normal, np.float32(-2) * finish[0])))
            weight = -weight
        weight *= finish[1]
        write(advanced(ray, 3 * step), step, direction)
        weights[number] = np.int32(weight * np.float32(FULL_WEIGHT) + np.float32(0.5))


@kernel
def _keep_facing(samples: Samples, length: int, paths: PathStates) -> int:
    """Pack the rays of positive weight at the front, and return how many there are.

    Doing this in the loop of `_aim_at_light` would stall every ray.
    """
    rays, step, kept = pointer(samples.rays), samples.rays.shape[1], 0
    events, starts, weights = (
        pointer(samples.events),
        pointer(samples.starts),
        pointer(paths.weights),
    )
    for stream in range(0, len(samples.events) // length, LANES):
        for number in range(stream * length, (stream + LANES) * length):
            if weights[number] > 0:
                for row in range(6):
                    rays[row * step + kept] = rays[row * step + number]
                events[kept], starts[kept] = events[number], starts[number]
                weights[kept], pointer(paths.streams)[kept] = (
                    weights[number],
                    stream + (number & LANES - 1),
                )
                kept += 1
    return kept


@kernel
def _launch(samples: Samples, optics: Optics, hits: np.ndarray, paths: PathStates) -> int:
    """Mirror the light that comes back along each ray that escaped, and return how many did."""
    rays, step, kept = pointer(samples.rays), samples.rays.shape[1], 0
    for number in range(len(hits)):
        if hits[number] != NO_HIT:
            continue
        triangle = pointer(samples.record_bits)[samples.starts[number] + TRIANGLE]
        traits = np.int64(link_of(optics, triangle)[TRAITS])
        facet, origin = facet_of(optics, traits), read(advanced(rays, number), step)
        light = times(read(advanced(rays, 3 * step + number), step), np.float32(-1))
        side = np.float32(1 if dot(light, read(facet, 1)) < 0 else -1)
        write(advanced(rays, kept), step, origin)
        write(advanced(rays, 3 * step + kept), step, reflected(facet, traits, side, origin, light))
        paths.states[kept] = after_reflection(1, family_of(traits))
        samples.events[kept] = samples.events[number]
        paths.weights[kept], paths.streams[kept] = paths.weights[number], paths.streams[number]
        kept += 1
    return kept
