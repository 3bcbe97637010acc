"""The files in ``files/`` are one 1 x 2 x 3 brick, as Gmsh writes it in each format."""

import json
import struct
from pathlib import Path

import meshio
import numpy as np
import pytest
import trimesh

import raytrace_vf as vf
from raytrace_vf.geometry.vectors import area_vectors
from tests.support.scenes import CUBE_FACES, CUBE_VERTICES, box, box_obj

FILES = Path(__file__).with_name("files")


def areas(scene, kind="surface"):
    return scene.patches(kind).areas.round(6).tolist()


def volume(scene):
    return (area_vectors(scene.triangles) * scene.triangles[:, 0]).sum() / 3


def ascii_stl(solids):
    lines = []
    for name, triangles in solids:
        lines.append(f"solid {name}")
        for corners in triangles:
            vertices = [f"   vertex {x:e} {y:e} {z:e}" for x, y, z in corners]
            lines += [" facet normal 0 0 0", "  outer loop", *vertices, "  endloop", " endfacet"]
        lines.append(f"endsolid {name}")
    return "\n".join(lines) + "\n"


def test_ascii_stl_keeps_its_solids_and_numbers_repeated_names(write):
    triangles = box((1, 2, 3)).triangles
    scene = vf.load_scene(
        write(
            "a.stl",
            ascii_stl(
                [("lid one", triangles[:2]), ("", triangles[2:6]), ("lid one", triangles[6:])]
            ),
        )
    )
    assert scene.names == ["lid one", "a", "lid one#2"]
    assert np.array_equal(scene.triangles, triangles)
    assert "repeated" in scene.reading_notes[0]


def test_binary_stl_may_begin_with_solid(write):
    data = trimesh.creation.box([10, 20, 30]).export(file_type="stl")
    scene = vf.load_scene(write("Part.STL", b"solid part".ljust(80) + data[80:]), units="mm")
    assert scene.names == ["Part"]
    assert volume(scene) == pytest.approx(6e-6)


def test_obj_keeps_polygons_groups_and_face_order(write):
    text = """mtllib missing.mtl
v 0 0 0\nv 2 0 0\nv 2 1 0\nv 1 1 0\nv 1 2 0\nv 0 2 0 # a comment
vt 0 0\nvn 0 0 1
g b\nusemtl steel\nf 3/1/1 4/1/1 5/1/1 \\\n 6/1/1 1/1/1 2/1/1
g a\nf -6 -5 -3
g b\nf 1//1 2//1 3//1 4//1
"""
    scene = vf.load_scene(write("l.obj", text))
    assert scene.names == ["b", "a"]
    assert areas(scene, "face") == [3, 1, 1.5]
    assert (area_vectors(scene.triangles)[:, 2] >= 0).all()
    assert vf.view_factors(scene, rays=8, patches="face").names == ["b:1", "a", "b:2"]


def test_obj_groups_of_one_name_in_two_objects_stay_apart(write):
    text = (
        "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\no a\ng skin\nf 1 2 3\no b\nf 1 2 3\ng skin\nf 1 2 3\n"
    )
    assert vf.load_scene(write("m.obj", text)).names == ["m", "a/skin", "b", "b/skin"]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    "faces",
    [[[0, 1, 3, 2], [0, 4, 5, 1]], [[0, 1, 3, 2], [0, 4, 5], [0, 2, 6, 4]]],
    ids=["quads", "mixed"],
)
def test_ply_keeps_polygons_in_order(write, binary, faces):
    vertices = CUBE_VERTICES * [1, 2, 3]
    header = f"""ply\nformat {"binary_little_endian" if binary else "ascii"} 1.0\nelement vertex 8
property float x\nproperty float y\nproperty float z\nelement face {len(faces)}
property list uchar int vertex_indices\nend_header\n"""
    if binary:
        body = vertices.astype("<f4").tobytes() + b"".join(
            struct.pack(f"<B{len(f)}i", len(f), *f) for f in faces
        )
    else:
        body = "".join(
            " ".join(map(str, row)) + "\n" for row in [*vertices, *([len(f), *f] for f in faces)]
        ).encode()
    scene = vf.load_scene(write("p.ply", header.encode() + body))
    assert np.array_equal(scene.triangles, vf.Scene.from_meshes({"p": (vertices, faces)}).triangles)
    assert len(scene.face_surfaces) == len(faces)


