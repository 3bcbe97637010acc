"""The CUDA kernel and its driver code, proven without a GPU, and on one where there is one."""

import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import raytrace_vf as vf
from raytrace_vf.tracing import prepared as tracing_constants
from raytrace_vf.tracing.backends import LocalPool, choose_devices
from raytrace_vf.tracing.cpu.tracer import CpuTracer
from raytrace_vf.tracing.cuda import compact_tree, gpus, tracer
from raytrace_vf.tracing.prepared import prepare
from raytrace_vf.tracing.work import WorkUnit
from tests.support.host_cupy import CUDARuntimeError
from tests.support.nvrtc import ARCHITECTURES, compile_kernel
from tests.support.scenes import box, moved, room, same_counts


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_nvrtc_compiles_the_kernel_without_spills(architecture, missing):
    if sys.platform == "darwin":
        missing("NVRTC does not exist for macOS")
    ptx, kernels = compile_kernel(architecture)
    assert set(kernels) == {"trace_unit", "cast_rays"}
    assert all(usage["spills"] == 0 for usage in kernels.values())
    # Only a product without a rounding mode can be fused later, and an approximation would differ.
    assert "mul.rn" in ptx
    assert not re.search(r"\bmul(\.ftz)?\.f32|\.approx", ptx)


def test_the_kernels_constants_are_pythons():
    source = tracer.KERNEL_PATH.read_text()
    assert f"STACK_SIZE = {compact_tree.MAX_DEPTH};" in source
    assert f"BACK_MARGIN = 1.0f / (1 << {-np.log2(tracing_constants.BACK_MARGIN):.0f});" in source


@pytest.mark.parametrize("backend", ["cuda-on-host", "cuda"], indirect=True)
@pytest.mark.parametrize("name", ["payload", "nozzle", "shapiro", "avionics-bay"])
def test_cuda_and_numba_hit_the_same_patches(backend, name):
    scene = moved(vf.load_scene(name))
    patches = scene.patches("surface")
    prepared = prepare(scene, patches)
    unit = WorkUnit(7, np.arange(len(patches), dtype=np.int32), 32, 1024, 512, False)
    on_gpu = LocalPool(prepared, choose_devices(backend)).tracer.hits(unit)
    columns = prepared.hit_columns
    assert (columns[on_gpu + 1] == columns[CpuTracer(prepared).hits(unit) + 1]).mean() >= 0.9999


@pytest.mark.parametrize("backend", ["cuda-on-host", "cuda"], indirect=True)
def test_face_level_counts_agree_with_numba(backend):
    gpu, cpu = (
        vf.view_factors(room(14), rays=256, patches="face", raw=True, backend=b)
        for b in (backend, "cpu")
    )
    assert gpu.backend == "cuda"
    assert np.abs(gpu.factors - cpu.factors).sum() / 2 <= 1e-4 * len(cpu.names)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda cupy, a: a[:-1],
        lambda cupy, a: (*a[:-1], 1),
        lambda cupy, a: (*a[:-1], np.int32(1)),
        lambda cupy, a: (*a[:2], np.zeros((1, 6), np.float32), *a[3:]),
        lambda cupy, a: (*a[:2], cupy.zeros((1, 6), np.float64), *a[3:]),
        lambda cupy, a: (*a[:2], cupy.asarray(np.zeros((6, 2), np.float32).T), *a[3:]),
        lambda cupy, a: (cupy.zeros((1, 21), np.uint32), *a[1:]),
    ],
    ids=["too few", "Python int", "narrow int", "host array", "doubles", "strided", "odd rows"],
)
def test_the_stand_in_refuses_what_the_kernel_would_misread(host_gpu, spoil):
    cupy = host_gpu()
    cast = cupy.RawModule(tracer.KERNEL_PATH.read_text(), tracer.COMPILE_OPTIONS).get_function(
        "cast_rays"
    )
    arrays = ((1, 20), np.uint32), ((1, 4), np.float32), ((1, 6), np.float32), (1, np.int32)
    arguments = (*(cupy.zeros(*each) for each in arrays), np.int64(0), np.int64(0))
    cast((1,), (32,), arguments)
    with pytest.raises(TypeError):
        cast((1,), (32,), spoil(cupy, arguments))


