"""The sweep of profiles whose parts touch, exactly or within a file's rounding."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import raytrace_vf as vf
from raytrace_vf import analytic
from raytrace_vf.geometry.symmetry import Mirror, Period, vector
from raytrace_vf.sweep.outlines import can_be_swept
from tests.support.scenes import described
from tests.sweep.test_periods import (
    ACROSS,
    BASE_ESCAPE,
    DOWN,
    FOOT,
    GROUND,
    TOP,
    UP,
    block,
    mirror,
    period,
    strip,
    tube,
)
from tests.sweep.test_sweep import assert_swept, swept

pytestmark = pytest.mark.filterwarnings("ignore:.*(blocked|taken to touch)")

# The back has a corner that the front lacks.
PANEL = strip("front", FOOT, TOP), strip("back", TOP, 0.3 * TOP + 0.7 * FOOT, FOOT)
ROUNDINGS = [6, 8, 10, "single"]


def rounded(scene, digits, seed):
    """The scene turned and moved at random, as a file with so many digits holds it."""
    random = np.random.default_rng(seed)
    turn, offset = Rotation.from_quat(random.normal(size=4)).as_matrix(), random.normal(size=3)
    triangles = scene.triangles @ turn.T + offset
    if digits == "single":
        triangles = triangles.astype(np.float32).astype(float)
    else:
        triangles = np.char.mod(f"%.{digits}g", triangles).astype(float)
    symmetries = tuple(
        Period(vector(turn @ x.shift))
        if isinstance(x, Period)
        else Mirror(vector(turn @ x.point + offset), vector(turn @ x.normal))
        for x in scene.symmetries
    )
    return replace(scene, triangles=triangles, symmetries=symmetries)


def leeway(digits):
    """What the rounding of corners within 10 m of the origin does to parts of about 1 m."""
    return 10.0 ** (1 - (7 if digits == "single" else digits))


def strings(a, b, c, d):
    """From the strip a-b to the strip c-d, by Hottel's crossed strings."""
    ac, bd, ad, bc, ab = np.linalg.norm(np.subtract([a, b, a, b, a], [c, d, d, c, b]), axis=1)
    return abs(ac + bd - ad - bc) / (2 * ab)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("digits", ROUNDINGS)
def test_rounded_sheets_still_lie_back_to_back(digits, seed):
    ends = (-2, 0), (2, 0)
    level = strip("front", (-1, 1), (1, 1)), strip("back", (1, 1), (0.2, 1), (-1, 1))
    result = swept(rounded(described(*level, strip("ground", *ends)), digits, seed))
    assert_swept(result, "back", "ground", strings((-1, 1), (1, 1), *ends), leeway(digits))
    assert result["front", "back"] == result["front", "ground"] == 0


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("digits", ROUNDINGS)
def test_rounded_rows_of_sheets_still_lie_back_to_back(digits, seed):
    result = swept(rounded(described(*PANEL, GROUND, symmetry=[period(4)]), digits, seed))
    assert_swept(result, "front", "back", ACROSS, leeway(digits))
    assert_swept(result, "front", "ground", DOWN, leeway(digits))
    assert_swept(result, "back", "ground", UP, leeway(digits))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("digits", ROUNDINGS)
@pytest.mark.parametrize(
    ("walls", "symmetry"),
    [
        ([strip("a", (0, 8), (0, 0)), strip("b", (3, 0), (3, 8))], [period(3)]),
        ([strip("a", (0, 8), (0, 0))], [mirror(0, 0), mirror(0, 1.5)]),
    ],
    ids=["period", "mirrors"],
)
def test_rounded_sheets_lie_back_to_back_with_images(walls, symmetry, digits, seed):
    floor = strip("floor", (0, 0), (3 / len(symmetry), 0))
    result = swept(rounded(described(floor, *walls, symmetry=symmetry), digits, seed))
    miss = result.escaped[0] - BASE_ESCAPE * 4 / 3
    assert abs(miss) < 5 * result.escaped_stderr[0] + leeway(digits)
    assert result.blocked.max() < leeway(digits)
    assert result.escaped[1] == pytest.approx((11 - np.hypot(3, 8)) / 16, abs=5e-6 + leeway(digits))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("digits", ROUNDINGS)
def test_a_rounded_fin_still_stands_on_its_base(digits, seed):
    parts = strip("base", (0, 0), (4, 0)), block("fin", 1, 2, 0, 8)
    result = swept(rounded(described(*parts, symmetry=[period(4)]), digits, seed))
    assert result.buried == pytest.approx([1 / 4, 1 / 18], abs=leeway(digits))
    assert abs(result.escaped[0] - BASE_ESCAPE) < 5 * result.escaped_stderr[0] + leeway(digits)


@pytest.mark.parametrize("miss", [-1e-6, -1e-8, 1e-10, 1e-6])
def test_round_sheets_lie_back_to_back_though_they_miss(miss):
    ball = {"shape": "sphere", "radius": 1}
    inside = ball | {"name": "inside", "flip": True, "radius": 1 + miss, "axis": [0, 0, -1]}
    room = ball | {"name": "room", "flip": True, "radius": 2}
    outside = ball | {"name": "outside", "position": [0, 0, 1.5 * miss]}
    result = swept(described(inside, outside, room, segments=16), 1e-4)
    assert_swept(result, "inside", "inside", 1)
    assert_swept(result, "room", "outside", 0.25, 2 * abs(miss))

    disk = {"shape": "disk", "radius": 1}
    lid = disk | {"name": "lid", "flip": True, "position": [0, 0, 1]}
    under = {"name": "under", "shape": "cone", "radius": 1, "top_radius": 1 + miss, "height": 1}
    wall = {"name": "wall", "shape": "cylinder", "radius": 1 + miss / 2, "height": 1, "flip": True}
    result = swept(described(disk | {"name": "floor"}, lid, wall, under), 1e-4)
    assert_swept(result, "floor", "wall", 1 - analytic.coaxial_disks(1, 1, 1), 2 * abs(miss))
    assert result["wall", "under"] == 0


