"""STEP, meshed by Open CASCADE through cascadio. The file's own units become metres."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.scene import Scene
from raytrace_vf.readers.meshes.gltf import read_gltf
from raytrace_vf.readers.parsing.text import library_parsing, read_text

_CHORD_SAG = 1e-3  # relative to an edge's size
_FACET_ANGLE = 0.1  # radians


def read_step(path: Path) -> Scene:
    text = read_text(path)
    data = text.content.encode()
    if b"ISO-10303-21" not in data[:200] or b"END-ISO-10303-21" not in data[-2000:]:
        raise InputError(
            "this is not a whole STEP file: ISO-10303-21 must open and end it. Export it again."
        )
    try:
        import cascadio
    except ImportError:
        raise InputError("STEP needs the cad extra. Install it: pip install cascadio") from None
    with tempfile.TemporaryDirectory() as folder:
        source, meshed = Path(folder, "part.step"), Path(folder, "part.glb")
        source.write_bytes(data)  # the kernel may not take the user's path
        with library_parsing("STEP"), _without_c_output():
            status = cascadio.step_to_glb(
                str(source),
                str(meshed),
                tol_linear=_CHORD_SAG,
                tol_angular=_FACET_ANGLE,
                tol_relative=True,
            )
        if status or not meshed.exists():
            raise InputError(
                "no solid or surface could be meshed. Export it again as STEP AP214 or AP242."
            )
        scene = read_gltf(meshed, path.stem)
    return replace(scene, reading_notes=(*text.notes, *scene.reading_notes))


@contextmanager
def _without_c_output() -> Iterator[None]:
    """Open CASCADE prints to standard output, where it would spoil ``--json``."""
    kept = os.dup(1)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
