"""Any file of ready-made faces, by its extension."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.scene import Scene
from raytrace_vf.geometry.units import metres_per
from raytrace_vf.readers import fe_mesh
from raytrace_vf.readers.calculix import read_inp
from raytrace_vf.readers.energyplus import read_eio
from raytrace_vf.readers.gltf import read_gltf
from raytrace_vf.readers.obj import read_obj
from raytrace_vf.readers.openfoam import read_openfoam
from raytrace_vf.readers.ply import read_ply
from raytrace_vf.readers.step import read_step
from raytrace_vf.readers.stl import read_stl
from raytrace_vf.readers.text import located
from raytrace_vf.readers.vs3 import read_vs3

_READERS: dict[str, Callable[[Path], Scene]] = {
    ".stl": read_stl,
    ".obj": read_obj,
    ".ply": read_ply,
    ".gltf": read_gltf,
    ".glb": read_gltf,
    ".step": read_step,
    ".stp": read_step,
    ".vs3": read_vs3,
    ".inp": read_inp,
    ".eio": read_eio,
    **dict.fromkeys(fe_mesh.FORMATS, fe_mesh.read_fe_mesh),
}
_STATES_ITS_UNITS = {read_step, read_eio}
_METRES_BY_CONVENTION = {read_gltf, read_openfoam}


def read_mesh_file(path: Path, units: str | None = None, default_units: str = "m") -> Scene:
    """The scene in metres. ``default_units`` is for formats that say nothing of theirs."""
    with located(path):
        reader = read_openfoam if path.is_dir() else _READERS.get(path.suffix.lower())
        if reader is None:
            raise InputError(
                f"the extension '{path.suffix}' is not a known format. Use a scene (.toml), a "
                f"contour (.csv), or one of: {', '.join(_READERS)}."
            )
        if reader in _STATES_ITS_UNITS and units is not None:
            raise InputError("this format states its own units. Leave the units out.")
        if reader in _STATES_ITS_UNITS | _METRES_BY_CONVENTION:
            default_units = "m"
        metres = metres_per(units or default_units)
        scene = reader(path)
        return replace(
            scene,
            triangles=scene.triangles * metres if metres != 1 else scene.triangles,
            name=path.absolute().stem,
        )
