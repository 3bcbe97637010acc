import numpy as np
import pytest

import raytrace_vf as vf
from raytrace_vf.geometry.vectors import area_vectors
from tests.readers.test_meshes import FILES, areas, volume
from tests.support.formats.assembly import CORNERS
from tests.support.formats.by_hand import nastran_card

BRICK = "".join(
    nastran_card("small", "GRID", k, "", *point)
    for k, point in enumerate((CORNERS * [1, 2, 3]).tolist(), 1)
)


def load(write, cards):
    return vf.load_scene(write("a.bdf", f"BEGIN BULK\n{BRICK}{cards}\nENDDATA\n"))


def test_nested_systems_of_every_kind_agree_with_pynastran():
    """pyNastran 1.4.1 wrote the deck, and gave these places."""
    expected = [
        *([1, 2, 0.5], [3.469615506, 3.054102356, 0.956689471]),
        *([1.446548947, 5.760922236, 2.003883582], [1.941137321, 3.312410963, -1.654492749]),
        *([4.698388525, 2.499957508, 1.384521628], [5.212055354, 3.721723724, 2.882331263]),
    ]
    found = vf.load_scene(FILES / "systems.bdf").triangles.reshape(-1, 3)
    assert found == pytest.approx(np.array(expected), abs=1e-9)


@pytest.mark.parametrize(
    "cards",
    [
        "CHEXA,1,1,1,2,3,4,5,6,7,8",
        "CHEXA,1,1,1,2,3,4,5,6,\n,7,8",
        "chexa, 1, 1, 1, 2, 3, 4, 5, 6, +1\n$ between\n\n+1, 7, 8",
        "CHEXA*,1,1,1,2,*A\n*A,3,4,5,6\n*,7,8",
        "CHEXA,1,1,1,2,3,4,5,6,+H\nPSOLID,1,1,,,,,,,+P\n+H,7,8\n+P",
        "+H,7,8\nCHEXA,1,1,1,2,3,4,5,6,+H",
        "CHEXA,1,1,1,2,3,4,5,6\n+       7       8       0       0",
        "CPENTA,1,1,1,2,3,5,6,7\nCPYRAM,2,1,1,3,7,5,8\nCTETRA,3,1,1,3,4,8",
    ],
)
def test_continuations_and_solids(write, cards):
    scene = load(write, cards)
    assert (areas(scene), volume(scene)) == ([22], pytest.approx(6))


def test_chbdye_names_each_side_by_nastrans_numbers(write):
    sides = "".join(f"CHBDYE,{10 + k},1,{k},{k}\n" for k in range(1, 7))
    scene = load(write, "CHEXA,1,1,1,2,3,4,5,6,7,8\n" + sides)
    normals = [[0, 0, -1], [0, -1, 0], [1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, 0, 1]]
    assert np.sign(area_vectors(scene.triangles)[::2]).tolist() == normals


def test_a_thermal_face_replaces_its_shell_and_may_have_a_back(write):
    scene = load(write, "CQUAD4,1,7,1,2,3,4\nCHBDYE,2,1,1,1,2,5\nRADM,5,.3,.8\nCTRIA3,3,8,5,6,7")
    assert scene.names == ["view_1.radm_5", "view_2", "property_8"]
    assert scene.surfaces[0].emissivity == 0.8
    assert area_vectors(scene.triangles)[:, 2].tolist() == [1, 1, -1, -1, 1]


def test_a_fault_names_its_included_file_line_and_field(write):
    write("Mesh Files/Part.BLK", "$ first\nGRID,9,,1.,one,0.")
    with pytest.raises(vf.InputError, match=r"line 2 of Part\.BLK: GRID needs a .* in field 5"):
        load(write, "INCLUDE 'Mesh Files\\\n    part.blk'")
