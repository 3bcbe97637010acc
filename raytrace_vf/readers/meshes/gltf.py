"""glTF and GLB through trimesh. Each node with a mesh is a surface, placed by its transforms."""

import io
import json
import struct
from pathlib import Path
from typing import Any

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.polygons import mesh_from_polygons
from raytrace_vf.geometry.scene import Scene, Surface, join_scenes, single_surface
from raytrace_vf.readers.parsing.text import decode, library_parsing, read_bytes

_COMPRESSION = {"KHR_draco_mesh_compression", "EXT_meshopt_compression"}


def read_gltf(path: Path, default_name: str | None = None) -> Scene:
    import trimesh

    data = read_bytes(path)
    with library_parsing("glTF"):
        if data.startswith(b"glTF"):
            end = 20 + struct.unpack_from("<I", data, 12)[0]
            header, chunks = json.loads(data[20:end]), data[end:]
        else:
            header, chunks = json.loads(decode(data, path.name).content), b""
        if compressed := _COMPRESSION.intersection(header.get("extensionsRequired", ())):
            raise InputError(f"{compressed.pop()} is not supported. Export without compression.")
        names = _number_nodes(header, default_name or path.stem)
        packed = json.dumps(header).encode()
        if chunks:
            packed += b" " * (-len(packed) % 4)
            sizes = struct.pack("<III", 2, 20 + len(packed) + len(chunks), len(packed))
            packed = b"glTF" + sizes + b"JSON" + packed + chunks
        loaded = trimesh.load_scene(
            io.BytesIO(packed),
            "glb" if chunks else "gltf",
            resolver=trimesh.resolvers.FilePathResolver(str(path)),
            process=False,
            merge_primitives=True,
            skip_materials=True,
        )
        parts = []
        for node in sorted(loaded.graph.nodes_geometry, key=_node_number):
            transform, key = loaded.graph[node]
            geometry = loaded.geometry[key]
            if isinstance(geometry, trimesh.Trimesh):
                vertices = np.asarray(geometry.vertices) @ transform[:3, :3].T + transform[:3, 3]
                mesh = mesh_from_polygons(vertices, np.asarray(geometry.faces))
                mirrored = np.linalg.det(transform[:3, :3]) < 0
                parts.append(
                    single_surface(
                        mesh.flipped() if mirrored else mesh, Surface(names[_node_number(node)])
                    )
                )
    return join_scenes(parts)


def _number_nodes(header: dict[str, Any], default_name: str) -> list[str]:
    """Rename nodes by number, as trimesh keeps neither order nor repeats; return their names."""
    nodes = header.get("nodes", [])
    children = [child for node in nodes for child in node.get("children", ())]
    roots = {root for scene in header.get("scenes", ()) for root in scene.get("nodes", ())}
    if len(set(children)) < len(children) or roots.intersection(children):
        raise InputError("its nodes do not form a tree. Export it again.")
    names = []
    for index, node in enumerate(nodes):
        mesh = header["meshes"][node["mesh"]] if "mesh" in node else {}
        if any(primitive.get("mode", 4) > 5 for primitive in mesh.get("primitives", ())):
            raise InputError(
                f"node {index} has a triangle fan, which is not supported. Export triangles."
            )
        names.append(str(node.get("name") or mesh.get("name") or default_name))
        node["name"] = str(index)
    return names


def _node_number(node: Any) -> int:
    return int(str(node).partition("_")[0])
