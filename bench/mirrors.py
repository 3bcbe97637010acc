"""What mirrors and distant sources cost: to a scene without them, for a bounce, and for a sun."""

import hashlib
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import raytrace_vf as vf
from bench import scenes
from bench.measuring import alternating, median_ratio, print_table, require, timed
from raytrace_vf.geometry.curvature import true_normals
from raytrace_vf.tracing.cpu.tracer import CpuTracer
from raytrace_vf.tracing.prepared import prepare
from raytrace_vf.tracing.work import WorkUnit

_ROOT = Path(__file__).parents[1]
_ROUNDS = 301
# For each line that it reads, it counts a unit and prints the seconds and a digest of the counts.
_WORKER = """
import hashlib, sys, time, numpy as np, raytrace_vf as vf
from raytrace_vf.tracing.cpu.tracer import CpuTracer
from raytrace_vf.tracing.prepared import prepare
from raytrace_vf.tracing.work import WorkUnit
scene = vf.load_scene(sys.argv[1])
tracer = CpuTracer(prepare(scene, scene.patches("surface")))
patches = np.arange(len(scene.names), dtype=np.int32)
count = 1 << (2048 // len(patches)).bit_length()
for line in sys.stdin:
    started = time.perf_counter()
    rows = tracer.count(WorkUnit(0, patches, 32, int(line) * count, count, False))[0].rows
    print(time.perf_counter() - started, hashlib.sha256(rows.dense()).hexdigest(), flush=True)
"""


def _git(*words):
    return subprocess.run(["git", *words], cwd=_ROOT, capture_output=True, check=True).stdout


def _without_mirrors(folder):
    """The last commit whose tracer knew of none."""
    added = _git("log", "--diff-filter=A", "--format=%H", "--", "raytrace_vf/tracing/optics.py")
    archive = _git("archive", f"{added.split()[-1].decode()}^", "raytrace_vf", "scenes", "meshes")
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def _units(source, trees):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    words = [sys.executable, "-c", _WORKER, str(source)]
    workers = [subprocess.Popen(words, cwd=tree, **pipes) for tree in trees]
    seconds = np.zeros((2, _ROUNDS))
    for worker in workers:
        os.sched_setaffinity(worker.pid, {min(os.sched_getaffinity(0))})
    for number in range(_ROUNDS):
        digests = set()
        for which in (number % 2, 1 - number % 2):
            print(number, file=workers[which].stdin, flush=True)
            seconds[which, number], digest = workers[which].stdout.readline().split()
            digests.add(digest)
        require(len(digests) == 1, f"the counts of {source} changed")
    for worker in workers:
        worker.communicate()
    return median_ratio(*seconds[:, 1:])


def _commands(source, trees):
    digests = set()

    def run(tree):
        words = [sys.executable, "-m", "raytrace_vf", "run", str(source), "--json"]
        done = subprocess.run(words, cwd=tree, capture_output=True, check=True)
        digests.add(hashlib.sha256(repr(json.loads(done.stdout)["factors"]).encode()).digest())

    seconds = alternating(*(lambda tree=tree: run(tree) for tree in trees), rounds=101)
    require(len(digests) == 1, f"the factors of {source} changed")
    return median_ratio(*seconds[:, 1:])


def _diffuse_rows(folder):
    trees = _ROOT, _without_mirrors(folder)
    yield "`run payload`, the whole command", _commands("payload", trees)
    half = (_ROOT / "docs" / "symmetry.md").read_text("utf-8").split("```")[1].partition("\n")[2]
    (folder / "channel.toml").write_text(half, "utf-8")
    sources = {"payload": "payload", "nozzle": "nozzle", "clutter": scenes.clutter_file(folder)}
    sources["a symmetric channel"] = folder / "channel.toml"
    for name, source in sources.items():
        yield f"Sampling, tracing and tallying: {name}", _units(source, trees)


def _bounce_rows():
    """In a closed scene whose surfaces all mirror the share s, a ray has 1 / (1 - s) legs."""
    for name in ("payload", "nozzle"):
        diffuse = vf.load_scene(name)
        patches = np.arange(len(diffuse.names), dtype=np.int32)
        unit = WorkUnit(0, patches, 32, 0, 128, False)
        for share in (0.5, 0.9):
            surfaces = tuple(replace(x, emissivity=None, specular=share) for x in diffuse.surfaces)
            shiny = replace(diffuse, surfaces=surfaces)
            shiny = replace(shiny, corner_normals=true_normals(shiny))
            tracers = [CpuTracer(prepare(x, x.patches("surface"))) for x in (shiny, diffuse)]
            ends = tracers[0].hits(unit)
            require((ends % 2 == 0).mean() > 0.9999, f"the mirrored {name} leaks")
            long, short = alternating(*(partial(x.count, unit) for x in tracers), rounds=31)
            yield name, share, median_ratio(long, short), median_ratio(long * (1 - share), short)


def _sun_rows(folder):
    """A summer's day at 50° north, from 5 to 19 h."""
    hours, north, high = np.radians(15 * np.linspace(-7, 7, 57)), *np.radians([50, 23.4])
    level = np.cos(high) * np.cos(hours)
    path = np.column_stack(
        [
            -np.cos(high) * np.sin(hours),
            np.sin(high) * np.cos(north) - level * np.sin(north),
            np.sin(high) * np.sin(north) + level * np.cos(north),
        ]
    )
    town = f"version = 1\n[[surface]]\nfile = '{scenes.DATA / 'urban' / 'geom.949.STL'}'\n"
    sun, first = "[[distant]]\nfile = 'sun.csv'\nhalf_angle = 0.27\n", None
    for count, rows in ((0, path), (1, path[28:29]), (len(path), path)):
        np.savetxt(folder / "sun.csv", rows, delimiter=",", header="x,y,z", comments="")
        (folder / "town.toml").write_text(town + sun * bool(count))
        words = [sys.executable, "-m", "raytrace_vf", "run", str(folder / "town.toml"), "--json"]
        words += ["--patches", "face", "--rays", "256"]
        seconds, done = timed(subprocess.run, words, capture_output=True, check=True)
        found, first = json.loads(done.stdout).get("distant", {}), first or seconds
        require(len(found) == count and all(0 < x["lit"][0] < 1 for x in found.values()), "the sun")
        yield count, f"{seconds:.1f}", f"{seconds / first:.1f}"


def main():
    vf.view_factors(vf.load_scene("satellite"), rays=64)  # to compile
    with tempfile.TemporaryDirectory() as folder:
        headings = ["Diffuse, with the same counts", "Time over that of a tracer without mirrors"]
        print_table(headings, _diffuse_rows(Path(folder)))
        print_table(["Scene", "`specular`", "A ray over a diffuse one", "A leg"], _bounce_rows())
        if scenes.DATA:
            print_table(["Suns over the town", "Seconds", "Over none"], _sun_rows(Path(folder)))