@pytest.mark.parametrize("suffix", ["glb", "gltf"])
def test_gltf_nodes_are_placed_by_their_transforms(write, suffix):
    source = trimesh.Scene()
    source.graph.update(
        frame_to="rig", matrix=trimesh.transformations.translation_matrix([5, 0, 0])
    )
    for name, scale in (("zulu", [2, 2, 2, 1]), ("alpha_1", [-1, 1, 1, 1])):
        source.add_geometry(
            trimesh.creation.box(), node_name=name, parent_node_name="rig", transform=np.diag(scale)
        )
    if suffix == "glb":
        path = write("rig.glb", source.export(file_type="glb"))
    else:
        path = {
            name: write(name, content) for name, content in source.export(file_type="gltf").items()
        }["model.gltf"]
        assert "nodes" in json.loads(path.read_text())
    scene = vf.load_scene(path)
    assert dict(zip(scene.names, areas(scene), strict=True)) == {"zulu": 24, "alpha_1": 6}
    assert scene.names == ["zulu", "alpha_1"]
    assert scene.triangles[..., 0].min() == 4
    assert volume(scene) == pytest.approx(9)  # the mirrored box still faces outward


def test_gltf_strips_fans_sparse_values_and_morphs(write):
    arrays = [
        np.float32([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]),
        np.uint32([0, 1, 3, 2]),
        np.float32([[2, 0, 0], [2, 0, 0]]),
        np.uint32([1, 2]),
    ]
    starts = np.cumsum([0] + [each.nbytes for each in arrays]).tolist()
    points = {"componentType": 5126, "type": "VEC3", "count": 4}
    moved = {"count": 2, "values": {"bufferView": 2}}
    moved["indices"] = {"bufferView": 3, "componentType": 5125}
    fan = {"attributes": {"POSITION": 0}, "mode": 6}
    header = {
        "buffers": [{"uri": "a%20b.bin"}],
        "bufferViews": [
            {"buffer": 0, "byteOffset": start, "byteLength": each.nbytes}
            for start, each in zip(starts, arrays, strict=False)
        ],
        "accessors": [
            points | {"bufferView": 0},
            {"componentType": 5125, "type": "SCALAR", "count": 4, "bufferView": 1},
            points | {"sparse": moved},
        ],
        "materials": [{"name": "foil"}],
        "meshes": [
            {"name": "fan", "primitives": [fan | {"targets": [{"POSITION": 2}]}], "weights": [0.5]},
            {"name": "strip", "primitives": [fan | {"mode": 5, "indices": 1, "material": 0}]},
        ],
        "nodes": [{"mesh": 0}, {"mesh": 1, "rotation": [1, 0, 0, 0], "scale": [3, 1, 1]}],
    }
    write("a b.bin", b"".join(each.tobytes() for each in arrays))
    scene = vf.load_scene(path := write("a.gltf", json.dumps(header)))
    assert area_vectors(scene.triangles)[:, 2].tolist() == [1, 1, -1.5, -1.5]
    assert vf.load_scene(path, split="material").names == ["no material", "foil"]


def test_collada_polygons_keep_their_holes(write):
    text = """<COLLADA><library_geometries><geometry id="g"><mesh><source id="s">
<float_array id="f">0 0 0 3 0 0 3 3 0 0 3 0 1 1 0 2 1 0 2 2 0 1 2 0</float_array><technique_common>
<accessor source="#f" count="8" stride="3"><param name="X"/><param name="Y"/><param name="Z"/>
</accessor></technique_common></source>
<vertices id="v"><input semantic="POSITION" source="#s"/></vertices>
<polygons count="1"><input semantic="VERTEX" source="#v" offset="0"/>
<ph><p>0 1 2 3</p><h>4 7 6 5</h></ph></polygons></mesh></geometry></library_geometries>
<library_visual_scenes><visual_scene><node name="wall"><instance_geometry url="#g"/></node>
</visual_scene></library_visual_scenes></COLLADA>"""
    assert areas(vf.load_scene(write("a.dae", text)), "face") == [8]


