import pytest

import raytrace_vf as vf
from raytrace_vf.verification.inspection import inspect_scene
from tests.support.scenes import assert_factor, box_obj, described

FLOOR = {"name": "floor", "shape": "rectangle", "size": [2, 2], "position": [1, 1, 0]}
ROOF = FLOOR | {"name": "roof", "position": [1, 1, 4], "flip": True}
PLANE_DECK = "*NODE\n1,0,0\n2,1,0\n3,0,1\n*ELEMENT,TYPE=DC2D3\n1,1,2,3\n"


def mirror(*normal, point=(0, 0, 0)):
    return {"kind": "mirror", "normal": list(normal), "point": list(point)}


def rotation(copies, axis=(0, 0, 1)):
    return {"kind": "rotation", "axis": list(axis), "copies": copies}


def period(*shift):
    return {"kind": "period", "shift": list(shift)}


@pytest.mark.parametrize(
    "symmetry",
    [
        [mirror(1, 0, 0), mirror(0, -5, 0, point=(7, 0, 7))],
        [
            mirror(1, 0, 0, point=(2, 0, 0)),
            mirror(0, 1, 0, point=(0, 2, 0)),
            mirror(0, 1, 0, point=(9, 2, 9)),
        ],
        [rotation(4)],
        [rotation(2), mirror(1, 0, 0)],
    ],
)
def test_a_quarter_of_two_squares_in_any_unit(symmetry):
    result = vf.view_factors(described(FLOOR, ROOF, symmetry=symmetry, units="mm"), tol=3e-4)
    assert_factor(result, "floor", "roof", 0.1998249)
    assert result.areas == pytest.approx([4e-6, 4e-6])


@pytest.mark.parametrize(
    ("symmetry", "message"),
    [
        (
            [mirror(1, 0, 0, point=(0.5, 0, 0))],
            "'floor' lies 0.5 m on the wrong side of the mirror",
        ),
        ([rotation(5)], "reaches out of its sector.*one sector of 72°"),
        ([rotation(2) | {"point": [1, 1, 0]}], "reaches out of its sector"),
        ([rotation(4), mirror(1, 0, 0)], "half of one beside a mirror"),
        ([period(0, 1.9, 0)], "reaches out of the period"),
        ([mirror(1, 0, 0), mirror(0.2, 1, 0)], "meet at 101.31°"),
        ([mirror(1, 0, 0), mirror(1, 0, 0, point=(-1, 0, 0))], "must face each other"),
        ([rotation(4), rotation(2, (1, 0, 0))], "Keep one rotation"),
        ([rotation(4), period(4, 0, 0)], "must run along the axis"),
        ([rotation(4), mirror(1, 0, 0, point=(-1, 0, 0))], "must hold the axis"),
        ([period(2, 0, 0), mirror(1, 1, 0)], "must hold the period"),
        ([period(2, 0, 0), period(-4, 0, 0)], "repeat a direction"),
        ([period(0, 0, 0)], "'shift' has no length"),
        ([rotation(1)], "'copies' is 1"),
        ([{"kind": "miror"}], "unknown kind 'miror'.*mirror"),
    ],
)
def test_what_is_no_part_of_such_a_whole_is_refused(symmetry, message):
    with pytest.raises(vf.InputError, match=message):
        described(FLOOR, ROOF, symmetry=symmetry)


@pytest.mark.parametrize(
    ("names", "flip", "kinds"),
    [
        ("floor ceiling north east", False, set()),
        ("floor north east", False, {"hole", "leak"}),
        ("floor ceiling north east west south", True, {"cut face", "exposed back", "reversed"}),
    ],
)
def test_a_seam_is_no_hole_but_a_hole_and_a_closed_cut_are_found(write, names, flip, kinds):
    part = {"file": str(write("corner.obj", box_obj(names.split()))), "flip": flip}
    scene = described(part, symmetry=[mirror(1, 0, 0), mirror(0, 1, 0)], closed=not flip)
    found = {finding.kind for finding in inspect_scene(scene)}
    assert found <= kinds
    assert found >= kinds - {"exposed back", "reversed"}


def test_a_models_own_symmetry_is_never_dropped(write):
    deck = write("plane.inp", PLANE_DECK)
    assert vf.load_scene(deck, units="mm").symmetries[0].shift == (0, 0, 0.001)
    with pytest.raises(vf.InputError, match=r"only a part of a whole, by the period \(0, 0, 1\)"):
        described({"file": str(deck)})
    with pytest.raises(vf.InputError, match="differ in their symmetry"):
        vf.load_scene(deck, "shapiro")
    assert described({"file": str(deck)}, FLOOR, symmetry=[period(0, 0, 1)]).symmetries


@pytest.mark.parametrize(
    ("node", "message"), [({}, "Add 'volume'"), ({"volume": 3, "conductivity": 1}, "no ball")]
)
def test_a_body_that_a_seam_cuts_has_no_volume_of_its_own(node, message):
    rod = {"name": "rod", "shape": "cylinder", "radius": 1, "height": 1, "emissivity": 1}
    node = {"name": "rod", "density": 1, "specific_heat": 1, "heat": 1} | node
    scene = described(rod, symmetry=[period(0, 0, 1)], thermal={"node": [node]})
    with pytest.raises(vf.InputError, match=message):
        vf.thermal.solve(scene, vf.view_factors(scene, rays=64))
