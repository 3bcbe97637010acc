import numpy as np
import pytest

import raytrace_vf as vf
from raytrace_vf.geometry.vectors import area_vectors
from tests.readers.test_meshes import areas
from tests.readers.test_reported_cases import CASES, trace
from tests.support.scenes import assert_factor


def load(write, text):
    return vf.load_scene(write("a.inp", text))


def test_an_assembly_names_sets_and_surfaces_through_its_instances(write):
    names = """*Elset, elset=_top, internal, instance=high
1,
*Surface, type=ELEMENT, name="lid, outside"
_top, SNEG
*Surface, name=inside
high.1, SPOS
low.skin, SPOS
*Surface, name=other
high.skin, SPOS
*Surface, name=only_low, combine=DIFFERENCE
inside, other
"""
    text = (CASES / "two_instances.inp").read_text()
    scene = load(write, text.replace("*END ASSEMBLY", names + "*END ASSEMBLY"))
    assert scene.names == ["lid, outside", "other", "only_low"]
    assert scene.triangles[::2, 0, 2].tolist() == [1, 1, 0]
    assert np.sign(area_vectors(scene.triangles)[::2, 2]).tolist() == [1, -1, 1]


RING = "*ELEMENT, TYPE=S4\n1, 1, 2, 102, 101\n*ELGEN\n1, 6\n"
UPPER = "*NCOPY, OLD SET=arc, CHANGE NUMBER=100, {}\n"
ARC = "*NODE\n1, 2, 0, 0\n7, 0, 2, 0\n9, 0, 0, 0\n*NGEN, LINE=C, NSET=arc\n1, 7, 1, 9\n"


@pytest.mark.parametrize(
    "nodes",
    [
        ARC + UPPER.format("SHIFT") + "0, 0, 3\n",
        ARC + UPPER.format("REFLECT=MIRROR") + "0, 0, 1.5, 1, 0, 1.5\n0, 1, 1.5\n",
        "*NODE, NSET=arc, SYSTEM=C\n"
        + "".join(f"{k + 1}, 2, {15 * k}\n" for k in range(7))
        + "*NODE, SYSTEM=S\n"
        + "".join(
            f"{k + 101}, {13**0.5}, {15 * k}, {np.degrees(np.arctan(1.5))}\n" for k in range(7)
        ),
        "*NODE, NSET=post\n1, 2\n101, 2, 0, 3\n"
        "*NCOPY, OLD SET=post, CHANGE NUMBER=1, SHIFT, MULTIPLE=6\n0\n0, 0, 0, 0, 0, 1, 15\n",
    ],
)
def test_generated_nodes_make_a_quarter_of_a_drum(write, nodes):
    scene = load(write, nodes + RING)
    assert areas(scene, "face") == pytest.approx([3 * 4 * np.sin(np.radians(7.5))] * 6)
    assert np.hypot(*scene.triangles.reshape(-1, 3).T[:2]) == pytest.approx(2)
    assert scene.triangles.min() == 0


def test_nodes_may_stand_in_a_file_of_their_own(write):
    nodes, elements = (CASES / "shell_sneg.inp").read_text().removeprefix("*NODE\n").split("*ELEM")
    write("nodes.txt", nodes)
    assert load(write, "*NODE, INPUT=nodes.txt\n*ELEM" + elements).names == ["low", "high"]


def test_curved_axisymmetric_shells_and_solids_make_concentric_spheres(write):
    turns = np.linspace(0, np.pi, 17)
    nodes = "*NODE\n999, 0, 0\n" + "".join(
        f"{100 * radius + k}, {radius * np.sin(turn)}, {-radius * np.cos(turn)}\n"
        for radius in (1, 2)
        for k, turn in enumerate(turns)
    )
    solids = "".join(
        f"{k + 1}, 999, {100 + k}, {102 + k}, 0, {101 + k}, 0\n" for k in range(0, 16, 2)
    )
    shells = "".join(f"{k + 51}, {200 + k}, {201 + k}, {202 + k}\n" for k in range(0, 16, 2))
    elements = (
        f"*ELEMENT, TYPE=DCAX6, ELSET=ball\n{solids}*ELEMENT, TYPE=SAX2, ELSET=hull\n{shells}"
    )
    scene = load(write, nodes + elements)
    result = trace(scene)
    assert len(scene.face_surfaces) == 16
    assert result.areas == pytest.approx([4 * np.pi, 16 * np.pi], rel=1e-3)
    assert_factor(result, "hull", "ball", 0.25)
    assert not result.warnings


def test_a_flat_sheet_that_gmsh_writes_as_plane_elements_is_a_sheet(gmsh, tmp_path):
    gmsh.model.occ.addRectangle(0, 0, 0, 1, 2)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(2)
    gmsh.write(str(tmp_path / "a.inp"))
    scene = vf.load_scene(tmp_path / "a.inp")
    assert (areas(scene), scene.reading_notes) == ([2], ())
