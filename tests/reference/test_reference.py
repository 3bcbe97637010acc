"""The reference against closed forms, so that it may judge the package."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.reference import heat
from tests.reference.description import Body, Cone, Finish, Node, Point, Scene, Wall
from tests.reference.sky import ALBEDO, COVERED, INFRARED, SUNLIGHT
from tests.reference.tracing import BLOCKED, BURIED, ESCAPED, trace, trace_points

RAYS = 50_000
FACING_SQUARES = 0.199825  # of side 1, at a distance of 1
FAR_SQUARES = 0.068590  # at a distance of 2
EVERY_WAY = {0: (0, 1), 1: (0, 1)}
BANDS = "infrared", "sunlight"
EAST, _, UP = np.eye(3)


def sheet(name, z, up=True, x=(0, 1), y=(0, 1), **keys):
    corners = np.array([[x[0], y[0], z], [x[1], y[0], z], [x[1], y[1], z], [x[0], y[1], z]], float)
    return Body(name, "sheet", [(name, corners if up else corners[::-1])], **keys)


def box(name, low, high, kind="solid", **keys):
    faces, planes = [], []
    for axis, normal in enumerate(np.eye(3)):
        across, along = (np.roll([low, high], -axis - k, axis=1)[:, 0] for k in (1, 2))
        for end, up in (low, False), (high, True):
            ((_, face),) = sheet(name, end[axis], up == (kind == "solid"), across, along).faces
            faces.append((name, np.roll(face, axis + 1, axis=1)))
            planes.append(np.r_[normal, end[axis]] * (1 if up else -1))
    return Body(name, kind, faces, [np.array(planes)], np.prod(np.subtract(high, low)), **keys)


def counts_of(scene, band="infrared"):
    return trace(scene, scene.rows_by_surface(), RAYS, np.random.default_rng(1), band)


def assert_share(count, expected):
    assert abs(count / RAYS - expected) <= 4 * np.sqrt(expected * (1 - expected) / RAYS)


def solved(scene):
    """The state, and its standard errors."""
    given = heat.Patches(scene, scene.rows_by_surface()), *map(counts_of, [scene] * 2, BANDS)
    return heat.solve(scene, *given), heat.standard_errors(scene, *given, np.random.default_rng(2))


def test_it_imports_nothing_of_the_package_or_of_other_tests():
    for path in Path(__file__).parent.glob("*.py"):
        imported = re.findall(r"^\s*(?:from|import) (\S+)", path.read_text("utf-8"), re.MULTILINE)
        own = [name for name in imported if name.startswith(("raytrace_vf", "tests"))]
        assert all(name.startswith("tests.reference") for name in own)


def test_facing_squares_and_a_back_side():
    ends = counts_of(Scene([sheet("a", 0), sheet("b", 1, up=False)])).ends
    assert_share(ends[0, 1], FACING_SQUARES)
    assert_share(ends[0, ESCAPED], 1 - FACING_SQUARES)
    assert_share(counts_of(Scene([sheet("a", 0), sheet("b", 1)])).ends[0, BLOCKED], FACING_SQUARES)


def test_a_square_sees_its_image_in_a_mirror():
    mirror = sheet("mirror", 1, up=False, infrared=Finish(0.1, 0.7))
    ends = counts_of(Scene([sheet("a", 0), mirror])).ends
    assert_share(ends[0, 0], 0.7 * FAR_SQUARES)
    assert_share(ends[0, 1], 0.3 * FACING_SQUARES)


def test_a_pane_passes_its_share():
    pane = sheet("pane", 1, two_sided=True, infrared=Finish(0.1, 0, 0.6))
    ends = counts_of(Scene([sheet("a", 0), sheet("b", 2, up=False), pane])).ends
    assert_share(ends[0, 1], 0.6 * FAR_SQUARES)
    assert_share(ends[0, 3], 0.4 * FACING_SQUARES)


def test_half_of_a_period_of_endless_strips_has_the_factor_of_crossed_strings():
    strips = [sheet("a", 0), sheet("b", 1, up=False)]
    scene = Scene(strips, [np.eye(4), np.diag([-1.0, 1, 1, 1])], {1: (0, 1)})
    assert_share(counts_of(scene).ends[0, 1], (np.sqrt(5) - 1) / 2)


def test_a_point_under_a_corner_sees_a_square_and_a_cone():
    scene = Scene([sheet("a", 1, up=False)], points=[Point("p", np.zeros(3), np.eye(3)[2])])
    scene.cones = [Cone("sky", np.eye(3)[2], 30)]
    counts = trace_points(scene, RAYS, np.random.default_rng(1))
    assert_share(counts.ends[0, 0], np.arctan(np.sqrt(0.5)) * np.sqrt(0.5) / np.pi)
    assert_share(counts.cones[0, 0], 0.75 * np.sin(np.radians(30)) ** 2)


@pytest.mark.parametrize(
    ("other", "shares"),
    [
        (sheet("floor", 0, x=(-1, 1), y=(-1, 1)), [1 / 6, 1 / 4]),
        (sheet("shelf", 0, x=(0.5, 2.5), two_sided=True), [1 / 12, 1 / 4, 0]),
        (sheet("label", 1, x=(0, 0.5)), [1 / 12, 0]),
        (box("stacked", (0.5, 0, 1), (1.5, 1, 2)), [1 / 12, 1 / 12]),
        (box("sunk", (0.25, 0.25, 0.75), (0.75, 0.75, 1.25)), [1 / 24, 1 / 2]),
        (box("flush", (0.25, 0.25, 0.5), (0.75, 0.75, 1)), [1 / 24, 5 / 6]),
        (box("inside", (0.25, 0.25, 0.25), (0.75, 0.75, 0.75)), [0, 1]),
        (box("cavity", (0.25, 0.25, 0.25), (0.75, 0.75, 0.75), "cavity"), [0, 0]),
        (box("room", (-1, -1, 0.5), (2, 2, 3.5), "room"), [1 / 2, 1 / 54]),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_buried_shares_of_a_unit_cube_and_its_neighbour(other, shares):
    ends = counts_of(Scene([box("cube", (0, 0, 0), (1, 1, 1)), other])).ends
    for count, share in zip(ends[:, BURIED], shares, strict=True):
        assert_share(count, share)


def test_a_heated_cube_on_the_floor_of_a_black_room_sheds_by_five_faces():
    cube = box("cube", (0, 0, 0), (1, 1, 1), infrared=Finish(0.8))
    scene = Scene([cube, box("room", (-1, -1, 0), (2, 2, 3), "room")], walls=[Wall(["room"], 293)])

    watts = 5 * (0.8 * heat.SIGMA * (350**4 - 293**4) + 10 * (350 - 280))
    scene.nodes, scene.air = [Node("cube", ["cube"], watts, h=10)], 280
    state, errors = solved(scene)
    assert abs(state.node_temperatures[0] - 350) < 4 * errors.node_temperatures[0] < 0.5


@pytest.mark.parametrize("mirrored", [0, 0.4])
def test_endless_plates_exchange_alike_whether_they_mirror_or_not(mirrored):
    lower = sheet("a", 0, infrared=Finish(0.5, mirrored))
    scene = Scene([lower, sheet("b", 0.1, up=False, infrared=Finish(0.8))], periods=EVERY_WAY)
    watts = heat.SIGMA * (400**4 - 300**4) / (1 / 0.5 + 1 / 0.8 - 1)
    scene.walls = [Wall(["a"], heat_flow=watts), Wall(["b"], 300)]
    state, errors = solved(scene)
    assert abs(state.temperatures[0] - 400) < 4 * errors.temperatures[0] < 1
    assert abs(state.heat_flows[1] + watts) < 4 * errors.heat_flows[1] < 10


def test_a_plate_in_the_sun_sheds_what_it_absorbs():
    plate = sheet("plate", 0, infrared=Finish(0.8), sunlight=Finish(0.4))
    scene = Scene([plate], walls=[Wall(["plate"], heat_flow=0)])
    scene.cones = [Cone("sun", np.array([0.6, 0, 0.8]), 20, flux=1000)]
    state, errors = solved(scene)
    expected = (0.4 * 800 / 0.8 / heat.SIGMA) ** 0.25
    assert abs(state.temperatures[0] - expected) < 4 * errors.temperatures[0] < 5


def tilted(degrees):
    return np.cos(np.radians(degrees)) * UP + np.sin(np.radians(degrees)) * EAST


def facing(half_angle):
    return np.sin(np.radians(half_angle)) ** 2


def sun(direction=UP, **keys):
    return Cone("sun", direction, **{"half_angle": 0.27, "flux": 1000.0} | keys)


def full_planet(sine):
    """The irradiation of a plate that faces a white ball, with a sun of flux 1 right behind it."""
    root = (1 - sine**2) ** 2 / (2 * sine) * np.log((1 + sine) / (1 - sine))
    return (2 * sine**3 + sine**2 + 1 - root) / 4


WARM_SKY = Cone("sky", UP, 180, infrared=100)
CIRCLING = {"times": np.arange(4) * 150, "period": 600, "spin": EAST * 2 * np.pi / 600}
SKIES = {
    "a slanting sun": ([sun(tilted(60))], SUNLIGHT, 500),
    "a hot sun": (
        [sun(flux=None, temperature=5000)],
        SUNLIGHT,
        heat.SIGMA * 5000**4 * facing(0.27),
    ),
    "a flux overrules": ([sun(temperature=5000)], SUNLIGHT, 1000),
    "a wide flux": ([Cone("sky", UP, 120, flux=100)], SUNLIGHT, 100),
    "a nested cone": ([Cone("a", UP, 45, infrared=300), WARM_SKY], INFRARED, 200),
    "a cone of the other band": ([WARM_SKY, Cone("a", UP, 45, flux=9)], COVERED, 0.5),
    "a dark cone": ([WARM_SKY, Cone("a", UP, 45)], INFRARED, 100),
    "twins": ([Cone("a", UP, 45, flux=9), Cone("b", UP, 45, infrared=100)], INFRARED, 50),
    "equals": ([Cone("a", UP, 45, flux=9), Cone("b", UP, 45, flux=100)], SUNLIGHT, 9),
    "a ring eclipse": ([sun(), Cone("moon", UP, 0.135, albedo=0)], SUNLIGHT, 750),
    "a total eclipse": ([sun(), Cone("moon", UP, 0.27, albedo=0)], SUNLIGHT, 0),
    "night": ([sun(), Cone("planet", tilted(30), 60, albedo=0)], SUNLIGHT, 0),
    "a level horizon": ([sun(), Cone("sky", np.eye(3)[1], 90)], SUNLIGHT, 500),
    "flat ground": ([sun(tilted(120)), Cone("ground", UP, 90, albedo=0.3)], ALBEDO, 150),
    "a full planet": (
        [sun(-UP), Cone("planet", UP, 30, albedo=0.3)],
        ALBEDO,
        300 * full_planet(0.5),
    ),
    "a circling sun": ([sun(**CIRCLING)], SUNLIGHT, 1000 / np.pi),
    "a flicker": ([sun(flux=[0, 900, 300], times=[0, 100, 300], period=600)], SUNLIGHT, 350),
}


@pytest.mark.parametrize("name", SKIES)
def test_the_light_on_a_level_plate(name):
    cones, part, expected = SKIES[name]
    counts = counts_of(Scene([sheet("plate", 0)], cones=cones))
    error = counts.light_errors[0, part] / RAYS
    assert abs(counts.light[0, part] / RAYS - expected) <= 4 * error <= 0.04 * expected + 0.5


def test_a_plate_over_a_mirror_gets_the_sun_from_below():
    mirror = sheet("mirror", 0, x=(-9, 9), y=(-9, 9), infrared=Finish(0.2, 0.8))
    cones = [sun(tilted(45), half_angle=20)]
    counts = counts_of(Scene([sheet("plate", 3, up=False), mirror], cones=cones))
    error = counts.light_errors[0, SUNLIGHT] / RAYS
    assert abs(counts.light[0, SUNLIGHT] / RAYS - 800 * np.sqrt(0.5)) < 4 * error < 40
