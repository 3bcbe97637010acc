"""The CPU tracer: sampling, traversal and tallying joined into kernels that release the GIL."""

import threading

import numpy as np

from raytrace_vf.compiling.jit import inlined, kernel
from raytrace_vf.compiling.lanes import (
    LANES,
    Pointer,
    advanced,
    aligned_zeros,
    broadcast,
    lane_numbers,
    load,
    load_columns,
    lowest_bit,
    pointer,
    store,
)
from raytrace_vf.sparse.accumulator import Accumulator, add, drain, new_accumulator
from raytrace_vf.sparse.rows import Rows
from raytrace_vf.sparse.sums import Piece
from raytrace_vf.tracing.cpu.bounces import draw_lots
from raytrace_vf.tracing.cpu.emission import emit, mix, pick_emitters, scramble
from raytrace_vf.tracing.cpu.layout import LaneTree, lay_out
from raytrace_vf.tracing.cpu.legs import Paths, follow_rays
from raytrace_vf.tracing.cpu.sighting import Samples, sight_sums
from raytrace_vf.tracing.cpu.traversal import BATCH, HIT, ROW, Batch, new_batch, trace_batch
from raytrace_vf.tracing.cpu.workspace import Workspace
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.sampling import sobol
from raytrace_vf.tracing.sampling.emitters import Emitters
from raytrace_vf.tracing.sights import BEAM
from raytrace_vf.tracing.work import WorkUnit

# The sampler's rows: four of samples, the picked records, eight vectors of keys, and the Sobol
# point, beside which lie the starts of a batch's steps.
_RECORDS, _KEYS, _POINT, _STEPS = 4 * ROW, 5 * ROW, 6 * ROW, 6 * ROW + LANES
_NO_RAYS, _NO_RECORDS = np.zeros((6, 0), np.float32), np.zeros(0, np.uint32)


