"""VTK's cell types."""

from raytrace_vf.readers.assembling import layouts
from raytrace_vf.readers.assembling.layouts import Layout, quadratic

VERTEX, LINE, TRIANGLE, STRIP, POLYGON, QUAD, HEXAHEDRON = 2, 4, 5, 6, 7, 9, 12
POLYHEDRON, LAGRANGE_HEXAHEDRON = 42, 72
NO_SURFACE = {
    0: "empty cell",
    **dict.fromkeys((1, 2), "vertex"),
    **dict.fromkeys((3, 4, 21, 35, 68, 75), "line"),
}
_BRICK27 = quadratic(
    "hexahedron", f"{layouts.BRICK_TOP_FIRST} 0347 1256 0145 2367 0123 4567 01234567"
)
_WEDGE18 = quadratic("wedge", f"{layouts.WEDGE_TOP_FIRST} 0134 1245 0235")
LAYOUTS = {
    5: layouts.TRIANGLE,
    8: Layout("quad", "0 1 3 2"),  # a pixel
    9: layouts.QUAD,
    10: layouts.TETRA,
    11: Layout("hexahedron", "0 1 3 2 4 5 7 6"),  # a voxel
    12: layouts.HEXAHEDRON,
    13: Layout("wedge", "0 2 1 3 5 4"),
    14: layouts.PYRAMID,
    15: Layout("pentagonal prism"),
    16: Layout("hexagonal prism"),
    22: layouts.TRIANGLE6,
    23: layouts.QUAD8,
    24: layouts.TETRA10,
    25: quadratic("hexahedron", layouts.BRICK_TOP_FIRST),
    26: quadratic("wedge", layouts.WEDGE_TOP_FIRST),
    27: layouts.PYRAMID13,
    28: layouts.QUAD9,
    29: _BRICK27,
    30: quadratic("quad", "01 23"),
    31: quadratic("wedge", "01 12 20 34 45 53"),
    32: _WEDGE18,
    33: quadratic("hexahedron", f"{layouts.BRICK_TOP_FIRST} 0347 1256 0145 2367"),
    34: layouts.TRIANGLE7,
    37: quadratic("pyramid", "01 12 23 30 04 14 24 34 0123 014 124 234 304 01234"),
}
_OF_ANY_ORDER = ("triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid")
LAGRANGE = dict(enumerate(_OF_ANY_ORDER, 69))
BEZIER = dict(enumerate(_OF_ANY_ORDER, 76))
SECOND_ORDER_LAGRANGE = {
    (69, 6): layouts.TRIANGLE6,
    (69, 7): layouts.TRIANGLE7,
    (70, 9): layouts.QUAD9,
    (71, 10): layouts.TETRA10,
    (72, 27): _BRICK27,
    (73, 18): _WEDGE18,
}
