"""STL, binary or ASCII. Each ``solid`` is a surface; the stored normals are not used."""

from array import array
from pathlib import Path

import numpy as np

from raytrace_vf import limits
from raytrace_vf.errors import InputError
from raytrace_vf.geometry.polygons import Mesh, mesh_from_loops
from raytrace_vf.geometry.scene import Scene
from raytrace_vf.readers.assembling.parts import scene_from_parts
from raytrace_vf.readers.parsing.text import Text, decode, numbers, read_bytes

_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_FILLERS = {"facet", "outer", "endfacet", "color"}


def read_stl(path: Path) -> Scene:
    data = read_bytes(path)
    count = int.from_bytes(data[80:_HEADER_BYTES], "little")
    # Only the size tells: many binary files also begin with "solid".
    if 0 <= len(data) - _HEADER_BYTES - count * _FACET.itemsize < _FACET.itemsize:
        limits.require_triangle_count(count)
        with np.errstate(invalid="ignore"):  # the scene reports a NaN, with its face
            corners = np.frombuffer(data, _FACET, count, _HEADER_BYTES)["corners"].astype(float)
        return scene_from_parts(Mesh(corners, np.arange(count)), np.zeros(count, int), [path.stem])
    try:
        text = decode(data, path.name)
    except InputError:
        raise InputError(
            f"as a binary STL it should hold {count:,} triangles in "
            f"{_HEADER_BYTES + count * _FACET.itemsize:,} bytes, but it has {len(data):,}. "
            "It is truncated, or not an STL; export it again."
        ) from None
    return _read_ascii(text, path.stem)


def _read_ascii(text: Text, default_name: str) -> Scene:
    coordinates, sizes, face_parts = array("d"), array("q"), array("q")
    names: list[str] = []
    corners, in_solid, line_number = 0, False, 0
    try:
        for line_number, line in text.lines():  # noqa: B007 - the message uses it
            words = line.split()
            keyword = words[0].lower() if words else ""
            if keyword == "vertex" and in_solid:
                if len(words) > 4:
                    raise InputError("a vertex has more than three numbers. Correct the line.")
                coordinates.extend(numbers(words[1:], 3))
                corners += 1
            elif not words or (keyword in _FILLERS and in_solid and not corners):
                continue
            elif keyword == "endloop" and corners >= 3:
                sizes.append(corners)
                face_parts.append(len(names) - 1)
                corners = 0
            elif keyword == "solid" and not corners:
                names.append(" ".join(words[1:]) or default_name)
                in_solid = True
            elif keyword in ("endsolid", "end") and not corners:
                in_solid = False
            else:
                expected = (
                    "another vertex"
                    if corners in (1, 2)
                    else "endloop"
                    if corners
                    else "a facet"
                    if in_solid
                    else "solid"
                )
                raise InputError(
                    f"expected {expected}, not '{words[0][:30]}'. Correct the line, or check that "
                    "this is an STL file."
                )
        if in_solid:
            raise InputError("the file ends before `endsolid`. It is truncated; export it again.")
    except InputError as error:
        raise InputError(f"line {line_number}: {error}") from None
    vertices = np.reshape(coordinates, (-1, 3))
    mesh = mesh_from_loops(vertices, np.arange(len(vertices)), np.asarray(sizes))
    return scene_from_parts(mesh, np.asarray(face_parts), names, text.notes)