def test_ply_strips_and_an_stl_on_one_line(write):
    header = "ply\nformat ascii 1.0\nelement vertex 4\nproperty float x\nproperty float y\n"
    header += "property float z\nelement tristrips 1\nproperty list int int vertex_indices\n"
    strips = write("a.ply", header + "end_header\n0 0 0\n1 0 0\n0 1 0\n1 1 0\n8 0 1 2 3 -1 0 1 3")
    assert area_vectors(vf.load_scene(strips).triangles)[:, 2].tolist() == [0.5] * 3
    line = write("a.stl", ascii_stl([("lid", box().triangles)]).replace("\n", " "))
    assert np.array_equal(vf.load_scene(line).triangles, box().triangles)


@pytest.mark.parametrize(
    "name", ["brick-4.1.msh", "brick-binary.msh", "brick-2.2-quadratic.msh", "brick.inp"]
)
def test_groups_name_the_boundary_of_a_volume_mesh(name):
    scene = vf.load_scene(FILES / name)
    assert dict(zip(scene.names, areas(scene), strict=True)) == {"floor": 2, "roof": 2, "brick": 18}
    assert volume(scene) == pytest.approx(6)


@pytest.mark.parametrize("name", ["brick.bdf", "brick.vtk"])
def test_numbered_parts_of_a_volume_mesh(name):
    scene = vf.load_scene(FILES / name)
    assert areas(scene) == [2, 2, 18]
    assert volume(scene) == pytest.approx(6)


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
def test_a_volume_of_mixed_cells_gives_its_boundary_with_quads_whole(tmp_path, suffix):
    points = np.vstack([CUBE_VERTICES, [[0.5, 0.5, 2], [2, 0, 0], [2, 0, 1]]])
    cells = [
        ("hexahedron", [[0, 1, 3, 2, 4, 5, 7, 6]]),
        ("pyramid", [[4, 5, 7, 6, 8]]),
        ("wedge", [[1, 9, 3, 5, 10, 7]]),
    ]
    meshio.write(path := tmp_path / f"house.{suffix}", meshio.Mesh(points, cells))
    scene = vf.load_scene(path)
    assert len(scene.face_surfaces) == 4 + 4 + 4
    assert volume(scene) == pytest.approx(1 + 1 / 3 + 1 / 2)


def test_an_abaqus_deck_with_several_node_cards_includes_and_surfaces(write):
    nodes = [f"{k + 1}, {x}, {y}, {z}" for k, (x, y, z) in enumerate(CUBE_VERTICES * [1, 2, 3])]
    write("mesh/upper.msh", "\n".join(["*Node", *nodes[4:]]))
    deck = [
        "*Part, name=P",
        "*NODE",
        *nodes[:4],
        "*Include, input=mesh/upper.msh",
        "*Element, type=DC3D8",
        "7, 1, 2, 4, 3,",
        "5, 6, 8, 7",
    ]
    deck += [
        "*Elset, elset=Block, generate",
        "7, 7",
        "*End Part",
        "*Surface, name=Top",
        "P.Block, S2",
    ]
    scene = vf.load_scene(write("job.inp", "\n".join(deck)))
    assert dict(zip(scene.names, areas(scene), strict=True)) == {"Top": 2, "Block": 20}


@pytest.mark.parametrize(("unit", "metres"), [(".MILLI.,.METRE.", 1e-3), ("$,.METRE.", 1)])
def test_step_brings_its_own_units(write, unit, metres):
    path = write("brick.STP", (FILES / "brick.step").read_text().replace(".MILLI.,.METRE.", unit))
    assert volume(vf.load_scene(path)) == pytest.approx(6 * metres**3, rel=1e-6)
    with pytest.raises(vf.InputError, match="states its own units"):
        vf.load_scene(path, units="mm")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_step_is_decoded_like_other_text(write, encoding):
    path = write("brick.step", (FILES / "brick.step").read_text().encode(encoding))
    assert volume(vf.load_scene(path)) == pytest.approx(6e-9, rel=1e-6)


def test_several_files_are_joined_in_order(write):
    names = list(CUBE_FACES)
    scene = vf.load_scene(write("b.obj", box_obj(names[3:])), write("a.obj", box_obj(names[:3])))
    assert scene.names == names[3:] + names[:3]


def test_the_orbiter_and_the_town_keep_every_face(data):
    assert len(vf.load_scene(*sorted((data / "lro").glob("*.obj"))).triangles) == 8104
    assert len(vf.load_scene(data / "urban" / "geom.949.STL").face_surfaces) == 22881