def test_the_scene_is_uploaded_once(host_gpu):
    cupy = host_gpu()
    scene = vf.load_scene("nozzle")
    vf.view_factors(scene, tol=1e-3, backend="cuda")
    assert len(cupy.launches) > 5
    tree = compact_tree.compact_tree(prepare(scene, scene.patches("surface")))
    assert [cupy.uploads.count(part.nbytes) for part in tree] == [1, 1]


def test_launches_shrink_to_suit_a_slow_gpu(host_gpu, monkeypatch):
    cupy, rays_per_second = host_gpu(), 1e5
    clock = SimpleNamespace(
        perf_counter=lambda: sum(rays for _, rays in cupy.launches) / rays_per_second
    )
    monkeypatch.setattr(tracer, "time", clock)
    vf.view_factors(box(), rays=2**15, backend="cuda")
    assert max(rays for _, rays in cupy.launches[-30:]) / rays_per_second <= 0.1


def test_face_level_tallies_fit_a_small_gpu(host_gpu):
    cupy = host_gpu(free_bytes=4 << 20)
    vf.view_factors(room(14), rays=1024, patches="face", backend="cuda")
    assert cupy.largest_allocation <= 1 << 20


def test_all_gpus_share_the_work_or_only_the_chosen(host_gpu):
    cupy = host_gpu(devices=3, free_bytes=4 << 20)
    every = vf.view_factors(box(), rays=2**16)
    assert {device for device, _ in cupy.launches[-10:]} == {0, 1, 2}
    cupy.launches.clear()
    assert same_counts(every, vf.view_factors(box(), rays=2**16, gpus=[2]))
    assert {device for device, _ in cupy.launches} == {2}
    with pytest.raises(vf.BackendError, match="numbered 0 to 2"):
        vf.view_factors(box(), gpus=[3])


def without_cupy(monkeypatch, _):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(gpus, "_driver_version", lambda: 13010)


def failing_launches(_, host_gpu):
    def fail():
        raise CUDARuntimeError("cudaErrorLaunchFailure")

    host_gpu().before_launch = fail


@pytest.mark.parametrize(
    ("arrange", "reason"),
    [
        (lambda _, host_gpu: host_gpu(driver=0), "no NVIDIA driver"),
        (lambda _, host_gpu: host_gpu(devices=0), "shows no GPU"),
        (without_cupy, 'pip install "cupy-cuda13x'),
        (
            lambda _, host_gpu: host_gpu(edit_source=lambda code: code.replace("0.785398", "0.78")),
            "differ from the CPU",
        ),
        (lambda _, host_gpu: host_gpu(edit_source=lambda code: code + "?"), "self-check failed"),
        (failing_launches, "cudaErrorLaunchFailure"),
    ],
    ids=["no driver", "no device", "no CuPy", "wrong answers", "no compiler", "launch fails"],
)
def test_auto_says_why_it_takes_the_cpu_and_cuda_never_does(
    cli, monkeypatch, host_gpu, arrange, reason
):
    arrange(monkeypatch, host_gpu)
    fallen_back = cli("run", "shapiro", "--rays", 64)
    assert reason in fallen_back.stderr
    assert "CPU thread" in fallen_back.stdout
    assert reason in cli("run", "shapiro", "--backend", "cuda", code=2).stderr
    listing = cli("devices").stdout
    assert reason in listing
    assert "auto takes: cpu" in listing


def test_auto_takes_a_gpu_that_passes_the_self_check(cli, host_gpu):
    host_gpu()
    assert "Host build 0" in cli("run", "shapiro", "--rays", 64).stdout
    assert "auto takes: cuda" in cli("devices").stdout
