"""Cuts between pieces are no walls, and side sets name the right sides."""

import numpy as np
import pytest
from vtkmodules import vtkCommonDataModel as data_sets
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkFiltersGeneral import vtkImageDataToPointSet
from vtkmodules.vtkImagingCore import vtkRTAnalyticSource
from vtkmodules.vtkIOExodus import vtkExodusIIReader
from vtkmodules.vtkIOParallelXML import vtkXMLPUnstructuredGridWriter

import raytrace_vf as vf
from raytrace_vf.readers.meshes import exodus
from tests.readers.test_meshes import areas, volume
from tests.support.formats import by_gmsh, by_vtk
from tests.support.formats.assembly import CORNERS, random_bricks
from tests.support.formats.by_hand import save_exodus


@pytest.mark.parametrize("ghosts", [0, 1])
def test_parallel_pieces_of_a_volume_are_one_body(tmp_path, ghosts):
    source, cut, writer = (
        vtkRTAnalyticSource(),
        vtkAppendFilter(),
        vtkXMLPUnstructuredGridWriter(),
    )
    source.SetWholeExtent(0, 4, 0, 3, 0, 2)
    cut.SetInputConnection(source.GetOutputPort())
    writer.SetInputConnection(cut.GetOutputPort())
    writer.SetNumberOfPieces(2)
    writer.SetEndPiece(1)
    writer.SetGhostLevel(ghosts)
    writer.SetFileName(str(tmp_path / "a.pvtu"))
    writer.Write()
    scene = vf.load_scene(tmp_path / "a.pvtu")
    assert scene.inventories[0].read["piece"] == 2
    assert (areas(scene), volume(scene)) == ([52], pytest.approx(24))


@pytest.mark.parametrize("name", ["image.vtk", "image.vti", "lattice.vtk", "lattice.vts"])
@pytest.mark.parametrize(("layers", "area"), [(3, 2 * (2 + 4 + 8)), (1, 2)])
def test_structured_grids(tmp_path, name, layers, area):
    grid = data_sets.vtkImageData()
    grid.SetDimensions(3, 5, layers)
    grid.SetSpacing(0.5, 0.5, 2)
    if name.startswith("lattice"):
        (step := vtkImageDataToPointSet()).SetInputData(grid)
        step.Update()
        grid = step.GetOutput()
    assert areas(vf.load_scene(by_vtk.save(grid, tmp_path / name))) == [area]


def test_pixels_prisms_and_a_concave_polyhedron(tmp_path):
    outline = np.array([[0, 0], [3, 0], [3, 1], [1, 1], [1, 3], [0, 3]])
    points = np.vstack([np.column_stack([outline, np.full(6, z)]) for z in (0, 1)])
    walls = [[k, (k + 1) % 6, (k + 1) % 6 + 6, k + 6] for k in range(6)]
    for cell in ((16, range(12)), (42, [range(5, -1, -1), range(6, 12), *walls])):
        scene = vf.load_scene(by_vtk.save(by_vtk.grid_of(points, [cell]), tmp_path / "a.vtu"))
        assert (areas(scene), volume(scene)) == ([22], pytest.approx(5))
    pixel = by_vtk.grid_of(CORNERS, [(8, [0, 1, 3, 2]), (3, [0, 6])], part=[4, 4])
    scene = vf.load_scene(by_vtk.save(pixel, tmp_path / "a.vtk"))
    assert (areas(scene), list(scene.inventories[0].left_out)) == ([1], ["line"])


def test_solids_that_touch_without_matching_faces_are_reported(tmp_path):
    """Two tetrahedra stand on the top of a brick."""
    cells = [(12, range(8)), (10, [4, 5, 6, 8]), (10, [4, 6, 7, 8])]
    grid = by_vtk.grid_of([*CORNERS, [0.5, 0.5, 2]], cells)
    (note,) = vf.load_scene(by_vtk.save(grid, tmp_path / "a.vtu")).reading_notes
    assert "3 faces of its solids lie against one another" in note


def test_any_cell_field_may_name_the_surfaces(tmp_path):
    grid = by_vtk.grid_of(CORNERS, [(9, range(4)), (9, range(4, 8))], coat=[7, 2])
    path = by_vtk.save(grid, tmp_path / "a.vtu")
    assert vf.load_scene(path, split="coat").names == ["coat_7", "coat_2"]
    with pytest.raises(vf.InputError, match="Did you mean 'coat'"):
        vf.load_scene(path, split="cote")


@pytest.mark.parametrize(
    ("kind", "shape", "size", "corners"),
    [
        ("TETRA10", "tetra", 10, [0, 1, 3, 4]),
        ("WEDGE15", "wedge", 15, [0, 1, 3, 4, 5, 7]),
        ("PYRAMID13", "pyramid", 13, [0, 1, 2, 3, 4]),
        ("HEX20", "hexahedron", 20, range(8)),
        ("HEX27", "hexahedron", 27, range(8)),
    ],
)
def test_exodus_sides_are_those_that_vtk_reads(tmp_path, kind, shape, size, corners):
    layout = exodus._SECOND_ORDER[shape, size]
    points = np.array([CORNERS[corners][list(amid)].mean(axis=0) for amid in layout.columns])
    points += 0.03 * np.random.default_rng(0).normal(size=points.shape)
    sets = [(f"side{k + 1}", [1], [k + 1]) for k in range(len(layout.sides))]
    path = save_exodus(tmp_path / "a.e", points, [(kind, [range(1, size + 1)])], sets)
    scene, reader = vf.load_scene(path), vtkExodusIIReader()
    reader.SetFileName(str(path))
    reader.UpdateInformation()
    for name, _, _ in sets:
        reader.SetSideSetArrayStatus(name, 1)
    reader.Update()
    for index in range(len(sets)):
        ours = scene.triangles[scene.triangle_surfaces == index].reshape(-1, 1, 3)
        side = reader.GetOutput().GetBlock(4).GetBlock(index)
        theirs = vtk_to_numpy(side.GetPoints().GetData())
        assert len(theirs) >= 6
        assert np.abs(ours - theirs).max(axis=2).min(axis=0).max() < 1e-6


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_all_that_gmsh_saves_unasked_adds_no_wall(gmsh, tmp_path, version):
    occ = gmsh.model.occ
    occ.fragment([(3, occ.addBox(0, 0, 0, 1, 1, 1))], [(3, occ.addBox(1, 0, 0, 1, 1, 1))])
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.5)
    gmsh.model.mesh.generate(3)
    scene = vf.load_scene(by_gmsh.save(gmsh, tmp_path / "a.msh", MshFileVersion=version))
    assert (areas(scene), volume(scene)) == ([10], pytest.approx(2))


def test_one_partition_of_several_is_refused(gmsh, tmp_path):
    by_gmsh.write(
        random_bricks(1), tmp_path / "a.msh", gmsh, partitions=2, PartitionSplitMeshFiles=1
    )
    with pytest.raises(vf.InputError, match="one partition of 2"):
        vf.load_scene(tmp_path / "a_1.msh")
