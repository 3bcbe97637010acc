"""The CUDA tracer: uploads a scene once, then launches its kernels through CuPy."""

from __future__ import annotations

import copy
import time
from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.sparse.rows import Rows
from raytrace_vf.sparse.sums import Piece
from raytrace_vf.tracing.boundaries import NO_BOUNDARIES
from raytrace_vf.tracing.cuda.compressed_bvh import CompressedWideBvh
from raytrace_vf.tracing.cuda.kernels import BLOCK, RAYS_A_THREAD
from raytrace_vf.tracing.cuda.stream import Stream
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.sampling import sobol
from raytrace_vf.tracing.strategies import LIGHT_TRACING
from raytrace_vf.tracing.work import RowPlan, WorkUnit, hit_on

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
        self, scene: PreparedScene, bvh: CompressedWideBvh, device: int, kernel: str = "plain"
    ) -> None:
        self.kernel = kernel if len(bvh.triangles) <= _MOST_TUNED_TRIANGLES else "plain"
        if scene.boundaries is not None:
            self.kernel = "paths" if scene.bounces else "segments"
        self._launch_rays = dict.fromkeys(RAYS_A_THREAD, _FIRST_LAUNCH_RAYS)
        self._blocks, self._patch_count = scene.blocks, scene.columns.patches
        self._has_panes = scene.has_panes
        self.stream = Stream(device)
        free_bytes = self.stream.run(self._load, scene, bvh)
        affordable = max(free_bytes // (2 * STREAMS * _BYTES_PER_SORTED_RAY), 1 << 12)
        self.unit_rays = min(_LARGEST_UNIT, 1 << affordable.bit_length() - 1)

    def twin(self) -> CudaTracer:
        """A tracer of the same scene in the same memory, on a stream of its own."""
        twin = copy.copy(self)
        twin.stream, twin._launch_rays = Stream(self.stream.device), dict(self._launch_rays)
        return twin

    def count(self, unit: WorkUnit) -> list[Piece]:
        return self.stream.run(self._strategy if unit.strategy else self._count, unit)

    def cast(self, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.stream.run(self._cast, np.hstack([origins, directions]), None)[0]

    def follow(
        self, origins: np.ndarray, directions: np.ndarray, events: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self.stream.run(self._cast, np.hstack([origins, directions]), events)

    def _load(self, scene: PreparedScene, bvh: CompressedWideBvh) -> int:
        upload = self.stream.upload
        self._bvh, self._emitters = tuple(map(upload, bvh)), tuple(map(upload, scene.emitters))
        if scene.boundaries is not None or scene.light_sampler:
            planes, rules = scene.boundaries or NO_BOUNDARIES
            self._boundaries = (
                upload(planes) if len(planes) else None,
                np.int32(len(planes)),
                upload(rules),
            )
            optics = map(upload, scene.optics) if scene.bounces else (None, None)
            self._world = (
                *optics,
                np.uint32(hit_on(scene.own_triangles, False)),
                *self._boundaries,
                *self._bvh,
            )
        if scene.light_sampler:
            self._turns = (
                upload(scene.light_sampler.turns),
                np.uint32(scene.light_sampler.drawn_turns),
            )
            self._strategy_kernel = (
                "placed_strategy" if scene.light_sampler.is_placed else "strategy"
            )
            self._launchers = tuple(map(upload, scene.light_sampler.launchers or ()))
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

    def _cast(self, rays: np.ndarray, events: np.ndarray | None) -> tuple[np.ndarray, Any]:
        cupy, upload = self.stream.cupy, self.stream.upload
        hits, states = cupy.empty(len(rays), np.int32), None
        if events is not None:
            events, states = upload(events.astype(np.uint32)), cupy.empty(len(rays), np.int32)
        arguments = *self._scene_arguments(events, states), upload(rays.astype(np.float32)), hits
        self._launch("cast", self.kernel, arguments, len(rays))
        return cupy.asnumpy(hits), None if states is None else cupy.asnumpy(states)

    def _strategy(self, unit: WorkUnit) -> list[Piece]:
        assert unit.strategy
        (kind, rows, reflections, launchers), upload = unit.strategy, self.stream.upload
        sums = self.stream.cupy.zeros(unit.sums_shape(self._patch_count), np.uint64)
        cones = None if unit.cones is None else upload(unit.cones)
        any_hit = cones is not None and not (unit.strategy.family or self._has_panes)
        emitters = self._launchers if kind == LIGHT_TRACING else self._emitters
        arguments = (
            self._event_block(unit),
            *self._world,
            *(map(upload, launchers) if launchers else emitters),
            *self._points(unit),
            self._column_maps[0][0],
            *self._turns,
            *(np.int32(kind), upload(rows), cones, np.int32(any_hit)),
            *(*map(np.int32, reflections), np.int32(sums.shape[1]), sums),
        )
        self._launch("trace", self._strategy_kernel, arguments, unit.rays)
        return [unit.piece_of(self.stream.cupy.asnumpy(sums).view(np.int64))]

    def _scene_arguments(self, *of_paths: Any) -> tuple[Any, ...]:
        if self.kernel == "paths":
            return *of_paths, *self._world
        return (*self._boundaries, *self._bvh) if self.kernel == "segments" else self._bvh

    def _event_block(self, unit: WorkUnit) -> Any:
        return self.stream.upload(sobol.event_block(unit.first, unit.count))

    def _points(self, unit: WorkUnit) -> tuple[Any, ...]:
        return (
            self.stream.upload(unit.patches),
            self.stream.upload(sobol.block(unit.first, unit.count)),
            np.uint32(sobol.seed_key(unit.seed)),
            np.uint32(unit.replicates.bit_length() - 1),
            np.uint32(unit.count.bit_length() - 1),
        )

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
        """A tally as sparse rows. They are made on the device, so the host only copies them."""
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
            *self._scene_arguments(self._event_block(unit) if self.kernel == "paths" else None),
            *self._emitters,
            *self._points(unit),
            *by_patch,
            *(by_block or _Tally()),
        )
        self._launch("trace", self.kernel, arguments, unit.rays)

    def _launch(self, job: str, kernel: str, arguments: tuple[Any, ...], rays: int) -> None:
        """Run a kernel over all rays, in launches sized by how long the last one took."""
        first = 0
        while first < rays:
            count = min(self._launch_rays[kernel], rays - first)
            started, threads = time.perf_counter(), -(-count // RAYS_A_THREAD[kernel])
            span = np.int64(first), np.int64(first + count)
            self.stream.launch(f"{job}_{kernel}", threads, (*arguments, *span))
            self.stream.wait()
            affordable = int(count * _LAUNCH_SECONDS / max(time.perf_counter() - started, 1e-9))
            if count == self._launch_rays[kernel] or affordable < count:
                self._launch_rays[kernel] = max(min(affordable, 4 * count) // BLOCK, 8) * BLOCK
            first += count
