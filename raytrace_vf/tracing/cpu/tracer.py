"""The CPU tracer: a unit's hits, and their tally."""

from __future__ import annotations

import threading
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from raytrace_vf.compiling.jit import kernel
from raytrace_vf.compiling.lanes import advanced, pointer
from raytrace_vf.sparse.accumulator import Accumulator, add, drain, new_accumulator
from raytrace_vf.sparse.rows import Rows
from raytrace_vf.sparse.sums import Piece
from raytrace_vf.tracing.cpu.first_hits import FirstHitTracer
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.work import WorkUnit

if TYPE_CHECKING:
    from raytrace_vf.tracing.cpu.path_tracer import PathTracer


class CpuTracer:
    """A scene loaded on the CPU. Any number of threads may use one tracer."""

    def __init__(self, scene: PreparedScene) -> None:
        self._scene, self._column_maps = scene, scene.column_maps()
        self._first_hits, self._local = FirstHitTracer(scene), threading.local()

    @cached_property
    def _path_tracer(self) -> PathTracer:
        """The path tracer, imported on first use so that other scenes do not wait for it."""
        from raytrace_vf.tracing.cpu.path_tracer import PathTracer

        return PathTracer(self._scene, self._first_hits)

    @cached_property
    def mean_segments(self) -> float:
        """How many times as long as a diffuse ray one of this scene takes, roughly."""
        return self._path_tracer.mean_segments() if self._scene.bounces else 1.0

    def unit_rays(self, diffuse: int) -> int:
        """The rays of a work unit, given those for a diffuse scene.

        There are fewer where paths are long, so that an interrupt or a time limit need not wait.
        """
        return diffuse >> int(self.mean_segments).bit_length() - 1

    def count(self, unit: WorkUnit) -> list[Piece]:
        if unit.strategy:
            return [unit.piece_of(self._path_tracer.strategy(unit))]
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
        """The hit of each ray, of shape (patches, replicates, count)."""
        if self._scene.boundaries is None:
            return self._first_hits.hits(unit, self._scene.emitters)
        return self._path_tracer.hits(unit)

    def cast(self, origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
        if self._scene.boundaries is None:
            return self._first_hits.cast(_as_rows(origins, directions), len(origins))
        return self._path_tracer.first_hits(_as_rows(origins, directions))

    def follow(
        self, origins: np.ndarray, directions: np.ndarray, events: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._path_tracer.ends(_as_rows(origins, directions), events)


def _as_rows(origins: np.ndarray, directions: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.hstack([origins, directions]).T, np.float32)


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
