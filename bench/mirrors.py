"""What mirrors cost: to a scene without them, and for a bounce."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import raytrace_vf as vf
from bench import peers
from bench.measuring import alternating, median_ratio, print_table, require
from raytrace_vf.geometry.curvature import true_normals
from raytrace_vf.tracing.cpu.tracer import CpuTracer
from raytrace_vf.tracing.prepared import prepare
from raytrace_vf.tracing.work import WorkUnit, is_back


def _bounce_rows():
    """In a closed scene whose surfaces all mirror the share s, a ray has 1 / (1 - s) segments."""
    for name in ("payload", "nozzle"):
        diffuse = vf.load_scene(name)
        patches = np.arange(len(diffuse.names), dtype=np.int32)
        unit = WorkUnit(0, patches, 32, 0, 128, False)
        for share in (0.5, 0.9):
            surfaces = tuple(replace(x, emissivity=None, specular=share) for x in diffuse.surfaces)
            shiny = replace(diffuse, surfaces=surfaces)
            shiny = replace(shiny, corner_normals=true_normals(shiny))
            tracers = [
                CpuTracer(prepare(x.geometry, x.patches("surface"))) for x in (shiny, diffuse)
            ]
            ends = tracers[0].hits(unit)
            require((~is_back(ends)).mean() > 0.9999, f"the mirrored {name} leaks")
            long, short = alternating(*(partial(x.count, unit) for x in tracers), rounds=31)
            yield name, share, median_ratio(long, short), median_ratio(long * (1 - share), short)


def main():
    vf.view_factors(vf.load_scene("satellite"), rays=64)  # to compile
    with tempfile.TemporaryDirectory() as folder:
        headings = ["Diffuse, with the same counts", "Time over that of a tracer without mirrors"]
        peer = peers.unpacked(peers.commit_before("tracing/optics.py"), Path(folder))
        print_table(headings, peers.unchanged_rows(peer, Path(folder)))
        print_table(
            ["Scene", "`specular`", "A ray over a diffuse one", "A segment"], _bounce_rows()
        )
