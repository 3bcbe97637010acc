"""The sweep of profiles that repeat, against closed forms and the rays."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import k1

import raytrace_vf as vf
from raytrace_vf import thermal
from raytrace_vf.geometry.symmetry import Mirror, Period
from raytrace_vf.running.progress import Reporter
from raytrace_vf.sweep.outlines import can_be_swept
from tests.support.clock import set_clock
from tests.support.scenes import described
from tests.sweep.test_sweep import assert_alike, assert_swept, swept

pytestmark = pytest.mark.filterwarnings("ignore:.*blocked")

FOOT, TOP = np.array([-(0.75**0.5), 1]), np.array([0.75**0.5, 2])
SIGMA = 5.670374419e-8


def period(*shift):
    return {"kind": "period", "shift": [*shift, 0, 0][:3]}


def mirror(axis, place):
    normal = np.eye(3)[axis]
    return {"kind": "mirror", "point": (place * normal).tolist(), "normal": normal.tolist()}


def strip(name, *points, **keys):
    return {"name": name, "shape": "extrusion", "points": np.array(points).tolist(), **keys}


def block(name, left, right, low, high, **keys):
    corners = (left, low), (left, high), (right, high), (right, low), (left, low)
    return strip(name, *corners, **keys)


def tube(name, radius, x, y, **keys):
    shape = {"shape": "cylinder", "radius": radius, "height": 1, "position": [x, y, 0]}
    return {"name": name, **shape, **keys}


ROW = strip("row", FOOT, TOP, two_sided=True)
GROUND = strip("ground", (-2, 0), (2, 0))


def crossed_strings(foot, top, shift):
    """From the front of one of a row of plates: to the next, and out past its top and its foot."""
    width, pitch = np.linalg.norm(top - foot), np.linalg.norm(shift)
    to_top, to_foot = np.linalg.norm(top - shift - foot), np.linalg.norm(foot - shift - top)
    strings = to_top + to_foot - 2 * pitch, width + pitch - to_top, width + pitch - to_foot
    return np.array(strings) / (2 * width)


ACROSS, UP, DOWN = crossed_strings(FOOT, TOP, np.array([4, 0]))


def between_layers(width, other_width, offset, height, pitch):
    """From a strip to an endless layer of strips, by the Fourier series of the exchange."""
    k = 2 * np.pi / pitch * np.arange(1, 8 * pitch / height)
    waves = 4 * np.sin(k * width / 2) * np.sin(k * other_width / 2) * np.cos(k * offset) / k**2
    return (other_width + 2 * (waves * k * height * k1(k * height)).sum() / width) / pitch


def assert_escapes(result, emitter, expected):
    row = result.names.index(emitter)
    assert abs(result.escaped[row] - expected) < 5 * result.escaped_stderr[row]


def test_rows_of_panels_match_crossed_strings():
    scene = described(ROW, symmetry=[period(4)])
    result = swept(scene, 1e-8)
    assert can_be_swept(scene.geometry)
    assert result.largest_error <= 1e-8
    assert_swept(result, "row", "row.back", ACROSS)
    assert_escapes(result, "row", UP + DOWN)
    assert result.areas == pytest.approx([2, 2], rel=1e-12)


def assert_panels_over_ground(result, rounding=0.0):
    assert_swept(result, "row", "row.back", ACROSS, rounding)
    assert_swept(result, "row", "ground", DOWN, rounding)
    assert_swept(result, "row.back", "ground", UP, rounding)


@pytest.mark.parametrize("raw", [False, True])
def test_panels_see_a_ground_that_runs_from_seam_to_seam(raw):
    result = swept(described(ROW, GROUND, symmetry=[period(4)]), 1e-7, raw=raw)
    assert_panels_over_ground(result)
    assert_escapes(result, "row", UP)
    assert_escapes(result, "ground", 1 - (UP + DOWN) / 2)
    assert not result.blocked.any()
    assert not result.warnings


@pytest.mark.parametrize("distance", [3, 1e4])
def test_turned_and_moved_rows_have_the_same_factors(distance):
    placing = {"rotation": [20, 140, 70], "position": [distance, -distance, 2 * distance]}
    shift = Rotation.from_euler("xyz", placing["rotation"], degrees=True).apply([-4, 0, 0])
    scene = described(ROW | placing, GROUND | placing, symmetry=[period(*shift.tolist())])
    assert_panels_over_ground(swept(scene, 1e-7))


def test_rows_may_climb_a_slope():
    result = swept(described(ROW, symmetry=[period(3, -1)]), 1e-7)
    assert_swept(result, "row", "row.back", crossed_strings(FOOT, TOP, np.array([3, -1]))[0])


@pytest.mark.parametrize("sheared", [False, True])
@pytest.mark.parametrize("slant", [0.7, -9])
def test_a_period_may_be_slanted_to_the_profile(slant, sheared):
    scene = described(ROW, GROUND, symmetry=[period(4)])
    triangles = scene.triangles.copy()
    triangles[..., 2] += sheared * slant / 4 * triangles[..., 0]
    periods = Period((4.0, 0.0, slant)), Period((0.0, 0.0, 1.0))
    result = swept(replace(scene, triangles=triangles, symmetries=periods), 1e-7)
    assert_panels_over_ground(result)
    assert result.areas == pytest.approx([2, 2, 4], rel=1e-12)


def test_the_period_along_the_rows_gives_the_areas():
    result = swept(described(ROW, GROUND, symmetry=[period(0, 0, 0.25), period(4)]), 1e-7)
    assert_panels_over_ground(result)
    assert result.areas == pytest.approx([0.5, 0.5, 1])


def test_the_slice_may_lie_between_mirrors():
    scene = described(ROW, GROUND, symmetry=[period(4)])
    ends = [Mirror((0.0, 0.0, z), (0.0, 0.0, 1.0)) for z in (-0.5, 0.5)]
    assert_panels_over_ground(swept(replace(scene, symmetries=(scene.symmetries[0], *ends)), 1e-7))


@pytest.mark.parametrize("pitch", [1.5, 0.3])
def test_louvres_may_be_longer_than_their_period(pitch):
    scene = described(ROW, strip("ground", (7, 0), (7 + pitch, 0)))
    scene = replace(scene, symmetries=(*scene.symmetries, Period((pitch, 0.0, 0.0))))
    result, (across, up, down) = swept(scene, 1e-7), crossed_strings(FOOT, TOP, np.r_[pitch, 0])
    assert_swept(result, "row", "row.back", across)
    assert_swept(result, "row", "ground", down)
    assert_escapes(result, "row", up)


def test_a_panel_may_be_cut_by_the_seam():
    halves = {"upper": [(-2, 1.5), TOP - (2, 0)], "lower": [FOOT + np.r_[2, 0], (2, 1.5)]}
    parts = [strip(name, *points, two_sided=True) for name, points in halves.items()]
    factors = swept(described(*parts, GROUND, symmetry=[period(4)]), 1e-7).factors.toarray()
    assert factors[[0, 2], 4].mean() == pytest.approx(DOWN, abs=5e-7)
    assert factors[np.ix_([0, 2], [1, 3])].sum() / 2 == pytest.approx(ACROSS, abs=5e-7)


@pytest.mark.parametrize("pitch", [100, 1e5])
def test_rows_that_stand_far_apart_still_see_each_other(pitch):
    result = swept(described(ROW, symmetry=[period(pitch)]), 1e-8)
    assert_swept(result, "row", "row.back", crossed_strings(FOOT, TOP, np.r_[pitch, 0])[0])


HALF_FIN = strip("fin", (0, 8), (0.5, 8), (0.5, 0), (0, 0))
BASE_ESCAPE = (np.hypot(3, 8) - 8) / 4


@pytest.mark.parametrize(
    ("fins", "width", "symmetry"),
    [
        ([block("fin", 1, 2, 0, 8)], 4, [period(4)]),
        ([block("fin", 0, 1, 0, 8)], 4, [period(4)]),
        ([HALF_FIN, strip("rest", (4, 0), (3.5, 0), (3.5, 8), (4, 8))], 4, [period(4)]),
        ([HALF_FIN], 2, [mirror(0, 0), mirror(0, 2)]),
        ([HALF_FIN], 2, [mirror(0, 2), period(4)]),
    ],
    ids=["standing", "at the seam", "across the seam", "two mirrors", "half a period"],
)
def test_fins_hide_the_base_under_them(fins, width, symmetry):
    base = strip("top", (0, 0), (width, 0)), strip("bottom", (width, -1), (0, -1))
    result = swept(described(*base, *fins, symmetry=symmetry, units="mm"), 1e-7)
    assert result.buried[:2] == pytest.approx([0.25, 0], abs=1e-9)
    assert_escapes(result, "top", BASE_ESCAPE)
    assert result.blocked == pytest.approx(result.buried, abs=1e-9)
    assert result.areas[0] == pytest.approx(1e-3 * width)


@pytest.mark.filterwarnings("ignore:.*in the seam")
def test_a_base_that_is_closed_at_its_seams_converges_too():
    base = block("base", 0, 4, -1, 0, bands=["left", "top", "right", "bottom"])
    result = swept(described(base, block("fin", 1, 2, 0, 8), symmetry=[period(4)]), 1e-6)
    assert_escapes(result, "top", BASE_ESCAPE)
    assert result.record.convergence[-1][0] < 100_000


@pytest.mark.parametrize(("diameter", "height"), [(0.2, 1), (0.5, 0.25), (0.9, 0.5), (0.999, 0.7)])
def test_a_wall_sees_a_row_of_tubes_as_hottel_found(diameter, height):
    parts = strip("wall", (0, 0), (1, 0)), tube("tubes", diameter / 2, 0.5, height)
    result = swept(described(*parts, symmetry=[period(1), period(0, 0, 1)]), 1e-8)
    hottel = 1 - np.sqrt(1 - diameter**2) + diameter * np.arccos(diameter)
    assert_swept(result, "wall", "tubes", hottel)
    assert_swept(result, "tubes", "tubes", 1 - 2 * hottel / (np.pi * diameter))
    assert result.areas == pytest.approx([1, np.pi * diameter], rel=1e-9)


@pytest.mark.parametrize("height", [0.5, 0.7])
def test_tubes_that_touch_each_other_let_nothing_through(height):
    parts = strip("wall", (0, 0), (1, 0)), tube("tubes", 0.5, 0.5, height)
    scene = described(*parts, symmetry=[period(0, 0, 1)])
    result = swept(replace(scene, symmetries=(*scene.symmetries, Period((1.0, 0.0, 0.0)))), 1e-8)
    assert_swept(result, "wall", "tubes", 1)
    assert_swept(result, "tubes", "tubes", 1 - 2 / np.pi)


def layers(height, **middle):
    """A ground, and two layers of strips that lines pass between for any number of cells."""
    return described(
        strip("ground", (0, -0.3), (1, -0.3)),
        strip("lower", (0.1, 0), (0.4, 0), **middle or {"two_sided": True}),
        strip("upper", (0.9, height), (0.7, height)),
        symmetry=[period(1)],
    )


@pytest.mark.parametrize("height", [0.01, 0.4, 3])
def test_lines_pass_between_layers_for_any_number_of_cells(height):
    result, exact = swept(layers(height), 1e-7), between_layers(0.3, 0.2, 0.55, height, 1)
    assert_swept(result, "lower", "upper", exact)
    assert_swept(result, "ground", "upper", 0.2 - 0.3 * exact)
    assert_escapes(result, "lower", 1 - exact)


def test_a_layer_may_only_cast_shadows():
    result = swept(layers(0.4, shadow_only=True), 1e-7)
    assert_swept(result, "upper", "ground", 1 - between_layers(0.2, 0.3, 0.55, 0.4, 1))
    assert result.blocked[result.names.index("ground")] == pytest.approx(0.3, abs=5e-7)


def test_errors_are_honest_where_lines_pass_many_cells():
    scene, exact = layers(0.4), between_layers(0.3, 0.2, 0.55, 0.4, 1)
    runs = [swept(scene, 1e-6, seed=seed) for seed in range(40)]
    scores = np.array([(x["lower", "upper"] - exact) / x.error("lower", "upper") for x in runs])
    assert 0.6 < np.sqrt((scores**2).mean()) < 1.35


def test_a_mirror_along_the_period_is_unfolded():
    scene = described(strip("a", (0, 0), (0.3, 0)), symmetry=[period(1), mirror(1, 0.2)])
    assert_swept(swept(scene, 1e-7), "a", "a", between_layers(0.3, 0.3, 0, 0.4, 1))


def test_each_face_may_have_a_row():
    ground = strip("ground", (0, 0), (0.3, 0), (1, 0))
    scene = described(ground, strip("upper", (0.9, 0.4), (0.7, 0.4)), symmetry=[period(1)])
    result = swept(scene, 1e-7, patches="face")
    exact = [between_layers(0.2, *each, 0.4, 1) for each in ((0.3, 0.65), (0.7, 0.15))]
    assert result.factors.toarray()[2, :2] == pytest.approx(exact, abs=5e-7)
    assert_swept(result.by_surface(), "ground", "upper", 0.2)


@pytest.mark.parametrize("miss", [-4e-6, 4e-6])
def test_a_seam_that_is_missed_by_rounding_does_not_leak(miss):
    floor, roof = strip("floor", (0, 0), (1, miss)), strip("roof", (1, 1), (0.5, 0.6), (0, 1))
    result = swept(described(floor, roof, symmetry=[period(1 + miss)], closed=True), 1e-7)
    assert not result.escaped.any()
    assert not result.blocked.any()


def test_a_sky_a_gauge_and_heat_go_with_the_rows():
    sky = {"name": "sky", "direction": [0, 1, 0], "half_angle": 90, "temperature": 250}
    gauge = {"name": "gauge", "position": [40, 1.5, 0], "normal": [-0.5, 0.75**0.5, 0]}
    walls = [{"surfaces": ["row", "row.back"], "temperature": 300}]
    scene = described(
        ROW | {"emissivity": 1},
        symmetry=[period(4)],
        distant=[sky],
        point=[gauge],
        thermal={"surroundings": 0, "wall": walls},
    )
    result = swept(scene, 1e-5)
    assert abs(result.distant.factors[0, 0] - 0.880343) < 5 * result.distant.stderr[0, 0] + 5e-7
    # From the panel's middle, the next panel lies between the lines to its foot and its top.
    ways = np.array([FOOT, TOP]) - (4, 1.5)
    sines = ways @ (TOP - FOOT) / 2 / np.linalg.norm(ways, axis=1)
    assert abs(result.points.factors[0, 1] - np.ptp(sines) / 2) < 5 * result.points.stderr[0, 1]
    flows = thermal.solve(scene, result).surfaces.heat_flows
    assert flows == pytest.approx(
        2 * SIGMA * ((UP + DOWN) * 300**4 - np.array([UP, DOWN]) * 250**4), rel=1e-4
    )


def random_rows(random):
    """Sheets, blocks and tubes in layers, which shade, cross and bury one another."""
    pitch = random.uniform(0.5, 2)
    parts = [strip("ground", (0, 0), (pitch, 0), two_sided=True)] * bool(random.random() < 0.6)
    for number in range(3):
        name, level = f"part{number}", random.choice([0, 0.2, 1.5])
        left, right = (np.sort(random.integers(0, 4, 2)) + np.array([0.5, 1.5])) / 5 * pitch
        keys = {"shadow_only": bool(number and random.random() < 0.2)}
        points = random.random((3, 2)) * [pitch, 1] + [0, level]
        radius = random.uniform(0.2, 0.45) * (right - left)
        parts.append(
            [
                strip(name, *points, two_sided=not keys["shadow_only"], **keys),
                strip(name, *points[:2], **keys),
                block(name, left, right, level, level + random.uniform(0.1, 0.6), **keys),
                tube(name, radius, float(left + right) / 2, float(points[0, 1]), **keys),
            ][random.integers(4)]
        )
    sides = [period(pitch)] if random.random() < 0.7 else [mirror(0, 0), mirror(0, pitch)]
    sides += [mirror(1, 3)] * bool(random.random() < 0.3)
    return described(*parts, symmetry=[*sides, period(0, 0, 1)], segments=128)


@pytest.mark.filterwarnings("ignore:.*buried")
@pytest.mark.parametrize("seed", range(16))
def test_rays_and_sweep_agree_on_random_rows(seed):
    scene = random_rows(np.random.default_rng(seed))
    assert can_be_swept(scene.geometry)
    assert_alike(scene, 1.5e-3 * bool(scene.geometry.round_parts))


POST = {"name": "post", "shape": "box", "size": [0.1, 0.5, 0.1], "position": [1.5, 0.5, 0]}


@pytest.mark.parametrize(
    ("parts", "symmetry", "message"),
    [
        (
            [ROW],
            [period(4), period(1, 3)],
            r"in two: by the period \(4, 0, 0\) m and by the period",
        ),
        ([ROW], [period(4), mirror(1, 0), mirror(1, 3)], "and by the mirror .* Model the layers"),
        ([GROUND, ROW, POST], [period(4), period(0, 0, 1)], "'post' or a neighbour"),
    ],
)
def test_what_it_cannot_take_is_refused_and_not_recommended(parts, symmetry, message):
    scene = described(*parts, symmetry=symmetry)
    assert not can_be_swept(scene.geometry)
    with pytest.raises(vf.InputError, match=message):
        swept(scene)


@pytest.mark.parametrize(
    ("symmetry", "depth"), [([period(4, 0, 1)], 1), ([period(0, 0, 3), period(-4, 0, 90)], 3)]
)
def test_a_scene_file_may_slant_the_period_of_its_extrusions(symmetry, depth):
    scene = described(ROW, GROUND, symmetry=symmetry)
    result, traced = swept(scene, 1e-7), vf.view_factors(scene, rays=2**14)
    assert_panels_over_ground(result)
    assert result.areas == pytest.approx(depth * np.array([2, 2, 4]))
    assert abs(traced["row", "ground"] - DOWN) < 5 * traced.error("row", "ground")


def test_a_period_that_nearly_runs_along_the_extrusions_is_no_narrow_row():
    with pytest.raises(vf.InputError, match="repeat a direction"):
        described(GROUND, symmetry=[period(0, 1e-6, 1)])


def long_louvres(periods):
    pitch = 3**0.5 / periods
    scene = described(ROW, strip("ground", (0, 0), (pitch, 0)))
    scene = replace(scene, symmetries=(*scene.symmetries, Period((pitch, 0.0, 0.0))))
    return scene, crossed_strings(FOOT, TOP, np.r_[pitch, 0])


def watch_progress(monkeypatch):
    """The planes done and expected, at each report of progress."""
    reports = [(0, 0)]
    monkeypatch.setattr(Reporter, "advance", lambda _, *counts: reports.append(counts))
    return reports


def test_a_long_round_shows_its_progress(monkeypatch):
    reports = watch_progress(monkeypatch)
    result = swept(long_louvres(3)[0], 1e-7)
    done, expected = np.transpose(reports)
    assert done[-1] == expected[-1] == result.record.convergence[-1][0]
    assert 0 < np.diff(done).min() <= np.diff(done).max() <= done[-1] / 20


@pytest.mark.filterwarnings("ignore:The time ran out")
@pytest.mark.parametrize("stall", [1, 9_500, 22_000])
def test_long_louvres_stop_in_time_though_the_machine_stalls(monkeypatch, stall):
    (scene, (across, up, _)), reports = long_louvres(170), watch_progress(monkeypatch)
    set_clock(monkeypatch, lambda: 1e-3 * reports[-1][0] + 1e3 * (reports[-1][0] >= stall))
    result = swept(scene, 1e-7, time=45, threads=1)
    assert not result.finished
    # The first twelve lattices have 377 planes each, and those of the second round 987.
    assert reports[-1][0] <= max(12 * 377, stall + 987)
    assert_swept(result, "row", "row.back", across)
    assert_swept(result, "row.back", "ground", up)
