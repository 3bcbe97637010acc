"""A scene with extrusions is a slice of an endless one: a metre of it, or its own period."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raytrace_vf.errors import InputError
from raytrace_vf.geometry.geometry import Geometry
from raytrace_vf.geometry.images.slices import squared_to
from raytrace_vf.geometry.placement import rotation_matrix
from raytrace_vf.geometry.symmetry import Period, vector
from raytrace_vf.geometry.vectors import norm, unit
from raytrace_vf.readers.scenes.surface_tables import Extrusion, SurfaceTable


def made_endless(
    geometry: Geometry, tables: Sequence[SurfaceTable], firsts: Sequence[int]
) -> Geometry:
    """Stretch a scene's extrusions over one period along their axis, adding one if it has none.

    ``firsts`` are each table's first surface.
    """
    axes = {
        first: rotation_matrix(table.rotation, table.axis)[:, 2]
        for table, first in zip(tables, firsts, strict=True)
        if isinstance(table, Extrusion)
    }
    leader, axis = next(iter(axes.items()))
    for first in (first for first, own in axes.items() if norm(np.cross(own, axis)) > 1e-9):
        raise InputError(
            f"the extrusions '{geometry.surfaces[leader].name}' and "
            f"'{geometry.surfaces[first].name}' are not parallel. Give them one axis."
        )
    shifts = [np.array(each.shift) for each in geometry.symmetries if isinstance(each, Period)]
    depths = [float(norm(x)) for x in shifts if norm(np.cross(unit(x), axis)) < 1e-9]
    owners = np.array(firsts)[np.searchsorted(firsts, geometry.triangle_surfaces, "right") - 1]
    endless, heights = np.isin(owners, list(axes)), geometry.triangles @ axis
    if not (depths or endless.all()):
        raise InputError(
            f"'{geometry.surfaces[leader].name}' is endless, and "
            f"'{geometry.surfaces[owners[endless.argmin()]].name}' is not. Make that an extrusion "
            "too, or give the period in which it repeats as [[symmetry]]."
        )
    middle = 0.0 if endless.all() else (heights[~endless].min() + heights[~endless].max()) / 2
    own = heights[endless]
    ends = middle + np.where(own > own.mean(axis=1, keepdims=True), 0.5, -0.5) * [*depths, 1.0][0]
    triangles = geometry.triangles.copy()
    triangles[endless] += (ends - own)[..., None] * axis
    periods = () if depths else (Period(vector(axis)),)
    # The slice's ends are square, and would reach out of a slanted cell.
    symmetries = [squared_to(x, axis) if endless.all() else x for x in geometry.symmetries]
    return replace(geometry, triangles=triangles, symmetries=(*symmetries, *periods))
