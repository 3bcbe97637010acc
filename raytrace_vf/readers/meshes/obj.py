"""Wavefront OBJ. Each object or group is a surface, and a polygon stays one face.

trimesh's reader is not used here, because it cuts polygons up and reorders faces.
"""

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.polygons import mesh_from_loops
from raytrace_vf.geometry.scene import Scene
from raytrace_vf.readers.assembling.parts import scene_from_parts
from raytrace_vf.readers.parsing.text import Text, numbers, read_text, whole_number

_IGNORED = {
    *(
        "vt",
        "vn",
        "vp",
        "s",
        "l",
        "p",
        "mg",
        "mtllib",
        "usemtl",
        "maplib",
        "usemap",
        "bevel",
        "lod",
    ),
    *(
        "c_interp",
        "d_interp",
        "shadow_obj",
        "trace_obj",
        "cstype",
        "deg",
        "curv",
        "curv2",
        "parm",
        "end",
    ),
}
_COMMENT = re.compile(r"(^|\s)#.*")


def read_obj(path: Path) -> Scene:
    text = read_text(path)
    coordinates, indices, sizes, face_parts, face_lines = (
        array("d"),
        array("q"),
        array("q"),
        array("q"),
        array("q"),
    )
    objects, group = [""], ""
    parts: dict[tuple[int, str], int] = {}
    for line_number, (keyword, *words) in _statements(text):
        try:
            if keyword == "v":
                coordinates.extend(numbers(words, 3))
            elif keyword == "f":
                indices.extend(_vertex_index(word, len(coordinates) // 3) for word in words)
                if len(words) < 3:
                    raise InputError(
                        "a face needs three vertices. Complete the line, or delete it."
                    )
                sizes.append(len(words))
                face_lines.append(line_number)
                face_parts.append(parts.setdefault((len(objects) - 1, group), len(parts)))
            elif keyword == "o":
                objects.append(" ".join(words))
                group = ""
            elif keyword == "g":
                group = " ".join(words)
            elif keyword == "surf":
                raise InputError("free-form surfaces are not supported. Export polygons instead.")
            elif keyword not in _IGNORED:
                raise InputError(
                    f"'{keyword[:30]}' is not an OBJ statement. Correct it, or check the file's "
                    "extension."
                )
        except InputError as error:
            raise InputError(f"line {line_number}: {error}") from None
    vertices, loops = np.reshape(coordinates, (-1, 3)), np.asarray(indices)
    if (loops >= len(vertices)).any():
        place = (loops >= len(vertices)).argmax()
        raise InputError(
            f"line {face_lines[np.searchsorted(np.cumsum(sizes), place, 'right')]}: vertex "
            f"{loops[place] + 1} is out of range, as the file has {len(vertices)}. Correct the "
            "index."
        )
    uses = Counter(group for _, group in parts)
    names = [
        f"{objects[owner]}/{group}"
        if group and objects[owner] and uses[group] > 1
        else group or objects[owner] or path.stem
        for owner, group in parts
    ]
    return scene_from_parts(
        mesh_from_loops(vertices, loops, np.asarray(sizes)),
        np.asarray(face_parts),
        names,
        text.notes,
    )


def _statements(text: Text) -> Iterator[tuple[int, list[str]]]:
    carried = ""
    for line_number, line in text.lines():
        line = carried + (_COMMENT.sub("", line) if "#" in line else line).rstrip()
        carried = line[:-1] + " " if line.endswith("\\") else ""
        if not carried and (words := line.split()):
            words[0] = words[0].lower()
            yield line_number, words


def _vertex_index(word: str, vertices_so_far: int) -> int:
    index = whole_number(word.partition("/")[0])
    if index == 0 or index < -vertices_so_far:
        raise InputError(
            f"vertex {index} is out of range, as {vertices_so_far} come before it, numbered from "
            "1. Correct the index."
        )
    return index - 1 if index > 0 else vertices_so_far + index
