import numpy as np
import pytest

import raytrace_vf as vf
from tests.support.scenes import assert_factor

WALL = """T a wall with a door, a vent and a screen
C encl = 0
F 3
V 1 0 0 0\nV 2 4 0 0\nV 3 4 2 0\nV 4 0 2 0
V 5 1 0 0\nV 6 2 0 0\nV 7 2 1 0\nV 8 1 1 0
V 9 3 1 0\nV 10 3.5 1 0\nV 11 3.5 1.5 0
V 12 5 0 0\nV 13 0 0 1\nV 14 1 0 1\nV 15 0 1 1
S 1 1 2 3 4 0 0 0.9 wall
S 2 5 6 7 8 1 0 0.5 door
S 3 2 12 3 0 0 1 0.1 wing
N 4 9 10 11 0 1 0 0.5 vent
O 5 13 14 15 0
End of data
"""


def trace(path, **options):
    return vf.view_factors(vf.load_scene(path), backend="cpu", **options)


def test_subsurfaces_are_cut_out_and_combined_surfaces_merged(write):
    scene = vf.load_scene(write("wall.vs3", WALL))
    assert scene.names == ["wall", "door"]
    assert scene.patches("surface").areas == pytest.approx([8 - 1 - 0.125 + 1, 1])
    assert scene.surfaces[0].emissivity == pytest.approx((6.875 * 0.9 + 0.1) / 7.875)
    assert [surface.shadow_only for surface in scene.surfaces] == [False, False, True, True]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("S 2 5 6 7 8 1", "S 2 5 6 7 99 1", "line 20: vertex 99 is out of range"),
        ("S 2 5 6 7 8 1", "S 2 8 7 6 5 1", "line 20: the subsurface faces away"),
        ("S 2 5 6 7 8 1", "S 2 5 12 7 8 1", "reaches outside"),
        ("N 4", "M 4", "a mask must face its base"),
        ("V 3 4 2 0", "V 3 4 2 1", "out of one plane"),
        ("V 10 3.5", "V 10 3,5", "decimal points"),
        ("V 10", "V 11", "vertex 10 must come next"),
        ("0\nEnd of data", "", "line 23: the surface's line is incomplete"),
    ],
)
def test_faults_are_named_with_their_line(write, old, new, message):
    with pytest.raises(vf.InputError, match=message):
        vf.load_scene(write("wall.vs3", WALL.replace(old, new)))


def test_a_mask_sees_only_its_base_which_keeps_its_area(write):
    """A rug on a floor, under a ceiling: its underside is the mask."""
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    squares = [(1, 0, 0), (1, 0, 1), (0.5, 0.25, 0)]
    points = [
        (start + size * x, start + size * y, z) for size, start, z in squares for x, y in corners
    ]
    text = "".join(f"V {k} {x} {y} {z}\n" for k, (x, y, z) in enumerate(points, 1))
    text += "S 1 1 2 3 4 0 0 .9 floor\nS 2 8 7 6 5 0 0 .9 ceiling\n"
    text += "S 3 9 10 11 12 0 0 .9 rug\nM 4 12 11 10 9 1 0 .9 under\nE"
    result = trace(write("rug.vs3", text), tol=1e-4)
    assert not result.warnings
    assert result.areas == pytest.approx([1, 1, 0.25, 0.25], abs=1e-4)
    assert result["under", "floor"] == pytest.approx(1, abs=1e-9)
    assert_factor(result, "floor", "under", 0.25, allowance=3e-5)
    both = result["ceiling", "floor"] + result["ceiling", "rug"]
    assert both == pytest.approx(0.199825, abs=5 * result.error("ceiling", "floor"))


def test_a_missing_end_is_warned_of(write):
    scene = vf.load_scene(write("wall.vs3", WALL.replace("End of data", "")))
    assert "may be truncated" in scene.reading_notes[0]


def test_facet(data):
    result = trace(data / "view3d" / "facet.vs3")
    for (i, j), expected in {
        (6, 5): 0.1156206,
        (7, 6): 0.3368172,
        (6, 7): 0.0842043,
        (8, 5): 0.7944527,
    }.items():
        assert_factor(result, i - 1, j - 1, expected)
    assert not result.blocked.any()
    assert not result.warnings


def test_subsurfaces_mirror_combined_surfaces(data):
    result = trace(data / "view3d" / "wdwdoor.vs3")
    for column, expected in enumerate([0.126657, 0.023138, 0.019381] * 2, 4):
        assert_factor(result, 0, column, expected)


@pytest.mark.parametrize("name", ["test4a.vs3", "pinney.vs3"])
def test_the_l_shaped_room(data, name):
    result = trace(data / "view3d" / name)
    for column, expected in enumerate(
        [0, 0.113147, 0.378091, 0.027473, 0.032905, 0.182349, 0.133016, 0.133019]
    ):
        assert_factor(result, 0, column, expected, allowance=5e-5)
    assert not result.warnings


def test_the_street_canyon_matches_view3d(data):
    result = trace(data / "canyon" / "canyon_view3d.vs3")
    lines = (data / "canyon" / "canyon_view3d.txt").read_text().splitlines()
    expected = np.loadtxt(lines[2 : 2 + len(result.names)])
    assert (np.abs(result.factors - expected) < 5 * result.dense_stderr() + 1e-4).all()


def test_slivers_far_from_the_origin(data):
    result = trace(data / "urban" / "view3d_adjacent_obstructor.vs3", tol=3e-5)
    assert result[0, 1] == pytest.approx(0.7539, abs=2e-4)
