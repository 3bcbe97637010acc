"""An OpenFOAM case: the boundary faces of its mesh, in the order of the viewFactor model."""

import gzip
import itertools
import re
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.polygons import mesh_from_polygons
from raytrace_vf.geometry.scene import Scene, Surface
from raytrace_vf.readers.assembling.parts import scene_from_parts
from raytrace_vf.readers.parsing.reading import Reading
from raytrace_vf.readers.parsing.text import decode, located, number, read_bytes, whole_number

_GROUP = "viewFactorWall"
# These stand for geometry that is not in the mesh.
_UNSUPPORTED = re.compile("empty|wedge|symmetry|cyclic|processor|nonConformal")
_COMMENT = re.compile(r"/\*.*?\*/|//[^\n]*", re.DOTALL)
_HEADER = re.compile(r"\s*FoamFile\s*\{(.*?)\}", re.DOTALL)
_INNERMOST_LIST = re.compile(r"\(([^()]*)\)")


@dataclass(frozen=True)
class _Patch:
    name: str
    groups: list[str]
    start: int
    count: int


def mesh_folder(path: Path) -> Path | None:
    """The polyMesh of a case, or of one region's folder."""
    candidates = path / "constant" / "polyMesh", path / "polyMesh", path.resolve()
    return next((each for each in candidates if each.name == "polyMesh" and each.is_dir()), None)


def read(reading: Reading) -> Scene:
    folder, reading.metres = mesh_folder(reading.path), 1.0
    if folder is None:
        raise InputError(
            "this folder has no constant/polyMesh. Name an OpenFOAM case that is meshed and "
            "reconstructed, one region's constant/REGION, or a file."
        )
    with located("boundary"):
        patches = [
            _patch(name, entries)
            for name, entries in _dictionaries(_body(folder / "boundary")).items()
        ]
    radiating = _radiating(patches, folder)
    with located("points"):
        points = _points(_body(folder / "points"))
    with located("faces"):
        faces = _faces(_body(folder / "faces"))
        if any(
            min(patch.start, patch.count) < 0 or patch.start + patch.count > len(faces)
            for patch in patches
        ):
            raise InputError(
                "the boundary file names faces that are not here. Mesh the case again."
            )
        ordered = radiating + [patch for patch in patches if patch not in radiating]
        # Stored faces point out of the fluid.
        loops = [
            list(map(whole_number, face.split()))[::-1]
            for each in ordered
            for face in faces[each.start : each.start + each.count]
        ]
        mesh = mesh_from_polygons(points, loops)
    reading.count("boundary face", mesh.face_count)
    reading.pass_over("faces between cells", number=len(faces) - mesh.face_count)
    emissivities = _emissivities(folder.parent / "boundaryRadiationProperties", patches)
    surfaces = [
        Surface(patch.name, emissivities.get(patch.name), patch not in radiating)
        for patch in ordered
    ]
    scene = scene_from_parts(
        mesh, np.repeat(np.arange(len(ordered)), [patch.count for patch in ordered]), surfaces
    )
    return replace(
        scene,
        closed=True,
        model={"solver": "openfoam", "patch_sizes": [patch.count for patch in patches]},
    )


def smoothing_is_off(constant: Path) -> bool:
    """Whether the case says that the solver is to leave the factors as they are."""
    path = constant / "radiationProperties"
    with located(path):
        text = _body(path) if _existing(path) else ""
    return _entry(text, "smoothing") in ("false", "off", "no")


def _existing(path: Path) -> Path | None:
    return next(
        (each for each in (path, path.with_name(f"{path.name}.gz")) if each.is_file()), None
    )


def _body(path: Path) -> str:
    """A file's text, less its header and comments."""
    data = read_bytes(_existing(path) or path)
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error):
        raise InputError("the gzip file is truncated or damaged. Write the mesh again.") from None
    if path.name in ("points", "faces") and re.search(rb"format\s+binary", data[:2000]):
        raise InputError(
            "binary meshes are not supported. Set `writeFormat ascii;` and run foamFormatConvert."
        )
    text = _COMMENT.sub(" ", decode(data, path.name).content)
    header = _HEADER.match(text)
    return text[header.end() :] if header else text


