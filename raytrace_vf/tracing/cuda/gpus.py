"""Which GPUs work here, and why the others do not."""

import ctypes
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from raytrace_vf.errors import BackendError

_NO_DRIVER = "no NVIDIA driver was found"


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
    from raytrace_vf.tracing.cuda.self_check import LEAST_AGREEMENT, disagreement

    try:
        if (share := disagreement(index)) > 1 - LEAST_AGREEMENT:
            return f"the self-check failed: {share:.2%} of its hits differ from the CPU's"
    except BackendError as error:
        return f"the self-check failed: {error}; update the driver, or {_install_advice()}"
    return None
