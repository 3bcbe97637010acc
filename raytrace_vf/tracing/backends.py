"""Choosing this machine's devices, and running work units on them."""

from __future__ import annotations

import queue
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from raytrace_vf.compiling.threads import available_cores
from raytrace_vf.errors import BackendError, InputError
from raytrace_vf.sparse.sums import Piece
from raytrace_vf.tracing.cpu.tracer import CpuTracer
from raytrace_vf.tracing.cuda.gpus import NoGpuError, find_gpus
from raytrace_vf.tracing.prepared import PreparedScene
from raytrace_vf.tracing.work import Tracer, WorkUnit

BACKENDS = ("auto", "cuda", "cpu")
_CPU_UNIT_RAYS = 1 << 18


@dataclass(frozen=True)
class Choice:
    """The devices to use: these GPUs or, with none, this many threads."""

    gpus: tuple[int, ...]
    threads: int
    description: str
    notes: tuple[str, ...] = ()

    @property
    def backend(self) -> str:
        return "cuda" if self.gpus else "cpu"


def choose_devices(
    backend: str, threads: int | None = None, gpus: Sequence[int] | None = None
) -> Choice:
    """``auto`` falls back to the CPU and says why; ``cuda``, or naming GPUs, never does."""
    if backend == "cpu" and gpus is not None:
        raise InputError("GPUs were chosen for the CPU back end. Leave out one or the other.")
    threads = threads or available_cores()
    on_cpu = f"{threads} CPU thread{'s' * (threads > 1)}"
    if backend == "cpu":
        return Choice((), threads, on_cpu)
    try:
        found = find_gpus(gpus)
        working = [gpu for gpu in found if gpu.fault is None]
        faults = [f"GPU {gpu.index} ({gpu.name}): {gpu.fault}" for gpu in found if gpu.fault]
        if not working or (faults and gpus is not None):
            raise BackendError("; ".join(faults))
    except BackendError as error:
        if backend == "cuda" or gpus is not None:
            raise BackendError(
                f"CUDA cannot be used: {error}. To do without it, use --backend cpu."
            ) from None
        reason = "no NVIDIA driver was found" if isinstance(error, NoGpuError) else error
        return Choice((), threads, on_cpu, (f"Using the CPU: {reason}.",))
    return Choice(
        tuple(gpu.index for gpu in working),
        threads,
        ", ".join(gpu.name for gpu in working),
        tuple(f"Leaving out {fault}." for fault in faults),
    )


class Pending(Protocol):
    def result(self) -> list[Piece]: ...


class Pool(Protocol):
    """Devices that hold a scene and count work units side by side."""

    description: str

    @property
    def backend(self) -> str: ...

    @property
    def unit_rays(self) -> int: ...

    @property
    def slots(self) -> int: ...

    def submit(self, unit: WorkUnit) -> Pending: ...

    def close(self) -> None: ...


class LocalPool:
    """One thread for each core or GPU."""

    def __init__(self, scene: PreparedScene, choice: Choice) -> None:
        self.backend, self.description = choice.backend, choice.description
        tracers: Sequence[Tracer]
        if choice.gpus:
            from raytrace_vf.tracing.cuda.compact_tree import compact_tree
            from raytrace_vf.tracing.cuda.tracer import CudaTracer

            tree = compact_tree(scene)
            tracers = on_gpus = [CudaTracer(scene, tree, index) for index in choice.gpus]
            self.unit_rays = min(tracer.unit_rays for tracer in on_gpus)
        else:
            tracers, self.unit_rays = [CpuTracer(scene)] * choice.threads, _CPU_UNIT_RAYS
            # An empty unit compiles or loads the kernels now, outside the time that tracing takes.
            tracers[0].count(WorkUnit(0, np.zeros(0, np.int32), 8, 0, 1, pooled=True))
        self.tracer, self.slots = tracers[0], len(tracers)
        self._idle: queue.SimpleQueue[Tracer] = queue.SimpleQueue()
        for tracer in tracers:
            self._idle.put(tracer)
        self._threads = ThreadPoolExecutor(self.slots, "raytrace-vf")

    def submit(self, unit: WorkUnit) -> Pending:
        return self._threads.submit(self._count, unit)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def _count(self, unit: WorkUnit) -> list[Piece]:
        tracer = self._idle.get()
        try:
            return tracer.count(unit)
        finally:
            self._idle.put(tracer)
