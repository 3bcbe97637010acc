"""Files written by VTK."""

import numpy as np
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkIdList, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkMultiBlockDataSet, vtkPolyData, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkStripper, vtkTriangleFilter

from tests.support.formats.assembly import QUADS

QUAD, HEXAHEDRON, POLYHEDRON = 9, 12, 42


def grid_of(points, cells, kind=vtkUnstructuredGrid, **fields):
    """``cells`` are pairs of a type and its points; for a polyhedron, its sides."""
    grid, holder = kind(), vtkPoints()
    holder.SetData(numpy_to_vtk(np.array(points, float), deep=True))
    grid.SetPoints(holder)
    grid.Allocate(len(cells))
    for number, nodes in cells:
        if number == POLYHEDRON:
            stream = vtkIdList()
            for value in (len(nodes), *(x for side in nodes for x in (len(side), *side))):
                stream.InsertNextId(int(value))
            grid.InsertNextCell(number, stream)
        else:
            grid.InsertNextCell(number, len(nodes), list(map(int, nodes)))
    for name, values in fields.items():
        array = numpy_to_vtk(np.asarray(values), deep=True)
        array.SetName(name)
        grid.GetCellData().AddArray(array)
    return grid


def save(data, path, *calls):
    """``calls`` are the writer's methods, perhaps each with an argument."""
    if path.suffix == ".vtk":
        writer = vtkIOLegacy.vtkDataSetWriter()
    elif path.suffix == ".vtm":
        writer = vtkIOXML.vtkXMLMultiBlockDataWriter()
    else:
        writer = vtkIOXML.vtkXMLDataSetWriter()
    for call in calls:
        name, *arguments = (call,) if isinstance(call, str) else call
        getattr(writer, name)(*arguments)
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    assert writer.Write()
    return path


def joined(bricks, cells):
    points = np.vstack([brick.points for brick in bricks])
    own = {
        "polygons": lambda first: [(QUAD, first + quad) for quad in QUADS],
        "hexahedra": lambda first: [(HEXAHEDRON, first + np.arange(8))],
        # Their sides need not agree on which way is out.
        "polyhedra": lambda first: [(POLYHEDRON, first + np.vstack([QUADS[:4], QUADS[4:, ::-1]]))],
    }[cells]
    listed = [cell for k in range(len(bricks)) for cell in own(8 * k)]
    regions = np.repeat(np.arange(len(bricks), dtype=np.int32), len(own(0)))
    kind = vtkPolyData if cells == "polygons" else vtkUnstructuredGrid
    return grid_of(points, listed, kind, heat=np.full(len(listed), np.nan), region=regions)


def write(bricks, path, cells, calls=()):
    return save(joined(bricks, cells), path, *calls)


def write_blocks(bricks, path):
    """A solid, polygons and strips."""
    blocks = vtkMultiBlockDataSet()
    for index, (brick, cells) in enumerate(zip(bricks, ("hexahedra", "polygons", ""), strict=True)):
        data = joined([brick], cells or "polygons")
        if not cells:
            for step in (vtkTriangleFilter(), vtkStripper()):
                step.SetInputData(data)
                step.Update()
                data = step.GetOutput()
            assert data.GetNumberOfStrips()
        blocks.SetBlock(index, data)
        blocks.GetMetaData(index).Set(blocks.NAME(), brick.name)
    return save(blocks, path)


def write_exodus(bricks, path):
    from vtkmodules.vtkIOExodus import vtkExodusIIWriter

    grid = joined(bricks, "hexahedra")
    grid.GetCellData().GetArray("region").SetName("ObjectId")
    for index in range(len(bricks)):
        grid.GetCellData().GetArray("ObjectId").SetValue(index, index + 1)
    writer = vtkExodusIIWriter()
    writer.SetFileName(str(path))
    writer.SetStoreDoubles(1)
    writer.SetInputData(grid)
    writer.Write()
    return path
