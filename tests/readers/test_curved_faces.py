"""Second-order faces follow their mid-side nodes, and stay one patch."""

from itertools import product

import numpy as np
import pytest
from vtkmodules.vtkCommonDataModel import vtkGenericCell

import raytrace_vf as vf
from raytrace_vf.readers.assembling.curved import facet_pattern
from raytrace_vf.readers.meshes import gmsh_types
from raytrace_vf.readers.meshes.vtk import cell_types
from tests.support.formats import by_gmsh, by_vtk
from tests.support.scenes import assert_factor


def assert_nodes_lie_amid_their_corners(layout, points):
    corners = points[layout.corner_columns]
    assert len(layout) == len(points)
    for amid, column in layout.columns.items():
        if len(amid) < layout.corner_count or not layout.solid:
            assert points[column] == pytest.approx(corners[list(amid)].mean(axis=0))


def test_gmshs_nodes_are_where_gmsh_says(gmsh):
    for number, kind in gmsh_types.TYPES.items():
        if kind.layout and kind.size == len(kind.layout):
            *_, size, places, _ = gmsh.model.mesh.getElementProperties(number)
            assert_nodes_lie_amid_their_corners(kind.layout, np.reshape(places, (size, -1)))


@pytest.mark.parametrize("number", cell_types.LAYOUTS)
def test_vtks_nodes_are_where_vtk_says(number):
    cell, layout = vtkGenericCell(), cell_types.LAYOUTS[number]
    cell.SetCellType(number)
    points = np.reshape(cell.GetParametricCoords(), (-1, 3))
    if layout.shape != "pyramid":  # whose parameters are those of a collapsed brick
        assert_nodes_lie_amid_their_corners(layout, points)
    assert len(layout) == len(points)


@pytest.mark.parametrize("corners", [3, 4])
def test_facets_cover_their_face_once_however_its_edges_are_cut(corners):
    for cuts in product([1, 2, 8], repeat=corners):
        places, triangles = facet_pattern(8, *cuts)
        (a, b), (c, d) = (places[triangles[:, 1:]] - places[triangles[:, :1]]).transpose(1, 2, 0)
        assert (a * d - b * c).min() > 0
        assert (a * d - b * c).sum() == pytest.approx(corners - 2)


@pytest.mark.parametrize("suffix", ["msh", "inp", "bdf", "unv", "vtk"])
@pytest.mark.parametrize("cells", ["tetrahedra", "bricks and wedges"])
def test_a_coarse_body_has_its_area_and_no_crack(gmsh, tmp_path, suffix, cells):
    occ = gmsh.model.occ
    if cells == "tetrahedra":
        occ.addSphere(0, 0, 0, 1)
    else:
        occ.extrude([(2, occ.addDisk(0, 0, 0, 1, 1))], 0, 0, 1, [2], recombine=True)
        gmsh.option.setNumber("Mesh.RecombineAll", 1)
        gmsh.option.setNumber("Mesh.RecombinationAlgorithm", 0)
    occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1], name="body")
    for key, value in {"MeshSizeMin": 0.5, "MeshSizeMax": 0.5, "SecondOrderIncomplete": 1}.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.model.mesh.generate(3)
    flat = vf.load_scene(by_gmsh.save(gmsh, tmp_path / f"flat.{suffix}"))
    gmsh.model.mesh.setOrder(2)
    curved = vf.load_scene(by_gmsh.save(gmsh, tmp_path / f"curved.{suffix}", BdfFieldFormat=2))
    assert len(curved.face_surfaces) == len(flat.face_surfaces)
    errors = [abs(scene.triangle_areas.sum() / (4 * np.pi) - 1) for scene in (curved, flat)]
    assert errors[0] < errors[1] / 20
    assert not len(curved.edges.unmatched())


def test_a_quadratic_ball_has_a_balls_factors(gmsh, tmp_path):
    for name, radius in (("ball", 1), ("cavity", 2)):
        tag = gmsh.model.occ.addSphere(0, 0, 0, radius)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [tag if radius == 1 else -tag], name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.6)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.6)
    gmsh.model.mesh.generate(2)
    flat = vf.load_scene(by_gmsh.save(gmsh, tmp_path / "flat.msh"))
    gmsh.model.mesh.setOrder(2)
    curved = vf.load_scene(by_gmsh.save(gmsh, tmp_path / "curved.msh"))
    results = [vf.view_factors(x, rays=1 << 18, backend="cpu") for x in (curved, flat)]
    assert not results[0].warnings
    assert_factor(results[0], "cavity", "ball", 0.25, allowance=3e-4)
    assert results[1]["cavity", "ball"] < 0.25 - 5e-3


@pytest.mark.parametrize(("number", "size"), [(28, 9), (70, 9), (70, 16), (77, 9)])
def test_a_cell_is_curved_by_its_centre_or_says_that_it_is_not(tmp_path, number, size):
    square = np.array([[0, 0], [2, 0], [2, 2], [0, 2], [1, 0], [2, 1], [1, 2], [0, 1], [1, 1]])
    points = np.resize(np.column_stack([square, np.eye(9)[8] / 2]), (size, 3))
    grid = by_vtk.grid_of(points, [(number, range(size))])
    scene = vf.load_scene(by_vtk.save(grid, tmp_path / "a.vtu"))
    followed = size == 9 and number != 77
    assert scene.triangles[..., 2].max() == 0.5 * followed
    assert ["by their corners" in note for note in scene.reading_notes] == [True] * (not followed)
