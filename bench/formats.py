"""A million faces in each format: the whole process that loads them, against a binary STL's."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from bench.measuring import isolated, print_table, require

_CELLS = 708  # squared, and cut in two: 1,002,528 triangles
_ROUNDS = 5
_LOAD = """import sys, raytrace_vf as vf
scene = vf.load_scene(sys.argv[1], units="m")
print(len(scene.face_surfaces), scene.triangles.max())"""


def _terrain():
    x, y = np.indices((_CELLS + 1, _CELLS + 1)) / _CELLS
    points = np.stack([x, y, 0.1 * np.sin(7 * x) * np.cos(5 * y)], axis=-1).reshape(-1, 3)
    grid = np.arange(len(points)).reshape(x.shape)
    quads = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=-1)
    return points, quads[..., [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def _by_trimesh(path, points, triangles, **options):
    import trimesh

    trimesh.Trimesh(points, triangles, process=False).export(path, **options)


def _by_gmsh(path, points, triangles, **options):
    from tests.support.formats.by_gmsh import gmsh_model, save

    with gmsh_model() as gmsh:
        surface = gmsh.model.addDiscreteEntity(2)
        gmsh.model.mesh.addNodes(2, surface, np.arange(len(points)) + 1, points.ravel())
        gmsh.model.mesh.addElementsByType(surface, 2, [], triangles.ravel() + 1)
        gmsh.model.addPhysicalGroup(2, [surface], name="terrain")
        save(gmsh, path, **options)


def _by_vtk(path, points, triangles, calls=()):
    from tests.support.formats.by_vtk import grid_of, save

    save(grid_of(points, [(5, each) for each in triangles.tolist()]), path, *calls)


def _by_lib3mf(path, points, triangles):
    import lib3mf

    from tests.support.formats.by_modellers import mesh_3mf

    wrapper = lib3mf.get_wrapper()
    model = wrapper.CreateModel()
    mesh = mesh_3mf(lib3mf, model, "terrain", points, triangles)
    model.AddBuildItem(mesh, wrapper.GetIdentityTransform())
    model.QueryWriter("3mf").WriteToFile(str(path))


def _by_netcdf(path, points, triangles):
    from tests.support.formats.by_hand import save_exodus

    save_exodus(path, points, [("TRI3", triangles + 1)])


_FILES = {
    "STL, binary": ("stl", _by_trimesh),
    "STL, text": ("stl", _by_gmsh),
    "OBJ": ("obj", _by_trimesh),
    "PLY, binary": ("ply", _by_trimesh),
    "PLY, text": ("ply", partial(_by_trimesh, encoding="ascii")),
    "GLB": ("glb", _by_trimesh),
    "COLLADA": ("dae", _by_trimesh),
    "3MF": ("3mf", _by_lib3mf),
    "Gmsh 4.1, text": ("msh", _by_gmsh),
    "Gmsh 4.1, binary": ("msh", partial(_by_gmsh, Binary=1)),
    "Gmsh 2.2, text": ("msh", partial(_by_gmsh, MshFileVersion=2.2)),
    "Gmsh 2.2, binary": ("msh", partial(_by_gmsh, MshFileVersion=2.2, Binary=1)),
    "VTK, legacy text": ("vtk", _by_vtk),
    "VTU, compressed": ("vtu", _by_vtk),
    "Exodus II": ("e", _by_netcdf),
    "Universal": ("unv", partial(_by_gmsh, SaveGroupsOfElements=1)),
    "Nastran, small field": ("bdf", _by_gmsh),
    "Nastran, free field": ("bdf", partial(_by_gmsh, BdfFieldFormat=0)),
    "Abaqus": ("inp", _by_gmsh),
}


def write(name, folder):
    suffix, writer = _FILES[name]
    writer(path := Path(folder, f"{name}.{suffix}"), *_terrain())
    return path


def _load(path):
    """The seconds and peak GiB of a process that imports the package and loads the file."""
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-c", _LOAD, path], stdout=subprocess.PIPE)
    output, usage = process.stdout.read().split(), os.wait4(process.pid, 0)[2]
    seconds = time.perf_counter() - started
    require(list(map(float, output)) == [2 * _CELLS**2, 1], f"the faces of {path.name}")
    return seconds, usage.ru_maxrss / 2**20


def _row(name, path, peer):
    _load(path)  # compiles, if it must
    (own, memory), (stl, _) = np.array(
        [(_load(path), _load(peer)) for _ in range(_ROUNDS)]
    ).transpose(1, 2, 0)
    size, ratio = path.stat().st_size / 1e6, np.median(own / stl)
    return name, f"{size:.0f}", f"{np.median(own):.2f}", f"{ratio:.1f}", f"{memory.max():.2f}"


def main():
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: isolated(write, name, folder)[0] for name in _FILES}
        print_table(
            ["A million triangles", "MB", "Seconds", "Over binary STL", "Peak GiB"],
            (_row(name, path, paths["STL, binary"]) for name, path in paths.items()),
        )
