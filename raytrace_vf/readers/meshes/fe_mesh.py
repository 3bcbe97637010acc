"""Gmsh, VTK and Nastran meshes through meshio."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.scene import Scene
from raytrace_vf.readers.assembling.cells import CORNERS, Cells, scene_from_cells
from raytrace_vf.readers.parsing.text import decode, library_parsing, read_bytes, read_text

FORMATS = {
    ".msh": "gmsh",
    ".vtk": "vtk",
    ".vtu": "vtu",
    ".bdf": "nastran",
    ".nas": "nastran",
    ".fem": "nastran",
}
# Cell fields that say which part a cell is in, and the word for a part without a name.
_PART_FIELDS = {
    "gmsh:physical": "group",
    "nastran:ref": "property",
    "CellEntityIds": "group",
    "surface": "surface",
    "region": "region",
    "MaterialIDs": "material",
}
_BINARY_HEADER = re.compile(rb"\$MeshFormat\s+\S+ 1 |\nBINARY", re.IGNORECASE)


def read_fe_mesh(path: Path) -> Scene:
    import meshio

    kind = FORMATS[path.suffix.lower()]
    with library_parsing(kind), tempfile.TemporaryDirectory() as folder:
        source: Any = (
            _nastran_deck(path) if kind == "nastran" else _decoded(path, kind, Path(folder))
        )
        with contextlib.redirect_stderr(io.StringIO()) as complaints:
            mesh = getattr(meshio, kind).read(source)
        if "cannot handle" in complaints.getvalue():
            raise InputError(
                "it has kinds of cell that cannot be read. Convert them to linear or quadratic "
                "cells."
            )
        points = np.pad(np.asarray(mesh.points, float), ((0, 0), (0, 3 - mesh.points.shape[1])))
        return scene_from_cells(points, *_blocks(mesh, path.stem))


def _decoded(path: Path, kind: str, folder: Path) -> Path:
    """A text mesh as plain UTF-8, which is all that meshio reads. A binary one stays as it is."""
    data = read_bytes(path)
    if kind != "vtu" and not _BINARY_HEADER.search(data[:400]):
        data = decode(data, path.name).content.encode()
        path = folder / "mesh"
        path.write_bytes(data)
    if kind == "gmsh" and b"$EndElements" not in data:
        raise InputError(
            "there is no $EndElements. It is truncated, or not a Gmsh mesh; export it again."
        )
    return path


def _nastran_deck(path: Path) -> io.StringIO:
    """The bulk data, less what meshio would misread without a word."""
    text = read_text(path)
    for line_number, line in text.lines():
        card = line.upper()
        width = 16 if card.startswith("GRID*") else 8
        system = ([*card.split(","), "", ""])[2] if "," in card else card[8 + width : 8 + 2 * width]
        if card.startswith("GRID") and system.strip(" 0"):
            raise InputError(
                f"line {line_number}: local coordinate systems are not supported. Export in the "
                "basic system."
            )
        if card.startswith("INCLUDE"):
            raise InputError(f"line {line_number}: INCLUDE is not supported. Export one flat file.")
    if "ENDDATA" not in text.content:
        raise InputError(
            "there is no ENDDATA. It is truncated, or not a Nastran deck; export it again."
        )
    return io.StringIO(
        text.content if "BEGIN BULK" in text.content else f"BEGIN BULK\n{text.content}"
    )


def _blocks(mesh: Any, default_name: str) -> tuple[list[Cells], list[str]]:
    field = next((key for key in _PART_FIELDS if key in mesh.cell_data), None)
    group_names = {
        (int(value[1]), int(value[0])): name
        for name, value in mesh.field_data.items()
        if field == "gmsh:physical"
    }
    parts: dict[tuple[int, int], int] = {}
    blocks = []
    for index, block in enumerate(mesh.cells):
        kind = block.type.rstrip("0123456789")
        if block.dim < 2 or not len(block):
            continue
        if kind not in (*CORNERS, "polygon"):
            raise InputError(
                f"cells of the kind '{block.type}' are not supported. Export the mesh's surface "
                "instead."
            )
        tags = (
            np.ravel(mesh.cell_data[field][index]).astype(int)
            if field
            else np.zeros(len(block), int)
        )
        numbers = [parts.setdefault((block.dim, tag), len(parts)) for tag in tags.tolist()]
        blocks.append(Cells(kind, np.asarray(block.data, np.int64), np.array(numbers)))
    names = [
        group_names.get(key)
        or (f"{_PART_FIELDS[field]}_{key[1]}" if field and len(parts) > 1 else default_name)
        for key in parts
    ]
    return blocks, names
