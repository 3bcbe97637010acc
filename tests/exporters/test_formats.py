import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
import scipy.io
from scipy.sparse import csr_array

import raytrace_vf as vf
from raytrace_vf import analytic, thermal
from raytrace_vf.cli.export import FORMATS as OFFERED
from raytrace_vf.exporters.exporting import FORMATS
from raytrace_vf.thermal import STEFAN_BOLTZMANN
from tests.support.scenes import assert_factor, box_meshes, described

NAMES = ['=cmd("x")', "a;=b,\n$c", "<côté> & 'd'", "-1+" + "long" * 30, "@sum"]
GREYS = [0.9, 0.2, 0.5, 0.7, 0.4]


@pytest.fixture(scope="module")
def result():
    """An open box with unequal sides and names that could break a file."""
    meshes = dict(zip(NAMES, box_meshes((1, 2, 3)).values(), strict=False))
    return vf.view_factors(
        vf.Scene.from_meshes(meshes, emissivities=dict(zip(NAMES, GREYS, strict=True))), rays=2**14
    )


@pytest.fixture
def export(cli, result, tmp_path):
    result.save(tmp_path / "r.npz")

    def run(to, *options, code=0):
        run.notes = cli(
            "export", "r.npz", "--to", to, "-o", f"out.{to}", *options, code=code
        ).stderr
        return tmp_path / f"out.{to}"

    return run


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_the_command_offers_every_format():
    assert list(OFFERED) == list(FORMATS)


def test_csv_matrix_and_pairs_hold_no_formula(export, result):
    heading, *rows = rows_of(export("csv"))
    assert np.array_equal(np.array([row[1:] for row in rows], float), result.factors.toarray())
    assert heading == [
        "factors from row to column",
        f"'{NAMES[0]}",
        NAMES[1],
        NAMES[2],
        f"'{NAMES[3]}",
        f"'{NAMES[4]}",
    ]
    heading, *rows = rows_of(export("csv", "--pairs"))
    assert (heading, len(rows)) == (["from", "to", "factor", "stderr"], 20)
    for a, b, factor, error in rows:
        pair = a.removeprefix("'"), b.removeprefix("'")
        assert (float(factor), float(error)) == (result[pair], result.error(*pair))


def test_json_mtx_and_mat_are_read_back_by_the_usual_libraries(export, result):
    content, matlab = (
        json.loads(export("json").read_text()),
        scipy.io.loadmat(export("mat"), simplify_cells=True),
    )
    for factors in (
        content["factors"],
        matlab["F"],
        scipy.io.mmread(export("mtx"), spmatrix=False).toarray(),
    ):
        assert np.array_equal(factors, result.factors.toarray())
    assert content["names"] == list(matlab["names"]) == NAMES
    for text in (content["description"], matlab["description"], export("mtx").read_text()):
        assert "row i emits" in text
        assert "m2" in text


def test_vtu_has_a_field_for_each_surface(export, result):
    mesh = meshio.read(export("vtu"))
    assert np.array_equal(mesh.points[mesh.cells[0].data], result.scene.triangles)
    assert np.array_equal(
        mesh.cell_data["F_to_4__sum"][0], np.repeat(result.factors.toarray()[:, 4], 2)
    )


def view3d_output(path):
    header, *lines = path.read_text().splitlines()
    table = np.loadtxt(lines)
    return header.split()[2:], table[0], table[1:-1], table[-1]


def exported_like(cli, source, expected, *options):
    """Our matrix and View3D's, once the header, areas and emissivities are seen to match."""
    cli("run", source, "-o", "r.npz")
    cli("export", "r.npz", "--to", "view3d", "-o", "out.txt", *options)
    ours, theirs = view3d_output(Path("out.txt")), view3d_output(expected)
    assert ours[0] == theirs[0]
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-5)
    np.testing.assert_array_equal(ours[3], theirs[3])
    return ours[2], theirs[2]


def test_view3d_output_matches_view3ds_own(cli, data):
    canyon = data / "canyon" / "canyon_view3d"
    ours, theirs = exported_like(cli, canyon.with_suffix(".vs3"), canyon.with_suffix(".txt"))
    np.testing.assert_allclose(ours, theirs, atol=5 * 1e-4)


def test_script_f_matches_view3ds_as_far_as_its_view_factors_are_right(cli, data):
    """View3D's stored output rests on view factors that are off by up to 5e-3, as shown below."""
    folder = data / "view3d"
    ours, theirs = exported_like(
        cli, folder / "test.vs3", folder / "test-expected-output.txt", "--quantity", "script-f"
    )
    result = vf.load_result("r.npz")
    their_factors = theirs @ np.linalg.inv(0.81 * np.eye(16) + 0.1 * theirs)

    # Nothing stands between the wall FN4 and the two quads of the floor BOS.
    triangles = result.scene.triangles.reshape(-1, 2, 3, 3)
    wall, floors = triangles[18], triangles[3:5].reshape(-1, 3, 3)
    exact = analytic.polygon_to_polygon(wall[:, None], floors).sum(axis=1).mean()
    assert_factor(result, "FN4", "BOS", exact)
    assert abs(their_factors[9, 2] - exact) > 3e-3

    # From its view factors, with the zeros of ours, script-F is View3D's to the printed digits.
    same_input = replace(
        result.by_surface(), factors=csr_array(their_factors * (result.factors.toarray() > 0))
    )
    np.testing.assert_allclose(thermal.script_f(same_input)[:, :-1], theirs, atol=1e-5)
    assert np.abs(ours - theirs).max() < np.abs(result.factors - their_factors).max()


