"""Which GPUs work here, and why the others do not."""

import ctypes
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raytrace_vf.errors import BackendError
from raytrace_vf.geometry import shapes
from raytrace_vf.geometry.placement import rotation_matrix
from raytrace_vf.geometry.scene import Surface, single_surface
from raytrace_vf.tracing.cpu.tracer import CpuTracer
from raytrace_vf.tracing.cuda.compact_tree import compact_tree
from raytrace_vf.tracing.cuda.tracer import CudaTracer
from raytrace_vf.tracing.prepared import prepare
from raytrace_vf.tracing.work import WorkUnit

_NO_DRIVER = "no NVIDIA driver was found"
_LEAST_AGREEMENT = 0.9999


class NoGpuError(BackendError):
    """There is no sign of a GPU, so advice is only for a user who asked for one."""


@dataclass(frozen=True)
class Gpu:
    index: int
    name: str
    fault: str | None  # why it cannot be used


def find_gpus(chosen: Sequence[int] | None = None) -> list[Gpu]:
    """All GPUs, or the chosen ones, each self-checked. Raises `BackendError` if there is none."""
    try:
        import cupy
    except ImportError as error:
        raise _without_cupy(error) from None
    runtime = cupy.cuda.runtime
    try:
        if runtime.driverGetVersion() == 0:
            raise NoGpuError(_NO_DRIVER)
        count = runtime.getDeviceCount()
        names = [runtime.getDeviceProperties(index)["name"].decode() for index in range(count)]
    except runtime.CUDARuntimeError as error:
        raise BackendError(f"CUDA does not start ({error}); {_install_advice()}") from None
    if not count:
        raise BackendError("the NVIDIA driver shows no GPU; check CUDA_VISIBLE_DEVICES")
    indices = list(range(count) if chosen is None else dict.fromkeys(chosen))
    if not indices or not set(indices) <= set(range(count)):
        raise BackendError(f"the GPUs here are numbered 0 to {count - 1}; choose among those")
    return [Gpu(index, names[index], _self_check(index)) for index in indices]


def _without_cupy(error: ImportError) -> BackendError:
    state = "is not installed" if error.name == "cupy" else f"does not load ({error})"
    if _driver_version():
        return BackendError(f"CuPy {state}; {_install_advice()}")
    return NoGpuError(
        f"{_NO_DRIVER}, and CuPy {state}; on a machine with a driver, {_install_advice()}"
    )


def _install_advice() -> str:
    major = 13 if _driver_version() >= 13000 else 12
    return (
        f'install the cuda{major} extra: pip install "cupy-cuda{major}x>=14" '
        f'"cuda-toolkit[nvrtc,cudart]=={major}.*"'
    )


def _driver_version() -> int:
    """The newest CUDA that the driver supports, such as 12040, or 0 without a driver."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return 0
    version = ctypes.c_int(0)
    driver.cuDriverGetVersion(ctypes.byref(version))
    return version.value


def _self_check(index: int) -> str | None:
    """Count the same rays on the GPU and the CPU, through both kinds of tally."""
    room = [side.flipped() for side in shapes.box_sides((3, 4, 5), (4, 4, 4))]
    mesh = shapes.join_meshes([*room, *shapes.box_sides((1, 1, 2)), shapes.rectangle((2, 3))])
    tilt = rotation_matrix((20, 35, 50), None)
    scene = single_surface(mesh._replace(triangles=mesh.triangles @ tilt), Surface("room"))
    patches = scene.patches("face")
    prepared = prepare(scene, patches)
    many = WorkUnit(0, np.arange(len(patches), dtype=np.int32), 8, 64, 64, pooled=True)
    try:
        gpu, cpu = CudaTracer(prepared, compact_tree(prepared), index), CpuTracer(prepared)
        for unit in (many, replace(many, pooled=False)):
            moved = abs(gpu.count(unit).astype(int) - cpu.count(unit).astype(int)).sum() / 2
            if moved > (1 - _LEAST_AGREEMENT) * unit.rays:
                return (
                    f"the self-check failed: {moved / unit.rays:.2%} of its hits differ from the "
                    "CPU's"
                )
    except BackendError as error:
        return f"the self-check failed: {error}; update the driver, or {_install_advice()}"
    return None
