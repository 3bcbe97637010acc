"""What a reader does not understand is refused, or else reported by name and place."""

import json
import sys
import zipfile

import pytest

import raytrace_vf as vf
from tests.readers.test_every_format import written
from tests.readers.test_reported_cases import CASES
from tests.support.formats.assembly import CORNERS
from tests.support.formats.by_hand import save_exodus

REFUSED, WARNED, LISTED = "refused", "warned", "listed"
CHANGES = [
    ("theta.bdf", "ENDDATA", "CQUADX8,9,1,1,2,3,4\nENDDATA", REFUSED, "line 12: CQUADX8"),
    ("theta.bdf", "ENDDATA", "SELOC,1\nENDDATA", REFUSED, "line 12: SELOC"),
    ("theta.bdf", "ENDDATA", "=,*1,=,*4\nENDDATA", REFUSED, "replication"),
    ("theta.bdf", "ENDDATA", "CTRIA3 9 1 1 2 3\nENDDATA", REFUSED, "line 12: CTRIA3 9"),
    ("theta.bdf", "ENDDATA", "BEGIN SUPER=1\nENDDATA", REFUSED, "line 12: superelements"),
    ("theta.bdf", "ENDDATA", "GRID,1,,5.\nENDDATA", REFUSED, "line 2: GRID is given again"),
    ("theta.bdf", "ENDDATA", "CHBDYG,9,,REV\n,1,2\nENDDATA", REFUSED, "line 12: CHBDYG"),
    ("theta.bdf", "ENDDATA", "NOVEL,9\nENDDATA", WARNED, "NOVEL (line 12)"),
    ("theta.bdf", "ENDDATA", "CBEAM,9,1,1,5\nENDDATA", WARNED, "CBEAM (line 12)"),
    (
        "theta.bdf",
        "ENDDATA",
        "CTRIA3,9,1,1,2,5,,.1\nENDDATA",
        WARNED,
        "offsets of CTRIA3 (line 12)",
    ),
    ("theta.bdf", "ENDDATA", "ENDDATA\nCTRIA3,9,1,1,2,5", WARNED, "after ENDDATA (line 13)"),
    ("theta.bdf", "ENDDATA", "MAT4,9,1.\nENDDATA", LISTED, "MAT4 (line 12)"),
    ("shell_sneg.inp", "S4", "CINPE4", REFUSED, "line 10: elements of type 'CINPE4'"),
    ("shell_sneg.inp", "*ELEM", "*NMAP, NSET=A\n*ELEM", REFUSED, "line 10: *NMAP"),
    ("shell_sneg.inp", "NAME=high", "NAME=high, TYPE=CYLINDER", REFUSED, "line 15: the surface"),
    ("shell_sneg.inp", "2, SNEG", "2, TOP", REFUSED, "no side 'TOP'"),
    ("shell_sneg.inp", "*ELEM", "*Novel thing\n*ELEM", WARNED, "*NOVELTHING (line 10)"),
    ("shell_sneg.inp", "*ELEM", "*ELEMENT,TYPE=B31\n9,1,5\n*ELEM", WARNED, "B31 (line 10)"),
    ("shell_sneg.inp", "*ELEM", "*ELEMENT,TYPE=MASS\n9,1\n*ELEM", LISTED, "MASS (line 10)"),
    ("axisymmetric.inp", "1, 0.0", "1, -0.5", REFUSED, "must not be negative"),
    (
        "two_instances.inp",
        "*ASSEM",
        "*PART,NAME=spare\n*END PART\n*ASSEM",
        WARNED,
        "'spare' (line 10)",
    ),
    ("surface_in_two_22.msh", "\n1 2 2", "\n1 34 2", REFUSED, "$Elements: elements of type 34"),
    ("surface_in_two_22.msh", "$Nodes", "$Hull\n$EndHull\n$Nodes", WARNED, "$Hull (line 11)"),
    ("surface_in_two_22.msh", "$Nodes", "$Periodic\n$EndPeriodic\n$Nodes", LISTED, "$Periodic"),
    ("voxel.vtk", "\n11", "\n41", REFUSED, "cell 1 is of type 41"),
    ("voxel.vtk", "CELL_TYPES", "SHIELDS 1\nCELL_TYPES", REFUSED, "SHIELDS: this is no keyword"),
    ("polydata.vtp", "<Points>", "<Shields/><Points>", WARNED, "<Shields>"),
    ("materials_only.obj", "usemtl high", "surf 0 1 0 1 1 2", REFUSED, "line 11: free-form"),
    ("materials_only.obj", "usemtl high", "call shield.obj", REFUSED, "line 11: 'call'"),
    ("materials_only.obj", "usemtl high", "l 1 5", LISTED, "l (line 11)"),
    ("gpu_instancing.gltf", 'Used": [', 'Required": ["X_cut", ', REFUSED, "extension X_cut"),
    ("gpu_instancing.gltf", 'Used": [', 'Used": ["X_cut", ', WARNED, "X_cut"),
    (
        "gpu_instancing.gltf",
        'Used": [',
        'Used": ["KHR_materials_ior", ',
        LISTED,
        "KHR_materials_ior",
    ),
    ("gpu_instancing.gltf", '"nodes": [0, 1]', '"nodes": [0]', WARNED, "(node 1)"),
    ("named_parts.step", "#38 = ", "#9938 = ", REFUSED, "entity #38"),
    ("named_parts.step", "'',#5,#31", "'',#5,#5", REFUSED, "inside itself"),
    ("named_parts.step", "SHELL('',(#39,", "SHELL('',(", WARNED, "CAD faces (1)"),
    ("text.stl", "endsolid", "sphere 1\nendsolid", REFUSED, "not 'sphere'"),
    ("text.ply", "element face", "element range_grid", REFUSED, "'range_grid'"),
    ("text.ply", "element face 12", "element face 11", WARNED, "more than its header says"),
    ("a.dae", "instance_geometry", "instance_controller", REFUSED, "'near': <instance_controller>"),
    ("a.dae", "polylist", "patches", REFUSED, "'cube': <patches>"),
    ("a.dae", "<polylist", '<lines count="0"/><polylist', LISTED, "<lines>"),
    ("a.3mf", "</triangles>", "</triangles><b:beamlattice xmlns:b='x'/>", REFUSED, "<beamlattice>"),
    ("a.3mf", "<resources>", "<resources><hull id='99'/>", WARNED, "<hull>"),
    ("a.vs3", "End of", "Z 1\nEnd of", REFUSED, "line 44: no View3D line starts with 'Z'"),
    ("gmsh.unv", "  2412\n", "   780\n", REFUSED, "dataset 780"),
    ("gmsh.unv", "       118 ", "       171 ", REFUSED, "type 171"),
    ("gmsh.unv", "  2477\n", "  9999\n", WARNED, "dataset 9999 (line"),
]


