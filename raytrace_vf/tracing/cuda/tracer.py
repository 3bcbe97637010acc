"""The CUDA tracer: uploads a scene once, then launches one of the two kernels through CuPy."""

from __future__ import annotations

import copy
import time
from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.sparse.rows import Rows
from raytrace_vf.sparse.sums import Piece
from raytrace_vf.tracing.cuda.compact_tree import CompactTree
from raytrace_vf.tracing.cuda.kernels import BLOCK, RAYS_A_THREAD
from raytrace_vf.tracing.cuda.stream import Stream
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.sampling import sobol
from raytrace_vf.tracing.work import NO_HIT, RowPlan, WorkUnit

# While one stream's counts are sorted and copied, the other's rays are traced.
STREAMS = 2
# A display's watchdog resets a GPU that is busy for about two seconds.
_LAUNCH_SECONDS = 0.05
_FIRST_LAUNCH_RAYS = 1 << 16
_LARGEST_UNIT = 1 << 24
_BYTES_PER_SORTED_RAY = 64  # its cells, the sort's buffers and the answer
_MOST_COPIES = 64
_MOST_TUNED_TRIANGLES = 1 << 25


class _Tally(NamedTuple):
    """The kernel's arguments for one tally."""

    hit_columns: Any = None
    first_rows: Any = None
    layers: np.uint32 = np.uint32(0)
    width: np.int64 = np.int64(0)
    cells: np.int64 = np.int64(0)
    copies: np.uint32 = np.uint32(0)
    counts: Any = None
    ray_cells: Any = None