def _dictionaries(text: str) -> dict[str, str]:
    """The text inside each outermost ``name { ... }``."""
    found, depth, start, name = {}, 0, 0, ""
    for brace in re.finditer("[{}]", text):
        if brace[0] == "{" and depth == 0:
            word = re.search(
                r'("[^"]*"|[^\s;(){}]+)\s*$', text[max(start, brace.start() - 1000) : brace.start()]
            )
            name, start = word[1] if word else "", brace.end()
        depth += 1 if brace[0] == "{" else -1
        if depth == 0:
            found[name], start = text[start : brace.start()], brace.end()
    if depth:
        raise InputError(
            "its braces do not pair up. The file is truncated or damaged; write it again."
        )
    return found


def _entry(entries: str, key: str) -> str:
    match = re.search(rf"\b{key}\s+([^;]*);", entries)
    return match[1].strip() if match else ""


def _patch(name: str, entries: str) -> _Patch:
    with located(f"patch '{name}'"):
        kind, count = _entry(entries, "type"), whole_number(_entry(entries, "nFaces"))
        if count and _UNSUPPORTED.match(kind):
            raise InputError(
                f"the type '{kind}' is not supported. Mesh the whole enclosure in three dimensions."
            )
        groups = re.findall(r"[A-Za-z_][\w.-]*", _entry(entries, "inGroups").rpartition("(")[2])
        return _Patch(name, groups, whole_number(_entry(entries, "startFace")), count)


def _settings_of(patch: _Patch, dictionaries: dict[str, str]) -> str:
    """By name, else by group, else by the last pattern that matches."""
    patterns = [
        key
        for key in reversed(dictionaries)
        if key.startswith('"') and _matches(key.strip('"'), patch.name)
    ]
    return next(
        (
            dictionaries[key]
            for key in (patch.name, *patch.groups, *patterns)
            if key in dictionaries
        ),
        "",
    )


def _matches(pattern: str, name: str) -> bool:
    try:
        return bool(re.fullmatch(pattern, name))
    except re.error:
        raise InputError(
            f'the pattern "{pattern}" is not understood. Name the patches instead.'
        ) from None


def _radiating(patches: list[_Patch], folder: Path) -> list[_Patch]:
    """openfoam.com chooses by group, and openfoam.org by the conditions of the field qr."""
    chosen = sorted(
        (each for each in patches if _GROUP in (each.name, *each.groups)),
        key=lambda each: each.name != _GROUP,
    )
    constant = folder.resolve().parent
    field = (
        constant.parent / "0" / "qr"
        if constant.name == "constant"
        else constant.parent.parent / "0" / constant.name / "qr"
    )
    if not chosen and _existing(field):
        with located("qr"):
            conditions = _dictionaries(_dictionaries(_body(field)).get("boundaryField", ""))
        fixed = ("greyDiffusiveRadiationViewFactor", "fixedValue")
        chosen = [
            patch for patch in patches if _entry(_settings_of(patch, conditions), "type") in fixed
        ]
    if not any(patch.count for patch in chosen):
        raise InputError(
            f"no patch radiates. Add `inGroups (wall {_GROUP});` to the walls in "
            "polyMesh/boundary; for openfoam.org, give them greyDiffusiveRadiationViewFactor in "
            "0/qr."
        )
    return chosen


def _emissivities(path: Path, patches: list[_Patch]) -> dict[str, float]:
    """Those that are given as plain numbers."""
    with located(path.name):
        settings = _dictionaries(_body(path)) if _existing(path) else {}
    given = {patch.name: _entry(_settings_of(patch, settings), "emissivity") for patch in patches}
    return {
        name: float(text) for name, text in given.items() if re.fullmatch(r"1\.?0*|0?\.\d+|0", text)
    }


def _lists(text: str) -> list[str]:
    """The inner lists of a list, whose length must be the stated one."""
    stated, _, rest = text.partition("(")
    items = _INNERMOST_LIST.findall(rest)
    if len(items) != whole_number(stated.strip()):
        raise InputError(
            f"it should list {stated.strip()} items, and has {len(items)}. Write the mesh again."
        )
    return items


def _points(text: str) -> np.ndarray:
    items = _lists(text)
    coordinates = np.array([number(word) for item in items for word in item.split()])
    if len(coordinates) != 3 * len(items):
        raise InputError("a point does not have three coordinates. Write the mesh again.")
    return coordinates.reshape(-1, 3)


def _faces(text: str) -> list[str]:
    if re.match(r"\s*\d+\s*\(\s*0\s+\d", text) and len(parts := _INNERMOST_LIST.findall(text)) == 2:
        # The compact form: where each face starts, then all their points.
        starts, labels = list(map(whole_number, parts[0].split())), parts[1].split()
        return [" ".join(labels[start:end]) for start, end in itertools.pairwise(starts)]
    return _lists(text)