@pytest.mark.parametrize("miss", [-1e-7, 1e-7])
def test_tubes_lie_back_to_back_though_they_miss(miss):
    parts = tube("inside", 1 + miss, 0, 0, flip=True), tube("outside", 1, 1.5 * miss, 0)
    result = swept(described(*parts, tube("room", 2, 0, 0, flip=True), symmetry=[period(0, 0, 1)]))
    assert_swept(result, "inside", "inside", 1)
    assert_swept(result, "room", "outside", 0.5, 2 * abs(miss))


def facing_strips(gap, length=1):
    return described(strip("a", (0, 0), (length, 0)), strip("b", (length, gap), (0, gap)))


def test_a_wider_gap_is_a_gap():
    result = swept(facing_strips(1e-5), 1e-7)
    assert_swept(result, "a", "b", np.hypot(1, 1e-5) - 1e-5)
    assert not result.warnings


def test_a_small_part_keeps_its_gaps():
    parts = strip("a", (0, 1), (1e-4, 1)), strip("b", (1e-4, 1.0001), (0, 1.0001))
    result = swept(described(*parts, strip("ground", (-500, 0), (500, 0))), 1e-5)
    assert_swept(result, "a", "b", 2**0.5 - 1)


def test_a_closed_gap_that_exceeds_the_tolerance_is_told():
    with pytest.warns(UserWarning, match="up to 1e-06 m were taken to touch"):
        assert swept(facing_strips(1e-6), 1e-7)["a", "b"] == 0
    assert not swept(facing_strips(1e-6), 1e-5).warnings


def test_a_gap_as_narrow_as_a_coarse_last_digit_is_kept_and_told():
    parts = (
        strip("a", (1.0001, 0), (4.0001, 4.0001)),
        strip("b", (4.0001, 4.0002), (1.0001, 0.0002)),
    )
    with pytest.warns(UserWarning, match="faces a gap of .* only the rounding"):
        result = swept(described(*parts))
    assert_swept(result, "a", "b", strings(*parts[0]["points"], *parts[1]["points"]))


def test_sheets_that_overlap_and_face_the_same_way_are_told():
    disk = {"shape": "disk", "two_sided": True}
    scene = described(disk | {"name": "a", "radius": 1}, disk | {"name": "b", "radius": 0.9})
    with pytest.warns(UserWarning, match="'a' overlaps 'b', facing the same way"):
        swept(scene, 1e-3)


@pytest.mark.parametrize("turn", [0, 17, 60])
@pytest.mark.parametrize("corners", [[], [0.5], [0.4996, 0.5003]])
def test_a_tube_rests_on_a_plane(corners, turn):
    matrix = Rotation.from_euler("z", turn, degrees=True).as_matrix()[:2, :2]
    wall = strip("wall", *(matrix @ (x, 0) for x in [0, *corners, 1]))
    parts = wall, tube("tube", 0.25, *(matrix @ (0.5, 0.25)).tolist())
    result = swept(described(*parts, symmetry=[period(0, 0, 1)]), 1e-8)
    assert_swept(result, "wall", "tube", np.arctan(2) / 2)
    assert not result.warnings


def test_a_ball_rests_on_a_disk():
    ball = {"name": "ball", "shape": "sphere", "radius": 0.3, "position": [0, 0, 0.3]}
    result = swept(described(ball, {"name": "disk", "shape": "disk", "radius": 1}), 1e-7)
    assert_swept(result, "ball", "disk", (1 - 0.3 / np.hypot(1, 0.3)) / 2)


FLOOR = strip("floor", (0, 0), (4, 0))
DISK = {"shape": "disk", "radius": 1}


@pytest.mark.parametrize(
    ("parts", "symmetry", "name"),
    [
        ([FLOOR, strip("a", (0, 1), (0, 0), two_sided=True)], [mirror(0, 0)], "a.back"),
        ([FLOOR, strip("a", (4, 1), (4, 0), two_sided=True)], [mirror(0, 0), mirror(0, 4)], "a"),
        ([FLOOR, strip("a", (0, 1), (0, 0)), strip("b", (0, 0.5), (0, 2))], [mirror(0, 0)], "b"),
        (
            [DISK | {"name": "a", "two_sided": True}, DISK | {"name": "b", "position": [0, 0, 1]}],
            [mirror(2, 0)],
            "a.back",
        ),
    ],
)
def test_both_sides_of_a_sheet_in_a_mirror_are_refused(parts, symmetry, name):
    scene = described(*parts, symmetry=symmetry)
    assert not can_be_swept(scene.geometry)
    with pytest.raises(vf.InputError, match=f"'{name}', the back of a sheet .* one-sided"):
        swept(scene)


def test_one_side_of_a_sheet_in_a_mirror_stands_for_both():
    half = swept(described(FLOOR, strip("a", (0, 1), (0, 0)), symmetry=[mirror(0, 0)]))
    assert_swept(half, "a", "floor", (5 - 17**0.5) / 2)
    assert_swept(half, "floor", "a", (5 - 17**0.5) / 8)
    assert not half.warnings
