"""Other view factor programs, on the same meshes and all cores."""

import json
import os
import subprocess
import tempfile
import venv
from pathlib import Path

import numpy as np

import raytrace_vf as vf
from bench.measuring import print_table, require, timed
from raytrace_vf.readers.scenes.scene_file import scene_from_tables
from tests.support import references

_ENVIRONMENT = Path(
    os.environ.get("RAYTRACE_VF_RIVALS", Path(__file__).parents[1] / ".venv-rivals")
)


def _run_rival(name, scene, metres_per_unit=1.0):
    python = _ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not _ENVIRONMENT.exists():
        venv.create(_ENVIRONMENT, with_pip=True)
    subprocess.run(
        [python, "-m", "pip", "install", "-q", "raystrack==2.0.*", "pyviewfactor==1.1.*"],
        check=True,
        capture_output=True,
    )
    with tempfile.TemporaryDirectory() as folder:
        mesh = Path(folder, "mesh.npz")
        np.savez(
            mesh,
            triangles=scene.triangles / metres_per_unit,
            patches=scene.patches("surface").of_triangle,
        )
        done = subprocess.run(
            [python, Path(__file__).with_name("rival_runs.py"), name, mesh],
            check=True,
            stdout=subprocess.PIPE,
        )
    return json.loads(done.stdout.splitlines()[-1])


def _our_runs(scene):
    """The median seconds to a standard error of 1e-4 over several seeds, and the results."""
    vf.view_factors(scene, rays=32, backend="cpu")
    seconds, results = zip(
        *(timed(vf.view_factors, scene, tol=1e-4, backend="cpu", seed=seed) for seed in range(7)),
        strict=True,
    )
    return np.median(seconds), results


def _payload():
    scene = vf.load_scene("payload")
    # raystrack sets its ray counts by area; in inches its defaults suit this scene.
    rival = _run_rival("raystrack", scene, 0.0254)
    seconds, results = _our_runs(scene)
    errors = [
        np.abs(factors - references.PAYLOAD).max()
        for factors in (results[0].factors.toarray(), np.array(rival["factors"]))
    ]
    require(max(errors) < 1e-3, f"the payload's errors are {errors}")
    # For rays a second, each surface emits as many as it did for the rival.
    rows = [
        vf.view_factors(scene, rays=rays, rows=[row], backend="cpu")
        for row, rays in enumerate(rival["rays"])
    ]
    speed = sum(run.rays.sum() for run in rows) / sum(run.seconds["trace"] for run in rows) / 1e6
    rival_speed = sum(rival["rays"]) / rival["seconds"] / 1e6
    print_table(
        ["Payload", "raytrace-vf", f"raystrack {rival['version']}", "Ratio"],
        [
            [
                "Million rays a second",
                f"{speed:.2f}",
                f"{rival_speed:.2f}",
                f"{speed / rival_speed:.1f}",
            ],
            [
                "Seconds to a standard error of 1e-4",
                f"{seconds:.2f}",
                f"{rival['seconds']:.1f}",
                f"{rival['seconds'] / seconds:.0f}",
            ],
            [
                "Million rays for that",
                f"{np.median([run.rays.sum() for run in results]) / 1e6:.1f}",
                f"{sum(rival['rays']) / 1e6:.1f}",
                "",
            ],
            ["Largest true error", *(f"{error:.1e}" for error in errors), ""],
        ],
    )


def _shapiro():
    plate = {"shape": "rectangle", "size": [1, 1], "divisions": [20, 20]}
    blocker = {
        "name": "blocker",
        "shape": "rectangle",
        "size": [0.5, 0.5],
        "position": [0, 0, 0.75],
        "two_sided": True,
    }
    surfaces = [
        {"name": "bottom", **plate},
        {"name": "top", "position": [0, 0, 1], "flip": True, **plate},
        blocker,
    ]
    scene = scene_from_tables({"version": 1, "surface": surfaces}, "shapiro")
    rival = _run_rival("pyviewfactor", scene)
    seconds, results = _our_runs(scene)
    errors = [
        abs(factor - references.SHAPIRO) for factor in (results[0][0, 1], rival["factors"][0][1])
    ]
    require(errors[0] < 5e-4 and errors[1] < 0.02, f"Shapiro's errors are {errors}")
    print_table(
        [
            "Shapiro's case, plates of 20 x 20 quads",
            "raytrace-vf",
            f"pyviewfactor {rival['version']}",
            "Ratio",
        ],
        [
            [
                "Seconds",
                f"{seconds:.2f}",
                f"{rival['seconds']:.2f}",
                f"{rival['seconds'] / seconds:.1f}",
            ],
            ["True error of the shadowed factor", *(f"{error:.1e}" for error in errors), ""],
        ],
    )


def main():
    _payload()
    _shapiro()