LINES = {
    "sinda": (
        r"      -\d+, MAIN\.(\d+), (?:MAIN\.(\d+)|SPACE\.1), (\d\.\d{8}E[-+]\d\d)",
        "C ",
        "HEADER CONDUCTOR DATA, RADK",
    ),
    "esatan": (r"    GR\((\d+), (?:99999|(\d+))\) = (\d\.\d{8}E[-+]\d\d);", "# ", "  $CONDUCTORS"),
}


def conductors(path, to):
    """By node, with space as node 0; and what each node emits and keeps, from the comments."""
    pattern, comment, heading = LINES[to]
    first, *lines = path.read_text("ascii").splitlines()
    assert first == heading
    assert max(map(len, lines)) <= 72
    assert not any(
        set(line) & set("$;") for line in lines if line.startswith(comment) and line[2].isdigit()
    )
    links = [re.fullmatch(pattern, line).groups() for line in lines if not line.startswith(comment)]
    legend = {
        int(line.split()[1]): np.array(line.split()[2:4], float)
        for line in lines
        if re.match(r". \d", line)
    }
    found = {(int(a), int(b or 0)): float(value) for a, b, value in links}
    assert len(found) == len(links)
    return found, legend


@pytest.mark.parametrize("to", LINES)
def test_conductors_give_the_heat_flows_of_the_radiosity_equations(export, result, to):
    links, _ = conductors(export(to), to)
    black = STEFAN_BOLTZMANN * np.array([0, 900.0, 300, 500, 700, 400]) ** 4
    flows = np.zeros(6)
    for (a, b), area in links.items():
        flows[[a, b]] += area * (black[a] - black[b]) * np.array([1, -1])
    factors, greys = result.factors.toarray(), np.array(GREYS)
    leaving = np.linalg.solve(np.eye(5) - (1 - greys)[:, None] * factors, greys * black[1:])
    np.testing.assert_allclose(flows[1:], result.areas * (leaving - factors @ leaving), rtol=1e-7)


@pytest.mark.parametrize("to", LINES)
@pytest.mark.parametrize("cutoff", [0, 0.1])
def test_each_nodes_conductors_add_up_to_its_emission(export, result, to, cutoff):
    links, legend = conductors(export(to, "--cutoff", cutoff), to)
    assert (len(links) < 15) == ("dropped" in export.notes) == (cutoff > 0)
    for node, (_, kept) in legend.items():
        total = kept + sum(area for pair, area in links.items() if node in pair)
        assert total == pytest.approx(GREYS[node - 1] * result.areas[node - 1], rel=1e-7)


def test_node_numbers_come_from_the_scene_and_faces_merge_into_them(tmp_path):
    ball = {"shape": "sphere", "segments": 16}
    scene = described(
        {"name": "core", "radius": 1, "node_number": 210, **ball},
        {"name": "skin", "radius": 2, "flip": True, "node_number": 30, **ball},
    )
    result = vf.view_factors(scene, patches="face", rays=4096)
    vf.export(result, "sinda", tmp_path / "a", emissivities={"core": 1, "skin": 1}, multiplier=1e4)
    assert conductors(tmp_path / "a", "sinda")[0] == {(30, 210): pytest.approx(4e4 * np.pi)}


def test_grey_quantities_and_emissivity_options(export, result):
    heading, *rows = rows_of(
        export("csv", "--quantity", "gebhart", "--emissivity", f"{NAMES[0]}=1", "--emissivity", 1)
    )
    assert heading[-1] == "space"
    assert np.allclose(
        np.array([row[1:] for row in rows], float),
        np.column_stack([result.factors.toarray(), result.escaped]),
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sinda", "--emissivity", 1.5], "outside 0 to 1"),
        (["sinda", "--emissivity", "lid=0.5"], "no surface 'lid'"),
        (["sinda", "--submodel", "A,B"], "cannot name the submodel"),
        (["esatan", "--space-node", 2], "cannot be space"),
        (["json", "--cutoff", 0.1], "does not apply to json"),
        (["csv", "-o", "r.npz"], "would overwrite the input"),
    ],
)
def test_bad_options_are_named_and_write_nothing(export, arguments, message):
    assert not export(*arguments, code=2).exists()
    assert message in export.notes


def test_dense_output_is_refused_beyond_its_limit(export, monkeypatch):
    monkeypatch.setattr("raytrace_vf.limits.MAX_DENSE_PATCHES", 4)
    for to in ("csv", "json", "view3d", "sinda"):
        export(to, code=2)
        assert "limit of 4" in export.notes
    assert export("mtx").exists()
