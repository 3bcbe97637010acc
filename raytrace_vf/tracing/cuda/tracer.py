"""The CUDA tracer: uploads a scene once, then launches ``kernel.cu`` through CuPy."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from raytrace_vf.errors import BackendError
from raytrace_vf.tracing.cuda.compact_tree import CompactTree
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.sampling import sobol
from raytrace_vf.tracing.work import NO_HIT, WorkUnit

KERNEL_PATH = Path(__file__).with_name("kernel.cu")
COMPILE_OPTIONS = ("--std=c++17", "--fmad=false")
_BLOCK = 128
# A display's watchdog resets a GPU that is busy for about two seconds.
_LAUNCH_SECONDS = 0.05
_FIRST_LAUNCH_RAYS = 1 << 16
_LARGEST_UNIT = 1 << 24
_BYTES_PER_SORTED_RAY = 64  # its cell, the sort's buffers and the answer
_MOST_COPIES = 64


class CudaTracer:
    """One thread at a time may use a tracer."""

    def __init__(self, scene: PreparedScene, tree: CompactTree, device: int) -> None:
        import cupy

        self._cupy, self._device = cupy, device
        self._width, self._triangle_count = len(scene.columns), len(scene.triangles)
        self._launch_rays = _FIRST_LAUNCH_RAYS
        with self._on_device():
            module = cupy.RawModule(code=KERNEL_PATH.read_text("utf-8"), options=COMPILE_OPTIONS)
            self._trace_unit = module.get_function("trace_unit")
            self._cast_rays = module.get_function("cast_rays")
            self._tree = tuple(map(self._upload, tree))
            self._emitters = tuple(map(self._upload, scene.emitters))
            self._hit_columns = self._upload(scene.hit_columns)
            free_bytes, _ = cupy.cuda.runtime.memGetInfo()
        affordable = max(free_bytes // (2 * _BYTES_PER_SORTED_RAY), 1 << 12)
        self.unit_rays = min(_LARGEST_UNIT, 1 << affordable.bit_length() - 1)

    def count(self, unit: WorkUnit) -> csr_array:
        cupy, cells = self._cupy, unit.rows * self._width
        with self._on_device():
            if cells <= unit.rays:
                copies = min(_MOST_COPIES, 1 << (unit.rays // cells).bit_length() - 1)
                tallies = cupy.zeros((copies, cells), np.uint32)
                self._trace(unit, self._hit_columns, self._width, tallies=tallies)
                totals = cupy.asnumpy(tallies.sum(axis=0, dtype=np.uint32))
                return csr_array(totals.reshape(unit.rows, self._width))
            # Most cells stay empty: sort the rays' cells on the device instead.
            ray_cells = cupy.empty(unit.rays, np.int64)
            self._trace(unit, self._hit_columns, self._width, ray_cells=ray_cells)
            found, counts = map(cupy.asnumpy, cupy.unique(ray_cells, return_counts=True))
        starts = np.searchsorted(found, np.arange(unit.rows + 1) * self._width).astype(np.int32)
        columns = (found % self._width).astype(np.int32)
        return csr_array((counts.astype(np.uint32), columns, starts), (unit.rows, self._width))

    def hits(self, unit: WorkUnit) -> np.ndarray:
        with self._on_device():
            every_hit = self._upload(np.arange(NO_HIT, 2 * self._triangle_count, dtype=np.int32))
            ray_cells = self._cupy.empty(unit.rays, np.int64)
            self._trace(unit, every_hit, 0, ray_cells=ray_cells)
            return self._cupy.asnumpy(ray_cells).reshape(-1, unit.replicates, unit.count)

    def cast(self, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
        with self._on_device():
            rays = self._upload(np.hstack([origins, directions]).astype(np.float32))
            hits = self._cupy.empty(len(origins), np.int32)
            self._launch(self._cast_rays, (*self._tree, rays, hits), len(origins))
            return self._cupy.asnumpy(hits)

    def _upload(self, array: np.ndarray) -> Any:
        # A kernel gets a bare pointer, whatever the strides.
        return self._cupy.asarray(np.ascontiguousarray(array))

    def _trace(
        self,
        unit: WorkUnit,
        hit_columns: Any,
        width: int,
        tallies: Any = None,
        ray_cells: Any = None,
    ) -> None:
        # CuPy checks no argument, so every scalar carries its exact type.
        arguments = (
            *self._tree,
            *self._emitters,
            hit_columns,
            self._upload(unit.patches),
            self._upload(sobol.block(unit.first, unit.count)),
            np.uint32(sobol.seed_key(unit.seed)),
            np.uint32(unit.replicates),
            np.uint32(unit.count.bit_length() - 1),
            np.uint32(unit.replicates_per_row),
            np.int64(width),
            np.int64(unit.rows * width),
            np.uint32(0 if tallies is None else tallies.shape[0]),
            tallies,
            ray_cells,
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
