"""Text as people save it, and files that are broken."""

import codecs
import contextlib

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

import raytrace_vf as vf
from raytrace_vf.readers.parsing.text import Text
from raytrace_vf.readers.parsing.words import FLOWING, scan
from raytrace_vf.readers.scenes.claims import read_claims
from tests.readers.test_meshes import FILES, ascii_stl
from tests.readers.test_vs3 import WALL
from tests.support.scenes import box, box_obj

SAMPLES = {
    "toml": (
        'version = 1\n[[surface]]\nname = "côté"\nshape = "cone"\nradius = 1.5\nheight = '
        "2\nsegments = 6\nstations = [1]\n"
    ),
    "obj": box_obj().replace("west", "côté"),
    "stl": ascii_stl([("côté", box().triangles[:3])]),
    "vs3": WALL.replace("door\n", "côté\n"),
    "csv": "x,r\n0,1.5\n2.25,1\n3,2\n",
    "msh": (FILES / "brick-4.1.msh").read_text().replace("roof", "côté"),
    "bdf": (FILES / "cases" / "grdset.bdf").read_text().replace("BULK\n", "BULK\n$ côté\n"),
    "vtk": (FILES / "cases" / "polydata.vtk").read_text().replace("plates", "côté"),
    "vtp": (FILES / "cases" / "polydata.vtp")
    .read_text()
    .replace("<PolyData>", "<PolyData><!-- côté -->"),
    "inp": (FILES / "brick.inp").read_text(),
}
FORMS = {
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "decomposed accents": lambda text: text.replace("é", "e\u0301"),
}


@pytest.mark.parametrize("suffix", SAMPLES)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_gives_the_clean_files_scene(write, suffix, form):
    if (suffix, form) == ("bdf", "tabs"):
        form = "crlf"  # a tab moves a field of fixed columns
    clean = vf.load_scene(write(f"clean/pièce 1.{suffix}", SAMPLES[suffix]))
    other = vf.load_scene(
        write(f"mes données/pièce 1.{suffix.upper()}", FORMS[form](SAMPLES[suffix]))
    )
    assert other.same_geometry(clean)
    assert other.names == clean.names


def test_a_guessed_code_page_is_reported(write):
    assert (
        "Windows-1252"
        in vf.load_scene(write("a.obj", SAMPLES["obj"].encode("cp1252"))).reading_notes[0]
    )


@pytest.mark.parametrize(
    "text",
    [
        "From;TO;Factor\na b;c;0,0360\n",
        "Checked by hand, second try\n\nfrom,to,factor\n\n,,\na b,c,0.0360\n,,\n",
        'sep=,\nnote,factor,to,from\n"so, so","0,0360",c,"a b"\n',
        "from\tto\tfactor\n a b \tc\t3.60%\n",
        "from,to,factor (%)\na b,c,3.60\n",
        "from,to,factor\na b,c,3.60E-02",
        "from,to,factor\n,,%\na b,c,3.60",
        "from,to,factor\n-,-,[-]\na b,c,0.0360",
    ],
)
def test_tables_as_spreadsheets_save_them(write, text):
    (claim,) = read_claims(write("c.csv", text))
    assert (claim.emitter, claim.receiver, claim.factor) == ("a b", "c", 0.036)
    assert claim.rounding == pytest.approx(5e-5)


@pytest.mark.parametrize(
    ("unit", "metres"),
    [("MM", 1e-3), ("inches", 0.0254), ("Millimetres", 1e-3), ("µm", 1e-6), ("FEET", 0.3048)],
)
def test_units_as_people_type_them(cli, write, unit, metres):
    mesh = write("a.obj", box_obj())
    scene = write("a.toml", f'version = 1\nunits = "{unit}"\n[[surface]]\nfile = "a.obj"')
    contour = write("a.csv", f"x,r\n{unit},({unit})\n0,0.5\n1,0.5\n")
    for loaded in (vf.load_scene(mesh, units=unit), vf.load_scene(scene), vf.load_scene(contour)):
        assert loaded.triangles[..., 2].max() == pytest.approx(metres)
    assert f"{metres:.4g} m" in cli("check", mesh, "--units", unit).output


def test_numbers_are_read_to_the_bit_across_the_pieces_of_a_long_text():
    random = np.random.default_rng(0)
    values = random.normal(size=60_000) * 10.0 ** random.integers(-25, 25, 60_000)
    words = [form.format(x) for x in values.tolist() for form in ("{!r}", "{:.18e}", "{:+.7G}")]
    text = Text(" ".join(words).encode())
    assert len(text.data) > 3 << 20
    assert scan(text, FLOWING).numbers(slice(None)).tolist() == list(map(float, words))


