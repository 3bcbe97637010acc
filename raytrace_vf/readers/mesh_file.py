"""Any file of ready-made faces, by its extension."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.scene import Scene
from raytrace_vf.geometry.units import metres_per
from raytrace_vf.readers.parsing.text import located

# The module of each format, with a function `read_MODULE`. A run imports only the one it needs.
_READERS = {
    ".stl": "meshes.stl",
    ".obj": "meshes.obj",
    ".ply": "meshes.ply",
    ".gltf": "meshes.gltf",
    ".glb": "meshes.gltf",
    ".step": "cad.step",
    ".stp": "cad.step",
    ".vs3": "solvers.vs3",
    ".inp": "solvers.calculix",
    ".eio": "solvers.energyplus",
    **dict.fromkeys((".msh", ".vtk", ".vtu", ".bdf", ".nas", ".fem"), "meshes.fe_mesh"),
}
_STATES_ITS_UNITS = {"cad.step", "solvers.energyplus"}
_METRES_BY_CONVENTION = {"meshes.gltf", "solvers.openfoam"}


def read_mesh_file(path: Path, units: str | None = None, default_units: str = "m") -> Scene:
    """The scene in metres. ``default_units`` is for formats that say nothing of theirs."""
    with located(path):
        reader = "solvers.openfoam" if path.is_dir() else _READERS.get(path.suffix.lower())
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
        scene: Scene = getattr(
            import_module(f"{__package__}.{reader}"), f"read_{reader.partition('.')[2]}"
        )(path)
        return replace(
            scene,
            triangles=scene.triangles * metres if metres != 1 else scene.triangles,
            name=path.absolute().stem,
        )
