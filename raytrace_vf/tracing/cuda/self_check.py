"""Whether a GPU counts what the CPU counts."""

from dataclasses import replace

import numpy as np

from raytrace_vf.geometry import shapes
from raytrace_vf.geometry.placement import rotation_matrix
from raytrace_vf.geometry.scene import Surface, single_surface
from raytrace_vf.tracing.cpu.tracer import CpuTracer
from raytrace_vf.tracing.cuda.compact_tree import compact_tree
from raytrace_vf.tracing.cuda.tracer import CudaTracer
from raytrace_vf.tracing.prepared import prepare
from raytrace_vf.tracing.work import WorkUnit

LEAST_AGREEMENT = 0.9999


def disagreement(index: int) -> float:
    """The share of the same rays that GPU and CPU count differently, through each kind of tally."""
    room = [side.flipped() for side in shapes.box_sides((3, 4, 5), (4, 4, 4))]
    mesh = shapes.join_meshes([*room, *shapes.box_sides((1, 1, 2)), shapes.rectangle((2, 3))])
    tilt = rotation_matrix((20, 35, 50), None)
    scene = single_surface(mesh._replace(triangles=mesh.triangles @ tilt), Surface("room"))
    patches = scene.patches("face")
    prepared = prepare(scene, patches, np.arange(len(patches), dtype=np.int32) // 16)
    many = WorkUnit(0, np.arange(len(patches), dtype=np.int32), 8, 64, 64, pooled=True)
    gpu, cpu = CudaTracer(prepared, compact_tree(prepared), index), CpuTracer(prepared)
    return max(
        np.abs(ours.rows.dense().astype(int) - theirs.rows.dense()).sum() / 2 / unit.rays
        for unit in (many, replace(many, pooled=False))
        for ours, theirs in zip(gpu.count(unit), cpu.count(unit), strict=True)
    )