BINARY_STL = trimesh.creation.box().export(file_type="stl")
NAN_STL = BINARY_STL[:96] + np.float32("nan").tobytes() + BINARY_STL[100:]
PLY = trimesh.creation.box().export(file_type="ply", encoding="ascii")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        *(
            (f"a.{suffix}", "", "empty")
            for suffix in (*SAMPLES, "ply", "glb", "vtu", "unv", "dae", "3mf", "e", "step")
        ),
        *(
            (f"a.{suffix}", "hello there\n", "")
            for suffix in (*SAMPLES, "ply", "gltf", "vtu", "unv", "dae", "3mf", "e", "step")
        ),
        ("a.stl", BINARY_STL[:-20], "truncated"),
        ("a.stl", BINARY_STL[:80] + b"\xff\xff\xff\xff" + BINARY_STL[84:], "truncated"),
        ("a.stl", NAN_STL, "face 1 (surface 'a') has a coordinate that is NaN"),
        ("a.stl", SAMPLES["stl"].partition("endsolid")[0], "truncated"),
        ("a.stl", SAMPLES["obj"], "line 1: expected solid"),
        ("a.obj", BINARY_STL, "binary data"),
        (
            "a.obj",
            SAMPLES["obj"].replace("v 1 1 1", "v 1 nan 1"),
            "line 8: 'nan' is not a finite number",
        ),
        ("a.obj", SAMPLES["obj"] + "f 1 2 9\n", "line 21: vertex 9 is out of range"),
        ("a.obj", SAMPLES["obj"] + "f 1 2\n", "line 21: a face needs three"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 2 0 0\nf 1 2 3\n", "nothing radiates"),
        ("a.ply", PLY[:-17], ""),
        ("a.ply", PLY.replace(b"3 1 3 0", b"3 1 3 80"), "vertex index 80"),
        ("a.glb", trimesh.creation.box().export(file_type="glb")[:-50], "truncated"),
        ("a.msh", (FILES / "brick-4.1.msh").read_bytes()[:-60], "truncated"),
        ("a.step", (FILES / "brick.step").read_bytes()[:-600], "not a whole STEP"),
        ("a.inp", "*INCLUDE, INPUT=a.inp\n", "in a circle"),
        ("a.bdf", "GRID,1,7,0.,0.,0.\nENDDATA\n", "coordinate system 7"),
        ("a.dwg", "x", "not a known format"),
        ("a.csv", "x,r\n0,1\n1,5,2\n", "line 3: there are more cells than headings"),
        ("a.csv", "x;r\n0;1.5\n1,000;2\n", "ambiguous"),
        ("a.csv", "x,r\n#DIV/0!,1\n1,1\n2,1\n", "line 2: '#DIV/0!' is not"),
        ("a.csv", "x (mm),r\nin,in\n0,1\n1,2\n", "line 2: the unit 'in' is not the heading's"),
        ("a.csv", "x,r\n0,1\n0,2\n", "line 3: x must increase"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 8 else "",
)
def test_a_broken_file_gets_one_message_and_costs_no_output(cli, write, name, content, message):
    earlier = write("out.npz", "an earlier result")
    done = cli("run", write(name, content).name, "-o", earlier, "--backend", "cpu", code=2)
    assert done.stderr.startswith("Error: a")
    assert done.stderr.count("\n") == 1
    assert message in done.stderr
    assert "Error" not in done.stderr.removeprefix("Error")
    assert earlier.read_text() == "an earlier result"


WORDS = [
    "",
    " ",
    "\n",
    "-",
    "0",
    "-1",
    "9" * 25,
    "1e99",
    "1e-99",
    "nan",
    ",",
    ";",
    '"',
    "/",
    "[",
    "*",
    "\\",
    "\0",
    "é",
    "²",
    "f",
    "S",
]
edits = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(WORDS)), min_size=1, max_size=3
)


def mutated(text, changes):
    for share, length, word in changes:
        place = int(share * 7919 % 1 * len(text))
        text = text[:place] + word + text[place + length :]
    return text


@pytest.mark.parametrize("suffix", SAMPLES)
@settings(max_examples=40)
@given(changes=edits)
def test_a_mutated_file_is_traced_soundly_or_refused_cleanly(write, suffix, changes):
    with contextlib.suppress(vf.InputError):
        scene = vf.load_scene(write(f"a.{suffix}", mutated(SAMPLES[suffix], changes)))
        result = vf.view_factors(scene, rays=32, backend="cpu", threads=1)
        assert np.allclose(result.factors.sum(axis=1) + result.escaped + result.blocked, 1)


@settings(max_examples=150)
@given(changes=edits)
def test_mutated_claims_are_finite_or_refused_cleanly(write, changes):
    with contextlib.suppress(vf.InputError):
        claims = read_claims(
            write("a.csv", mutated("from,to,factor\na,b,0.25\nb,a,1e-3\n", changes))
        )
        assert all(np.isfinite([claim.factor, claim.rounding]).all() for claim in claims)