class CudaTracer:
    """A scene on one GPU, and one stream to trace it on."""

    def __init__(
        self, scene: PreparedScene, tree: CompactTree, device: int, kernel: str = "plain"
    ) -> None:
        self.kernel = kernel if len(tree.triangles) <= _MOST_TUNED_TRIANGLES else "plain"
        self.kernel = self.kernel if scene.course is None else "legs"
        self._launch_rays = _FIRST_LAUNCH_RAYS
        self._blocks, self._triangle_count = scene.blocks, scene.own_triangles
        self.stream = Stream(device)
        free_bytes = self.stream.run(self._load, scene, tree)
        affordable = max(free_bytes // (2 * STREAMS * _BYTES_PER_SORTED_RAY), 1 << 12)
        self.unit_rays = min(_LARGEST_UNIT, 1 << affordable.bit_length() - 1)

    def twin(self) -> CudaTracer:
        """A tracer of the same scene in the same memory, on a stream of its own."""
        twin = copy.copy(self)
        twin.stream = Stream(self.stream.device)
        return twin

    def count(self, unit: WorkUnit) -> list[Piece]:
        return self.stream.run(self._count, unit)

    def hits(self, unit: WorkUnit) -> np.ndarray:
        return self.stream.run(self._hits, unit)

    def cast(self, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.stream.run(self._cast, np.hstack([origins, directions]).astype(np.float32))

    def _load(self, scene: PreparedScene, tree: CompactTree) -> int:
        upload = self.stream.upload
        self._tree, self._emitters = tuple(map(upload, tree)), tuple(map(upload, scene.emitters))
        if scene.course is not None:
            walls, rules = scene.course
            self._tree = (upload(walls), np.int32(len(walls)), upload(rules), *self._tree)
        self._column_maps = [(upload(each), width) for each, width in scene.column_maps()]
        self.stream.wait()  # other streams will read them
        return self.stream.free_bytes()

    def _count(self, unit: WorkUnit) -> list[Piece]:
        plans = unit.row_plans(self._blocks)
        tallies = [
            self._new_tally(unit, plan, *columns)
            for plan, columns in zip(plans, self._column_maps, strict=True)
        ]
        self._trace(unit, *tallies)
        return [
            Piece(self._download(tally), plan.targets)
            for plan, tally in zip(plans, tallies, strict=True)
        ]

    def _hits(self, unit: WorkUnit) -> np.ndarray:
        every_hit = self.stream.upload(np.arange(NO_HIT, 2 * self._triangle_count, dtype=np.int32))
        self._trace(unit, tally := self._new_tally(unit, unit.row_plans(None)[0], every_hit, 0))
        return self.stream.cupy.asnumpy(tally.ray_cells).reshape(-1, unit.replicates, unit.count)

    def _cast(self, rays: np.ndarray) -> np.ndarray:
        hits = self.stream.cupy.empty(len(rays), np.int32)
        self._launch("cast", (*self._tree, self.stream.upload(rays), hits), len(rays))
        return self.stream.cupy.asnumpy(hits)

    def _new_tally(self, unit: WorkUnit, plan: RowPlan, hit_columns: Any, width: int) -> _Tally:
        cupy, cells = self.stream.cupy, len(plan.owners) * plan.layers * width
        runs = np.repeat(np.arange(len(plan.owners), dtype=np.int32), np.diff(plan.firsts))
        layout = np.uint32(plan.layers), np.int64(width), np.int64(cells)
        tally = _Tally(hit_columns, self.stream.upload(runs * plan.layers), *layout)
        if not 0 < cells <= unit.rays:
            # Most cells stay empty: the rays' cells are sorted instead.
            return tally._replace(ray_cells=cupy.empty(unit.rays, np.int64))
        copies = min(_MOST_COPIES, 1 << (unit.rays // cells).bit_length() - 1)
        return tally._replace(
            copies=np.uint32(copies), counts=cupy.zeros((copies, cells), np.uint32)
        )

    def _download(self, tally: _Tally) -> Rows:
        """The rows are finished on the device, so that the host only copies them."""
        cupy, height = self.stream.cupy, tally.cells // tally.width
        if tally.copies:
            dense = tally.counts.sum(axis=0, dtype=np.uint32)
            cells, counts = cupy.flatnonzero(dense), None
        else:
            dense, (cells, counts) = None, cupy.unique(tally.ray_cells, return_counts=True)
        entries = cells.shape[0]
        rows = (
            cupy.empty(int(height) + 1, np.int64),
            cupy.empty(entries, np.int32),
            cupy.empty(entries, np.uint32),
        )
        arguments = cells, counts, dense, np.int64(entries), height, tally.width, *rows
        self.stream.launch("cut_rows", max(entries, int(height) + 1), arguments)
        starts, columns, values = map(cupy.asnumpy, rows)
        return Rows(starts, columns, values, int(tally.width))

    def _trace(self, unit: WorkUnit, by_patch: _Tally, by_block: _Tally | None = None) -> None:
        arguments = (
            *self._tree,
            *self._emitters,
            self.stream.upload(unit.patches),
            self.stream.upload(sobol.block(unit.first, unit.count)),
            np.uint32(sobol.seed_key(unit.seed)),
            np.uint32(unit.replicates.bit_length() - 1),
            np.uint32(unit.count.bit_length() - 1),
            *by_patch,
            *(by_block or _Tally()),
        )
        self._launch("trace", arguments, unit.rays)

    def _launch(self, job: str, arguments: tuple[Any, ...], rays: int) -> None:
        """Run a kernel over all rays, in launches sized by how long the last one took."""
        first = 0
        while first < rays:
            count = min(self._launch_rays, rays - first)
            started, threads = time.perf_counter(), -(-count // RAYS_A_THREAD[self.kernel])
            span = np.int64(first), np.int64(first + count)
            self.stream.launch(f"{job}_{self.kernel}", threads, (*arguments, *span))
            self.stream.wait()
            affordable = int(count * _LAUNCH_SECONDS / max(time.perf_counter() - started, 1e-9))
            if count == self._launch_rays or affordable < count:
                self._launch_rays = max(min(affordable, 4 * count) // BLOCK, 8) * BLOCK
            first += count
