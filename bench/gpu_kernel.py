"""What can be measured of the CUDA kernel without a GPU. None of it is a speed."""

import ctypes
import sys
from unittest import mock

import numpy as np

from bench.measuring import print_table, require
from bench.scenes import SCENES
from raytrace_vf.tracing.cpu.tracer import CpuTracer
from raytrace_vf.tracing.cuda.compact_tree import compact_tree
from raytrace_vf.tracing.cuda.tracer import CudaTracer
from raytrace_vf.tracing.prepared import prepare
from raytrace_vf.tracing.work import WorkUnit
from tests.support.host_cupy import HostCupy
from tests.support.nvrtc import ARCHITECTURES, compile_kernel

_STEPS = 256
_WARP = 32
# The host build logs one launch, and a tracer's first holds this many rays.
_LOGGED_RAYS = 1 << 16
_BLOCK_BITS = 18


def _busy_shares(log):
    """The share of a warp's lanes that work, in the node test and in the triangle loop."""
    warps = log.reshape(-1, _WARP, _STEPS).astype(np.int16)
    nodes, triangles = warps > 0, np.maximum(warps - 1, 0)
    return [work.sum() / (_WARP * work.max(axis=1).sum()) for work in (nodes, triangles)]


def _walk(name):
    scene = SCENES[name]()
    patches = scene.patches("surface")
    prepared, random = prepare(scene, patches), np.random.default_rng(0)
    # Whole warps, drawn from units of the size that a GPU gets.
    cpu, warps = CpuTracer(prepared), []
    chosen = random.permutation(len(patches))[:8]
    for patch in chosen:
        unit = WorkUnit(0, np.array([patch], np.int32), 8, 0, 1 << _BLOCK_BITS, False)
        rays = np.column_stack(cpu.rays(unit)).reshape(-1, _WARP, 7)
        warps.append(
            rays[random.choice(len(rays), _LOGGED_RAYS // _WARP // len(chosen), replace=False)]
        )
    rays = np.concatenate(warps).reshape(-1, 7)

    tree, cupy = compact_tree(prepared), HostCupy()
    with mock.patch.dict(sys.modules, cupy=cupy):
        tracer = CudaTracer(prepared, tree, 0)
    log = np.zeros((len(rays), _STEPS), np.uint8)
    cupy.library.log_steps(ctypes.c_void_p(log.ctypes.data), ctypes.c_longlong(_STEPS))
    hits = tracer.cast(rays[:, :3], rays[:, 3:6])
    cupy.library.log_steps(None, ctypes.c_longlong(0))
    require((hits == rays[:, 6]).mean() >= 0.9999, f"{name}: the kernel's hits differ from numba's")

    nodes, triangles = (log > 0).sum() / len(log), (log.sum() - (log > 0).sum()) / len(log)
    shares = (
        " / ".join(f"{share:.0%}" for share in _busy_shares(order))
        for order in (log, random.permutation(log))
    )
    return [
        name,
        f"{tree.nodes.nbytes / len(scene.triangles):.0f}",
        f"{nodes:.1f}",
        f"{triangles:.1f}",
        *shares,
    ]


def main():
    usages = (
        (architecture, compile_kernel(architecture)[1]["trace_unit"])
        for architecture in ARCHITECTURES
    )
    print_table(
        ["NVRTC target", "Registers", "Stack, bytes", "Spilled bytes"],
        ([f"sm_{target}", use["registers"], use["stack"], use["spills"]] for target, use in usages),
    )
    print_table(
        [
            "Scene",
            "Node bytes a triangle",
            "Nodes a ray",
            "Triangles a ray",
            "Lanes busy, nodes / triangles",
            "The same, rays shuffled",
        ],
        map(_walk, SCENES),
    )
