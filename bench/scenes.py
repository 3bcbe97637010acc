"""The benchmark's scenes. The public ones need RAYTRACE_VF_DATA."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

import raytrace_vf as vf
from raytrace_vf.readers.scene_file import scene_from_tables

DATA = Path(os.environ["RAYTRACE_VF_DATA"]) if os.environ.get("RAYTRACE_VF_DATA") else None


def clutter(spheres=160, subdivisions=3):
    """Balls of 1,280 triangles each, scattered in a closed box without touching."""
    import trimesh

    random, side = np.random.default_rng(0), int(np.ceil(spheres ** (1 / 3)))
    cells = random.permutation(list(np.ndindex(side, side, side)))[:spheres]
    centres = (cells + random.uniform(0.3, 0.7, cells.shape)) / side - 0.5
    ball, box = trimesh.creation.icosphere(subdivisions, 0.28 / side), trimesh.creation.box()
    meshes = {f"ball_{k}": (ball.vertices + centre, ball.faces) for k, centre in enumerate(centres)}
    return vf.Scene.from_meshes({"box": (box.vertices, box.faces[:, ::-1]), **meshes}, closed=True)


def hall(faces):
    """A closed hall with a block in it, in about this many quads. No ray escapes the matrix."""
    count = round(np.sqrt(faces / 7.5))
    walls = {
        "name": "hall",
        "shape": "box",
        "size": [4, 3, 2],
        "divisions": [count] * 3,
        "flip": True,
        "split": True,
    }
    block = {"name": "block", "shape": "box", "size": [1, 1, 1], "divisions": [count // 2] * 3}
    return scene_from_tables({"version": 1, "closed": True, "surface": [walls, block]}, "hall")


def town():
    return vf.load_scene(DATA / "urban" / "geom.949.STL")


SCENES = {
    "payload": lambda: vf.load_scene("payload"),
    "nozzle": lambda: vf.load_scene("nozzle"),
    "clutter": clutter,
}
if DATA:
    SCENES |= {
        "CAD part": lambda: replace(
            vf.load_scene(DATA / "cad" / "ADIS16480.STL").flipped(), closed=True
        ),
        "orbiter": lambda: vf.load_scene(*sorted((DATA / "lro").glob("*.obj"))),
        "town": town,
    }
