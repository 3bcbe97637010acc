"""Files written by trimesh, pycollada, lib3mf and Open CASCADE."""

import numpy as np
import trimesh

from tests.support.formats.assembly import QUADS, TRIANGLES


def write_trimesh(bricks, path, **options):
    """A format without parts gets a file for each."""
    meshes = {x.name: trimesh.Trimesh(x.local, TRIANGLES, process=False) for x in bricks}
    if path.suffix in (".stl", ".ply"):
        paths = [path.with_stem(brick.name) for brick in bricks]
        for brick, own in zip(bricks, paths, strict=True):
            meshes[brick.name].apply_transform(brick.matrix).export(own, **options)
        return paths
    scene = trimesh.Scene()
    for brick in bricks:
        scene.add_geometry(meshes[brick.name], brick.name, brick.name, transform=brick.matrix)
    scene.export(path)
    return path


def write_collada(bricks, path):
    """One unit cube of quads in centimetres, placed by each kind of transform."""
    import collada
    from collada import scene, source

    document, listing = collada.Collada(), source.InputList()
    document.assetInfo.unitname, document.assetInfo.unitmeter = "centimeter", 0.01
    corners = source.FloatSource("corners", (bricks[0].local / bricks[0].size).ravel(), "XYZ")
    cube = collada.geometry.Geometry(document, "cube", "cube", [corners])
    listing.addInput(0, "VERTEX", "#corners")
    cube.primitives.append(cube.createPolylist(QUADS.ravel(), np.full(6, 4), listing, "skin"))
    document.geometries.append(cube)
    nodes = [
        scene.Node(
            brick.name,
            [scene.GeometryNode(cube)],
            [
                scene.TranslateTransform(*(100 * brick.shift).tolist()),
                scene.RotateTransform(
                    *brick.axis.tolist(), float(np.degrees(brick.turn.magnitude()))
                ),
                scene.ScaleTransform(*(100 * brick.size).tolist()),
            ],
        )
        for brick in bricks
    ]
    document.scenes.append(scene.Scene("scene", nodes))
    document.scene = document.scenes[0]
    document.write(str(path))
    return path


def mesh_3mf(lib3mf, model, name, points, triangles):
    mesh = model.AddMeshObject()
    mesh.SetName(name)
    mesh.SetGeometry(
        list((lib3mf.Position * len(points)).from_buffer(np.array(points, np.float32))),
        list(
            (lib3mf.Triangle * len(triangles)).from_buffer(
                np.array(triangles, np.uint32, order="C")
            )
        ),
    )
    return mesh


def write_3mf(bricks, path):
    """In millimetres, as components of one object."""
    import lib3mf

    wrapper = lib3mf.get_wrapper()
    model = wrapper.CreateModel()
    meshes = [mesh_3mf(lib3mf, model, x.name, 1000 * x.local, TRIANGLES) for x in bricks]
    whole = model.AddComponentsObject()
    for brick, mesh in zip(bricks, meshes, strict=True):
        fields = np.ascontiguousarray((brick.matrix[:3] * [1, 1, 1, 1000]).T, np.float32)
        whole.AddComponent(mesh, lib3mf.Transform.from_buffer(fields))
    model.AddBuildItem(whole, wrapper.GetIdentityTransform())
    model.QueryWriter("3mf").WriteToFile(str(path))
    return path


def save_step(path, parts):
    """``parts`` are names, shapes in millimetres, and 4 x 4 transforms, in a sub-assembly."""
    from OCP.gp import gp_Trsf
    from OCP.STEPCAFControl import STEPCAFControl_Writer
    from OCP.TCollection import TCollection_ExtendedString
    from OCP.TDataStd import TDataStd_Name
    from OCP.TDocStd import TDocStd_Document
    from OCP.TopLoc import TopLoc_Location
    from OCP.XCAFDoc import XCAFDoc_DocumentTool

    def location(matrix):
        move = gp_Trsf()
        move.SetValues(*matrix[:3].ravel())
        return TopLoc_Location(move)

    document = TDocStd_Document(TCollection_ExtendedString("XmlOcaf"))
    tool = XCAFDoc_DocumentTool.ShapeTool_s(document.Main())
    top, inner, outer = tool.NewShape(), tool.NewShape(), np.eye(4)[[1, 2, 0, 3]]
    for name, shape, matrix in parts:
        label = tool.AddShape(shape, False)
        TDataStd_Name.Set_s(label, TCollection_ExtendedString(name, True))
        tool.AddComponent(inner, label, location(outer.T @ matrix))
    tool.AddComponent(top, inner, location(outer))
    tool.UpdateAssemblies()
    writer = STEPCAFControl_Writer()
    writer.Transfer(document)
    writer.Write(str(path))
    return path


def step_box(*size):
    from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox

    return BRepPrimAPI_MakeBox(*size).Shape()


def write_step(bricks, path):
    return save_step(
        path, [(x.name, step_box(*1000 * x.size), x.matrix * [1, 1, 1, 1000]) for x in bricks]
    )
