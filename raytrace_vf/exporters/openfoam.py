"""The files of OpenFOAM's viewFactor model, for a serial case of either fork."""

import itertools
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.exporters.request import Request
from raytrace_vf.files import replacing
from raytrace_vf.readers.mesh_file import read_mesh_file
from raytrace_vf.readers.parsing.reading import Reading
from raytrace_vf.readers.solvers.openfoam import mesh_folder, smoothing_is_off

_HEADER = """// Written by raytrace-vf.
// List i of F holds the view factors from face i to the faces in list i of globalFaceFaces.
FoamFile
{{
    version 2.0;
    format ascii;
    class {kind};
    object {name};
}}
"""


def write_openfoam(request: Request) -> None:
    request.require_model("openfoam", "the case folder")
    result, folder = request.result, _constant_folder(request)
    request.note_self_view("openfoam.com drops that self-view energy from v2206 on.")
    if result.blocked.max() > 1e-6:
        request.notes.append(
            f"{result.blocked.max():.2%} of the radiation from "
            f"'{result.names[result.blocked.argmax()]}' ends on patches outside the model, which "
            "OpenFOAM takes as black at 0 K. Add them to viewFactorWall if that is not meant."
        )
    if not smoothing_is_off(folder):
        request.notes.append(
            "Set `smoothing false;` in radiationProperties: smoothing spoils reciprocity."
        )
    factors, count = result.factors, len(result.names)
    rows = [slice(start, end) for start, end in itertools.pairwise(factors.indptr)]
    sizes = result.scene.model["patch_sizes"]
    identity = "".join(_lists([np.arange(count)], 1))
    files: dict[str, tuple[str, Iterable[str]]] = {
        "F": ("scalarListList", _lists((factors.data[row] for row in rows), count)),
        "globalFaceFaces": ("labelListList", _lists((factors.indices[row] for row in rows), count)),
        "finalAgglom": ("labelListList", _lists(map(np.arange, sizes), len(sizes))),
        "mapDist": ("mapDistribute", [f"{count}\n{identity}{identity}0 0\n0()\n0()\n"]),
        "subMap": ("labelListList", [identity]),
        "constructMap": ("labelListList", [identity]),
        "constructMapDim": ("labelList", [f"1({count})\n"]),
    }
    # No file is replaced until all are written.
    with ExitStack() as stack:
        for name, (kind, body) in files.items():
            with stack.enter_context(replacing(folder / name)).open("w", encoding="ascii") as file:
                file.write(_HEADER.format(kind=kind, name=name))
                file.writelines(body)


def _constant_folder(request: Request) -> Path:
    path, scene = request.path, request.result.scene
    if mesh := mesh_folder(path):
        current = read_mesh_file(Reading(path))
        if not current.same_shape(scene) or current.model != scene.model:
            raise InputError(
                f"the result did not come from the mesh that is now in {path}. Use `raytrace-vf "
                "run` on it again."
            )
        return mesh.parent
    folder = path if path.name == "constant" else path / "constant"
    try:
        path.mkdir(exist_ok=True)
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write there ({error.strerror}). Name the case folder."
        ) from None
    return folder


def _lists(rows: Iterable[np.ndarray], count: int) -> Iterable[str]:
    yield f"{count}\n(\n"
    yield from (f"{len(row)}({' '.join(map(repr, row.tolist()))})\n" for row in rows)
    yield ")\n"