def fate_of(path):
    try:
        scene = vf.load_scene(path)
    except vf.InputError as error:
        return {REFUSED: str(error)}
    listed = (f"{kind} ({where})" for kind, where in scene.inventories[0].left_out.items())
    return {WARNED: " ".join(scene.reading_notes), LISTED: " ".join(listed)}


@pytest.mark.parametrize(("name", "old", "new", "fate", "words"), CHANGES)
def test_a_foreign_entry_is_named(name, old, new, fate, words, tmp_path, request):
    source = CASES / name if (CASES / name).exists() else written(name, 1, tmp_path, request)[0]
    path = tmp_path / f"changed{source.suffix}"
    if source.suffix == ".3mf":
        with zipfile.ZipFile(source) as package, zipfile.ZipFile(path, "w") as changed:
            for member in package.namelist():
                changed.writestr(member, package.read(member).decode().replace(old, new))
    else:
        path.write_text(source.read_text().replace(old, new))
    found = fate_of(path)
    assert words in found.get(fate, found)
    assert fate != LISTED or words not in found[WARNED]


@pytest.mark.parametrize(
    ("kind", "fate", "words"),
    [("SUPER", REFUSED, "'SUPER'"), ("BEAM2", WARNED, "BEAM2 (block 'block_2')")],
)
def test_a_foreign_block_of_exodus_is_named(tmp_path, kind, fate, words):
    path = save_exodus(tmp_path / "a.e", CORNERS, [("HEX", [range(1, 9)]), (kind, [[1, 7]])])
    assert words in fate_of(path)[fate]


def test_a_plane_exodus_model_and_a_cut_one_are_refused(tmp_path):
    path = save_exodus(tmp_path / "a.e", CORNERS[:4, :2], [("QUAD4", [range(1, 5)])])
    assert "plane" in fate_of(path)[REFUSED]
    path = save_exodus(
        path, CORNERS, [("HEX", [range(1, 9)])], [("top", [1], [6])], "NETCDF3_CLASSIC"
    )
    path.write_bytes(path.read_bytes()[:-6])
    assert "cut off" in fate_of(path)[REFUSED]


@pytest.mark.parametrize(
    ("name", "module"), [("hdf5.e", "netCDF4"), ("a.step", "OCP.TopoDS"), ("lz4.vtp", "lz4.block")]
)
def test_a_missing_library_names_the_extra(name, module, tmp_path, request, monkeypatch):
    (path,) = written(name, 1, tmp_path, request)
    for hidden in (module, "cascadio"):
        monkeypatch.setitem(sys.modules, hidden, None)
    assert "extra `formats`" in fate_of(path)[REFUSED]


@pytest.mark.parametrize("spelling", ["*INCLUDE, INPUT={}.inp\n", "INCLUDE '{}.bdf'\n"])
@pytest.mark.parametrize(
    ("depth", "times", "words"), [(0, 1, "in a circle"), (20, 1, "depth of 16"), (15, 9, "10,000")]
)
def test_includes_have_limits(write, spelling, depth, times, words):
    suffix = "inp" if "*" in spelling else "bdf"
    write(f"{depth}.{suffix}", "")
    paths = [
        write(f"{k}.{suffix}", spelling.format(k + bool(depth)) * times) for k in range(depth or 1)
    ]
    assert words in fate_of(paths[0])[REFUSED]


@pytest.mark.parametrize(
    ("depth", "times", "words"),
    [(0, 1, "inside itself"), (300, 1, "200 deep"), (40, 2, "limit of 200,000")],
)
def test_instances_have_limits(write, depth, times, words):
    nodes = "".join(
        f'<node id="n{k}">' + f'<instance_node url="#n{k + bool(depth)}"/>' * times + "</node>"
        for k in range(depth or 1)
    )
    text = f'<COLLADA><library_nodes>{nodes}<node id="n{depth or 1}"/></library_nodes>'
    text += '<library_visual_scenes><visual_scene><node><instance_node url="#n0"/></node>'
    path = write("a.dae", text + "</visual_scene></library_visual_scenes></COLLADA>")
    assert words in fate_of(path)[REFUSED]


def test_what_would_be_huge_is_refused_before_it_is_made(write):
    header = json.loads((CASES / "gpu_instancing.gltf").read_text())
    header["accessors"][1]["count"] = 3 * 10**7
    assert "limit of 20,000,000" in fate_of(write("a.gltf", json.dumps(header)))[REFUSED]
    deck = (CASES / "shell_sneg.inp").read_text() + "*ELGEN\n1, 9999, 1, 1, 9999, 1, 1, 9999\n"
    assert "limit of 5,000,000" in fate_of(write("a.inp", deck))[REFUSED]
