"""Whether a stored result fits a scene, and that result under the scene's names."""

import re
from dataclasses import replace

import numpy as np

from raytrace_vf.geometry.geometry import Geometry
from raytrace_vf.geometry.points import Points
from raytrace_vf.model.scene import Scene
from raytrace_vf.results.result import Result

_NORMAL_ROUNDING = 1e-6  # they are stored in single precision


def misfit(geometry: Geometry, stored: Geometry) -> str | None:
    """Say why the matrix of ``stored`` is not that of ``geometry``, or return None if it is.

    The answer is worded to follow "was made".

    Names, emissivities and node numbers move no ray, so they may differ.
    """
    if not geometry.same_geometry(stored):
        if geometry.flipped().same_geometry(stored):
            return (
                f"with `flip`, so from other geometry than {geometry.name}: each face is reversed"
            )
        return f"from other geometry than {geometry.name}"
    if not geometry.same_optics(stored):
        return f"with another `specular` or `transmissivity` than {geometry.name} has"
    if geometry.bouncing and not np.allclose(
        _mirror_normals(geometry), _mirror_normals(stored), 0, _NORMAL_ROUNDING
    ):
        return f"with other normals on its curved mirrors than {geometry.name} has"
    return None


def _mirror_normals(geometry: Geometry) -> np.ndarray | float:
    if geometry.corner_normals is None:
        return 0.0
    return geometry.corner_normals * (geometry.by_triangle("specular") > 0)[:, None, None]


def relabelled(result: Result, scene: Scene) -> Result:
    """Give a fitting result the scene's names and properties, and drop points that it lacks."""
    points = result.points if _same_points(scene.points, result.scene.points) else None
    given = scene.geometry
    own = replace(result.geometry, surfaces=given.surfaces, name=given.name, closed=given.closed)
    names, run = own.patch_names(result.patches), result.record
    new = dict(zip([*result.names, *result.scene.names], [*names, *own.names], strict=True))

    def renamed(text: str) -> str:
        return re.sub(r"(?<=')[^']+(?=')", lambda name: new.get(name[0], name[0]), text)

    moved = run.correction
    return result.with_fields(
        names=names,
        emissivities=own.emissivities[result.patches.surfaces],
        scene=replace(result.scene, geometry=own, points=scene.points if points else None),
        points=points,
        surface_matrix=result.by_surface().with_fields(
            names=own.names, emissivities=own.emissivities
        ),
        record=replace(
            run,
            # The scene has the faces as they were traced, so they need no more reversing; and
            # its infrared shares, which move the rays as the result's did.
            settings=replace(run.settings, flip=False, band="infrared"),
            warnings=tuple(map(renamed, run.warnings)),
            correction=moved
            and replace(moved, emitter=new[moved.emitter], receiver=new[moved.receiver]),
        ),
    )


def _same_points(ours: Points | None, theirs: Points | None) -> bool:
    return (
        ours is not None
        and theirs is not None
        and ours.names == theirs.names
        and np.array_equal(ours.positions, theirs.positions)
        and np.array_equal(ours.normals, theirs.normals)
    )