class CpuTracer:
    """Any number of threads may use one tracer."""

    def __init__(self, scene: PreparedScene) -> None:
        self._scene = scene
        self._tree, self._column_maps = lay_out(scene), scene.column_maps()
        self._local, self._space = threading.local(), Workspace()

    def count(self, unit: WorkUnit) -> list[Piece]:
        if unit.sight:
            sums = sight_sums(self._scene, unit, self._samples(unit), self._find_ends, self._space)
            return [Piece(Rows.from_dense(sums), unit.row_plans(None)[0].targets)]
        hits, pieces = self.hits(unit), []
        if not hasattr(self._local, "accumulators"):
            self._local.accumulators = [new_accumulator(n, np.uint32) for _, n in self._column_maps]
        for plan, (hit_columns, width), accumulator in zip(
            unit.row_plans(self._scene.blocks),
            self._column_maps,
            self._local.accumulators,
            strict=True,
        ):
            height = len(plan.owners) * plan.layers
            counts = Rows.empty(height, width, np.uint32, min(hits.size, height * width))
            _tally(hits, hit_columns, plan.firsts, plan.layers, accumulator, counts)
            pieces.append(Piece(counts.trimmed(), plan.targets))
        return pieces

    def hits(self, unit: WorkUnit) -> np.ndarray:
        hits = np.empty((len(unit.patches), unit.replicates, unit.count), np.int32)
        self._run(unit, hits, _NO_RAYS)
        return hits

    def rays(self, unit: WorkUnit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The origins, directions and hits of a unit's rays, in the order of `hits`."""
        hits = np.empty((len(unit.patches), unit.replicates, unit.count), np.int32)
        rays = np.empty((6, unit.rays), np.float32)
        self._run(unit, hits, rays)
        return rays[:3].T, rays[3:].T, hits.ravel()

    def cast(self, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self._find_ends(_as_rows(origins, directions), len(origins), Paths(), False)

    def follow(
        self, origins: np.ndarray, directions: np.ndarray, lots: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        paths = Paths(lots.astype(np.uint32), np.zeros(len(lots), np.int32))
        return self._find_ends(
            _as_rows(origins, directions), len(lots), paths, False
        ), paths.stories

    def _find_ends(
        self, rays: np.ndarray, count: int, paths: Paths, straighten: bool
    ) -> np.ndarray:
        """Of the first ``count`` columns of ``rays``."""
        scene, hits, notes = self._scene, np.empty(count, np.int32), np.empty((2, BATCH), np.int64)
        if scene.course is None:
            _cast(self._tree, self._batch(), rays, hits)
        else:
            way = scene.course, scene.optics, scene.hit_columns
            follow_rays(self._tree, self._batch(), *way, straighten, rays, paths, hits, notes)
        return hits

    def _batch(self) -> Batch:
        if not hasattr(self._local, "batch"):
            self._local.batch = new_batch(self._tree)
        return self._local.batch

    def _run(self, unit: WorkUnit, hits: np.ndarray, rays: np.ndarray) -> None:
        scene = self._scene
        if scene.course is None:
            self._emit(unit, scene.emitters, hits, rays, _NO_RECORDS, samples_only=False)
            return
        rays = rays if rays.size else self._space.rows("rays", 6, unit.rays)
        self._emit(unit, scene.emitters, hits, rays, _NO_RECORDS, samples_only=True)
        paths = Paths()
        if scene.bounces:
            paths = Paths(self._lots(unit), self._space.zeros("stories", unit.rays, np.int32))
        hits.ravel()[:] = self._find_ends(rays, unit.rays, paths, True)

    def _samples(self, unit: WorkUnit) -> Samples:
        scene, horizon = self._scene, self._scene.horizon
        assert horizon and unit.sight
        emitters = horizon.launchers if unit.sight.kind == BEAM else scene.emitters
        assert emitters
        space = self._space
        rays, starts = space.rows("rays", 6, unit.rays), space.array("starts", unit.rays, np.uint32)
        unused = space.array("unused", unit.rays, np.int32).reshape(-1, unit.replicates, unit.count)
        self._emit(unit, emitters, unused, rays, starts, samples_only=True)
        draws = scene.bounces or len(horizon.turns) > 1
        lots = self._lots(unit) if draws else space.zeros("lots", unit.rays, np.uint32)
        return Samples(rays, lots, starts, emitters.records, emitters.records.view(np.uint32))

    def _lots(self, unit: WorkUnit) -> np.ndarray:
        lots = self._space.array("lots", unit.rays, np.uint32)
        block, key = sobol.lot_block(unit.first, unit.count), sobol.seed_key(unit.seed)
        shaped = lots.reshape(-1, unit.replicates, unit.count)
        draw_lots(block, key, unit.patches, aligned_zeros((LANES,), np.uint32), shaped)
        return lots

    def _emit(
        self,
        unit: WorkUnit,
        emitters: Emitters,
        hits: np.ndarray,
        rays: np.ndarray,
        records: np.ndarray,
        samples_only: bool,
    ) -> None:
        scratch = aligned_zeros((7 * ROW,), np.uint32)
        points = sobol.block(unit.first, unit.count), sobol.seed_key(unit.seed), unit.patches
        _trace(
            self._tree, self._batch(), emitters, scratch, *points, hits, rays, records, samples_only
        )


def _as_rows(origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.hstack([origins, directions]).T, np.float32)


@kernel
def _trace(
    tree: LaneTree,
    batch: Batch,
    emitters: Emitters,
    scratch_array: np.ndarray,
    block_array: np.ndarray,
    seed_key: int,
    patches: np.ndarray,
    hit_array: np.ndarray,
    ray_array: np.ndarray,
    record_array: np.ndarray,
    samples_only: int,
) -> None:
    """Trace a unit; the rays and their records are kept only if their arrays have room."""
    scratch, block, hits = pointer(scratch_array), pointer(block_array), pointer(hit_array)
    rays, found = pointer(batch.floats), advanced(pointer(batch.ints), HIT)
    kept = pointer(ray_array)
    _, replicates, count = hit_array.shape
    steps = min(count, BATCH // LANES)
    store(scratch, _STEPS, lane_numbers() * LANES)
    for stream in range(0, len(patches) * replicates, LANES):
        patch = pointer(patches)[stream // replicates]
        replicate = lane_numbers() + stream % replicates
        patch_key = mix(broadcast(patch) ^ seed_key)
        for key in range(2 * sobol.DIMENSIONS):
            store(
                scratch, _KEYS + key * LANES, mix(patch_key + mix(replicate * 8 + key + seed_key))
            )

        for first in range(0, count, steps):
            # Step through the block in Gray code order: one generator changes at a time.
            for dimension in range(sobol.DIMENSIONS):
                offset = load(scratch, _KEYS + 2 * dimension * LANES)
                factor = load(scratch, _KEYS + (2 * dimension + 1) * LANES)
                word = scratch[_POINT + dimension] if first else block[dimension]
                for step in range(steps):
                    if first + step:
                        word ^= block[sobol.DIMENSIONS * (lowest_bit(first + step) + 1) + dimension]
                    store(
                        scratch,
                        dimension * ROW + step * LANES,
                        scramble(broadcast(word), offset, factor),
                    )
                scratch[_POINT + dimension] = word
            records = advanced(scratch, _RECORDS)
            pick_emitters(emitters, patch, advanced(scratch, 2 * ROW), records, steps * LANES)
            for start in range(0, steps * LANES, LANES):
                emit(
                    pointer(emitters.records),
                    advanced(records, start),
                    advanced(scratch, start),
                    advanced(rays, start),
                )
            place = stream * count + first
            for row in range(6 if ray_array.size else 0):
                into = advanced(kept, row * ray_array.shape[1] + place)
                if steps == LANES:
                    columns = load_columns(advanced(rays, row * ROW), advanced(scratch, _STEPS))
                    for offset in range(LANES):
                        store(into, offset * count, columns[offset])
                else:
                    _by_replicate(advanced(rays, row * ROW), into, steps, count)
            if len(record_array):
                _by_replicate(records, advanced(pointer(record_array), place), steps, count)
            if not samples_only:
                trace_batch(tree, batch, steps * LANES)
                _by_replicate(found, advanced(hits, place), steps, count)


@inlined
def _by_replicate(batch_row: Pointer, into: Pointer, steps: int, count: int) -> None:
    for step in range(steps):
        for offset in range(LANES):
            into[offset * count + step] = batch_row[step * LANES + offset]


@kernel
def _cast(tree: LaneTree, batch: Batch, ray_array: np.ndarray, hits: np.ndarray) -> None:
    given, rays = pointer(ray_array), pointer(batch.floats)
    for first in range(0, len(hits), BATCH):
        count = min(BATCH, len(hits) - first)
        for row in range(6):
            for index in range(count):
                rays[row * ROW + index] = given[row * ray_array.shape[1] + first + index]
        trace_batch(tree, batch, count)
        for index in range(count):
            pointer(hits)[first + index] = pointer(batch.ints)[HIT + index]


@kernel
def _tally(
    hit_array: np.ndarray,
    hit_column_array: np.ndarray,
    firsts: np.ndarray,
    layers: int,
    accumulator: Accumulator,
    counts: Rows,
) -> None:
    """Count the hits by column, into the rows of a `RowPlan`."""
    hits, column_of = pointer(hit_array), advanced(pointer(hit_column_array), 1)
    length = hit_array.shape[1] // layers * hit_array.shape[2]
    for run in range(len(firsts) - 1):
        for layer in range(layers):
            for patch in range(firsts[run], firsts[run + 1]):
                start = (patch * layers + layer) * length
                for place in range(start, start + length):
                    add(accumulator, column_of[hits[place]], 1)
            drain(accumulator, counts, run * layers + layer)
