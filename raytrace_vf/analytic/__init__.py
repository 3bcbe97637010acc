"""View factors without rays: closed forms and quadratures that share no code with the tracer.

Each function gives the factor from the first thing in its name to the second, or from
``emitter`` to ``receiver``. Lengths may be in any one unit, and broadcast against each other.
"""

from raytrace_vf.analytic.can import can_with_cylinder
from raytrace_vf.analytic.cones import (
    cone_band_to_band,
    cone_end_to_wall,
    cone_wall_to_itself,
    cylinder_band_to_band,
    cylinder_end_to_wall,
    cylinder_wall_to_itself,
)
from raytrace_vf.analytic.cylinders import (
    disk_to_cylinder,
    inner_to_outer_cylinder,
    outer_cylinder_to_itself,
    outer_to_inner_cylinder,
)
from raytrace_vf.analytic.disks import (
    coaxial_disks,
    concentric_spheres,
    disk_to_annulus,
    element_to_disk,
    sphere_to_disk,
)
from raytrace_vf.analytic.ducts import Contour, Region
from raytrace_vf.analytic.flat_faces import (
    parallel_rectangles,
    perpendicular_rectangles,
    polygon_to_polygon,
)

__all__ = [
    "Contour",
    "Region",
    "can_with_cylinder",
    "coaxial_disks",
    "concentric_spheres",
    "cone_band_to_band",
    "cone_end_to_wall",
    "cone_wall_to_itself",
    "cylinder_band_to_band",
    "cylinder_end_to_wall",
    "cylinder_wall_to_itself",
    "disk_to_annulus",
    "disk_to_cylinder",
    "element_to_disk",
    "inner_to_outer_cylinder",
    "outer_cylinder_to_itself",
    "outer_to_inner_cylinder",
    "parallel_rectangles",
    "perpendicular_rectangles",
    "polygon_to_polygon",
    "sphere_to_disk",
]
