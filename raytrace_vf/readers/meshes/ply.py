"""PLY, as one surface whose polygons stay faces."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.polygons import mesh_from_polygons
from raytrace_vf.geometry.scene import Scene
from raytrace_vf.readers.assembling.parts import scene_from_parts
from raytrace_vf.readers.parsing.text import decode, library_parsing, read_bytes


def read_ply(path: Path) -> Scene:
    data = read_bytes(path)
    binary = b"format binary" in data[:200]
    with library_parsing("PLY"):
        if not binary:
            data = decode(data, path.name).content.encode("ascii", "replace")
        try:
            vertices, polygons = _through_trimesh(data)
        except InputError:
            raise
        except ValueError:
            if not binary:
                raise
            vertices, polygons = _through_meshio(data)  # trimesh cannot mix polygon sizes
        mesh = mesh_from_polygons(np.asarray(vertices, float), polygons)
    return scene_from_parts(mesh, np.zeros(mesh.face_count, int), [path.stem])


def _through_trimesh(data: bytes) -> tuple[np.ndarray, Any]:
    from trimesh.exchange.ply import load_ply

    loaded = load_ply(io.BytesIO(data), fix_texture=False, skip_materials=True)
    # The loaded faces are cut into triangles and reordered; the raw ones are as in the file.
    elements = loaded["metadata"]["_ply_raw"]
    if not elements.get("face", {}).get("length"):
        raise InputError("there are no faces. Supply a mesh, not a cloud of points.")
    faces = elements["face"]
    polygons = faces["data"][
        next(key for key in faces["properties"] if key.startswith("vertex_ind"))
    ]
    if polygons.dtype.names:
        if (polygons["f0"] != polygons["f0"][0]).any():
            raise ValueError("polygons of several sizes")
        polygons = polygons["f1"]
    if len(polygons) != faces["length"] or len(loaded["vertices"]) != elements["vertex"]["length"]:
        raise InputError("it holds less than its header says. It is truncated; export it again.")
    return loaded["vertices"], polygons


def _through_meshio(data: bytes) -> tuple[np.ndarray, Any]:
    import meshio

    mesh = meshio.ply.read(io.BytesIO(data))
    return mesh.points, [polygon for block in mesh.cells for polygon in block.data]
