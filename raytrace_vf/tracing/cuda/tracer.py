"""The CUDA tracer: uploads a scene once, then launches ``kernel.cu`` through CuPy."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from raytrace_vf.errors import BackendError
from raytrace_vf.sparse.rows import Rows
from raytrace_vf.sparse.sums import Piece
from raytrace_vf.tracing.cuda.compact_tree import CompactTree
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.sampling import sobol
from raytrace_vf.tracing.work import NO_HIT, RowPlan, WorkUnit

KERNEL_PATH = Path(__file__).with_name("kernel.cu")
COMPILE_OPTIONS = ("--std=c++17", "--fmad=false")
_BLOCK = 128
# A display's watchdog resets a GPU that is busy for about two seconds.
_LAUNCH_SECONDS = 0.05
_FIRST_LAUNCH_RAYS = 1 << 16
_LARGEST_UNIT = 1 << 24
_BYTES_PER_SORTED_RAY = 64  # its cell, the sort's buffers and the answer
_MOST_COPIES = 64


class _Tally(NamedTuple):
    """The kernel's arguments for one tally. CuPy checks none, so scalars carry their types."""

    hit_columns: Any = None
    first_rows: Any = None
    layers: np.uint32 = np.uint32(0)
    width: np.int64 = np.int64(0)
    cells: np.int64 = np.int64(0)
    copies: np.uint32 = np.uint32(0)
    counts: Any = None
    ray_cells: Any = None


class CudaTracer:
    """One thread at a time may use a tracer."""

    def __init__(self, scene: PreparedScene, tree: CompactTree, device: int) -> None:
        import cupy

        self._cupy, self._device = cupy, device
        self._blocks, self._triangle_count = scene.blocks, len(scene.triangles)
        self._launch_rays = _FIRST_LAUNCH_RAYS
        with self._on_device():
            module = cupy.RawModule(code=KERNEL_PATH.read_text("utf-8"), options=COMPILE_OPTIONS)
            self._trace_unit = module.get_function("trace_unit")
            self._cast_rays = module.get_function("cast_rays")
            self._tree = tuple(map(self._upload, tree))
            self._emitters = tuple(map(self._upload, scene.emitters))
            self._column_maps = [(self._upload(each), n) for each, n in scene.column_maps()]
            free_bytes, _ = cupy.cuda.runtime.memGetInfo()
        affordable = max(free_bytes // (2 * _BYTES_PER_SORTED_RAY), 1 << 12)
        self.unit_rays = min(_LARGEST_UNIT, 1 << affordable.bit_length() - 1)

    def count(self, unit: WorkUnit) -> list[Piece]:
        plans = unit.row_plans(self._blocks)
        with self._on_device():
            tallies = [
                self._new_tally(unit, plan, *columns)
                for plan, columns in zip(plans, self._column_maps, strict=True)
            ]
            self._trace(unit, *tallies)
            return [
                Piece(self._download(tally), plan.targets)
                for plan, tally in zip(plans, tallies, strict=True)
            ]

    def hits(self, unit: WorkUnit) -> np.ndarray:
        with self._on_device():
            every_hit = self._upload(np.arange(NO_HIT, 2 * self._triangle_count, dtype=np.int32))
            tally = self._new_tally(unit, unit.row_plans(None)[0], every_hit, 0)
            self._trace(unit, tally)
            return self._cupy.asnumpy(tally.ray_cells).reshape(-1, unit.replicates, unit.count)

    def cast(self, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
        with self._on_device():
            rays = self._upload(np.hstack([origins, directions]).astype(np.float32))
            hits = self._cupy.empty(len(origins), np.int32)
            self._launch(self._cast_rays, (*self._tree, rays, hits), len(origins))
            return self._cupy.asnumpy(hits)

    def _upload(self, array: np.ndarray) -> Any:
        # A kernel gets a bare pointer, whatever the strides.
        return self._cupy.asarray(np.ascontiguousarray(array))

    def _new_tally(self, unit: WorkUnit, plan: RowPlan, hit_columns: Any, width: int) -> _Tally:
        cells = len(plan.owners) * plan.layers * width
        runs = np.repeat(np.arange(len(plan.owners), dtype=np.int32), np.diff(plan.firsts))
        layout = np.uint32(plan.layers), np.int64(width), np.int64(cells)
        tally = _Tally(hit_columns, self._upload(runs * plan.layers), *layout)
        if not 0 < cells <= unit.rays:
            # Most cells stay empty: the rays' cells are sorted on the device instead.
            return tally._replace(ray_cells=self._cupy.empty(unit.rays, np.int64))
        copies = min(_MOST_COPIES, 1 << (unit.rays // cells).bit_length() - 1)
        counts = self._cupy.zeros((copies, cells), np.uint32)
        return tally._replace(copies=np.uint32(copies), counts=counts)

    def _download(self, tally: _Tally) -> Rows:
        cupy, width = self._cupy, int(tally.width)
        if tally.copies:
            totals = cupy.asnumpy(tally.counts.sum(axis=0, dtype=np.uint32))
            return Rows.from_dense(totals.reshape(-1, width))
        cells, counts = map(cupy.asnumpy, cupy.unique(tally.ray_cells, return_counts=True))
        return Rows.from_cells(cells, counts.astype(np.uint32), int(tally.cells) // width, width)

    def _trace(self, unit: WorkUnit, by_patch: _Tally, by_block: _Tally | None = None) -> None:
        arguments = (
            *self._tree,
            *self._emitters,
            self._upload(unit.patches),
            self._upload(sobol.block(unit.first, unit.count)),
            np.uint32(sobol.seed_key(unit.seed)),
            np.uint32(unit.replicates),
            np.uint32(unit.count.bit_length() - 1),
            *by_patch,
            *(by_block or _Tally()),
        )
        self._launch(self._trace_unit, arguments, unit.rays)

    def _launch(self, function: Any, arguments: tuple[Any, ...], rays: int) -> None:
        """Run a kernel over all rays, in launches sized by how long the last one took."""
        first = 0
        while first < rays:
            count = min(self._launch_rays, rays - first)
            started = time.perf_counter()
            function(
                (-(-count // _BLOCK),),
                (_BLOCK,),
                (*arguments, np.int64(first), np.int64(first + count)),
            )
            self._cupy.cuda.Device(self._device).synchronize()
            affordable = int(count * _LAUNCH_SECONDS / max(time.perf_counter() - started, 1e-9))
            if count == self._launch_rays or affordable < count:
                self._launch_rays = max(min(affordable, 4 * count) // _BLOCK, 8) * _BLOCK
            first += count

    @contextmanager
    def _on_device(self) -> Iterator[None]:
        cuda = self._cupy.cuda
        try:
            with cuda.Device(self._device):
                yield
        except (RuntimeError, MemoryError, cuda.compiler.CompileException) as error:
            raise BackendError(f"GPU {self._device} failed: {error}") from error
