"""Factors to the sky, the ground, a planet and the sun."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

import raytrace_vf as vf
from raytrace_vf.geometry.images.point_groups import point_group
from tests.support.clock import set_clock, ticking
from tests.support.scenes import assert_factor, cone, described, hall_of_mirrors, plate, same_counts

SUN = np.sin(np.radians(0.27)) ** 2
SKY, GROUND = cone("sky", [0, 0, 1], 90), cone("ground", [0, 0, -1], 90)


def slanted(degrees):
    return [np.sin(np.radians(degrees)), 0, np.cos(np.radians(degrees))]


def assert_sun(result, emitter, expected, name="sun", allowance=1e-5):
    """In units of the factor from a plate that faces it."""
    error = result.error(emitter, name) / SUN
    assert error < 2e-3, "too few rays to tell"
    assert abs(result[emitter, name] / SUN - expected) < 5 * error + allowance


@pytest.mark.parametrize(("angle", "slant"), [(0.27, 60), (5, 80), (29, 40), (31, 40), (56.4, 20)])
def test_a_plate_to_a_cone_of_any_width_has_one_relative_error(backend, angle, slant):
    scene = described(plate("plate"), distant=[cone("it", slanted(slant), angle)])
    result = vf.view_factors(scene, tol=3e-4, backend=backend)
    whole, error = np.sin(np.radians(angle)) ** 2, result.error("plate", "it")
    assert abs(result["plate", "it"] - whole * np.cos(np.radians(slant))) < 5 * error < 6e-3 * whole


def test_a_ball_sees_the_solid_angle():
    cones = [cone(str(angle), [1, 2, 3], angle) for angle in (0.27, 10, 56.4, 120, 180)]
    result = vf.view_factors(
        described({"name": "ball", "shape": "sphere", "radius": 1}, distant=cones)
    )
    exact = np.array([1 - np.cos(np.radians(each["half_angle"])) for each in cones]) / 2
    assert (np.abs(result.distant.factors - exact) < 5 * result.distant.stderr + 4e-4 * exact).all()
    assert result.distant.lit[0, :2] == pytest.approx(0.5, abs=5e-3)


@pytest.mark.parametrize("patches", ["surface", "face"])
def test_sky_and_ground_divide_what_escapes(patches):
    result = vf.view_factors(hall_of_mirrors(distant=[SKY, GROUND]), tol=2e-3, patches=patches)
    for matrix in (result, result.by_surface()):
        assert matrix.distant.factors.sum(axis=1) == pytest.approx(matrix.escaped, abs=1e-6)
    tilted = described(plate("roof", rotation=[35, 0, 0], divisions=[4, 4]), distant=[SKY])
    assert_factor(
        vf.view_factors(tilted, patches=patches), "roof", "sky", (1 + np.cos(np.radians(35))) / 2
    )


def test_a_shadow_moves_with_the_sun(write, backend):
    """A pane hangs one unit above half of the plate."""
    write("path.csv", "azimuth,elevation\n" + "".join(f"90,{90 - x}\n" for x in (0, 10, 20, 40)))
    awning = plate("awning", size=2, position=[1, 0, 1], shadow_only=True, transmissivity=0.25)
    path = {"name": "sun", "file": str(write("a", "").with_name("path.csv")), "half_angle": 0.27}
    result = vf.view_factors(
        described(plate("plate"), awning, distant=[path]), tol=5e-4, backend=backend
    )
    for k, slant in enumerate(np.radians([0, 10, 20, 40])):
        lit = 1 - 0.75 * min(0.5 + np.tan(slant), 1)
        assert_sun(result, "plate", lit * np.cos(slant), f"sun_{k + 1}")
        assert result.distant.lit[0, k] == pytest.approx(lit, abs=3e-3)


@pytest.mark.parametrize("size", [1.2, 1000], ids=["by light tracing", "by light sampling"])
@pytest.mark.parametrize("keys", [{}, {"shadow_only": True, "flip": True}], ids=["front", "back"])
def test_a_plate_sees_the_sun_in_a_mirror(backend, size, keys):
    scene = described(
        plate("plate", position=[-3, 0, 4], flip=True, specular=1.0 * (size < 2)),
        plate("mirror", size=size, specular=0.7, **keys),
        distant=[cone("sun", [3, 0, 4], 0.27)],
    )
    result = vf.view_factors(scene, tol=1e-3, backend=backend)
    assert_sun(result, "plate", 0.7 * 0.8)
    assert result.distant.lit[0, 0] == 0 and result.record.distant_rays < 10**6


def test_a_periscope_takes_two_mirrors():
    scene = described(
        plate("plate", size=0.5),
        plate("lower", 2, axis=[1, 0, -1], specular=0.9),
        plate("upper", position=[3, 0, 2], axis=[-1, 0, 1], specular=0.8),
        distant=[cone("sun", [0, 0, 1], 0.27)],
    )
    assert_sun(vf.view_factors(scene, tol=1e-3), "plate", 0.9 * 0.8)


def beside_cosine_rays(*surfaces, **top):
    """A series with one wide cone takes cosine sampling, which shares no step with the others."""
    narrow = cone("narrow", [2, 1, 3], 20)
    cones = [narrow, narrow | {"name": "wide", "half_angle": [20, 40], "times": [0, 1]}]
    return (
        described(*surfaces, distant=cones, **top)
        if surfaces
        else hall_of_mirrors(distant=cones, **top)
    )


GROOVE = {
    "name": "groove",
    "shape": "extrusion",
    "points": [[-1, 2], [0, 0], [1, 1]],
    "specular": 0.7,
}
POST = {
    "name": "post",
    "shape": "cone",
    "radius": 0.2,
    "height": 1,
    "specular": 0.6,
    "segments": 16,
}


@pytest.mark.long
@pytest.mark.parametrize(
    "scene",
    [
        beside_cosine_rays(),
        beside_cosine_rays(
            symmetry=[{"kind": "mirror", "point": [0, 1.5, 0], "normal": [0, 1, 0]}]
        ),
        beside_cosine_rays(GROOVE | {"bands": ["left", "right"], "axis": [0, -1, 0.3]}),
        beside_cosine_rays(
            plate("lake", size=6, specular=0.8),
            POST,
            symmetry=[{"kind": "period", "shift": [6, 0, 0]}],
        ),
    ],
    ids=["hall", "half", "endless", "row"],
)
def test_light_sampling_and_light_tracing_agree_with_cosine_sampling(scene):
    found = vf.view_factors(scene, tol=5e-4).distant
    difference, noise = found.factors[:, 0] - found.factors[:, 1], np.hypot(*found.stderr[:, :2].T)
    assert (np.abs(difference) < 4.5 * noise).all() and found.factors[
        :, 0
    ].max() > 100 * noise.max()


@pytest.mark.parametrize(
    ("symmetry", "normals"),
    [
        ({"kind": "mirror", "normal": [1, 0, 0]}, [[1, 0, 1], [-1, 0, 1]]),
        (
            {"kind": "rotation", "axis": [0, 0, 1], "copies": 4},
            [[1, 0, 1], [0, 1, 1], [-1, 0, 1], [0, -1, 1]],
        ),
    ],
)
def test_a_symmetric_part_gets_the_mean_of_its_images(backend, symmetry, normals):
    roof, way = plate("roof", position=[5, 0, 0], axis=[1, 0, 1]), np.array([0.8, 0.36, 0.48])
    scene = described(
        roof, symmetry=[symmetry], distant=[cone("sun", way, 0.27), cone("half", way, 90)]
    )
    result, cosines = (
        vf.view_factors(scene, tol=5e-4, backend=backend),
        np.dot(normals, way) / 2**0.5,
    )
    assert_sun(result, "roof", np.maximum(cosines, 0).mean())
    assert_factor(result, "roof", "half", (1 + cosines.mean()) / 2)


def test_an_endless_street_keeps_the_suns_slant_along_it():
    street = {"shape": "extrusion", "points": [[0, 1], [0, 0], [2, 0], [2, 1]], "name": "street"}
    cones = [
        cone("sun", [0.48, 0.64, 0.6], 0.27),
        cone("sky", [0, 1, 0], 90),
        cone("end", [0, 0, 1], 90),
    ]
    result = vf.view_factors(
        described(street | {"bands": ["west", "road", "east"]}, distant=cones), tol=3e-4
    )
    assert_sun(result, "road", 0.64 * (1 - 0.48 / 0.64 / 2))
    assert_factor(result, "road", "sky", np.hypot(1, 0.5) - 0.5)
    assert_factor(result, "road", "end", (np.hypot(1, 0.5) - 0.5) / 2)


@pytest.mark.parametrize(("angle", "count"), [(90, 4), (60, 6), (5, 72), (7, 1440), (0.1, 1440)])
def test_a_wedge_has_as_many_turns_as_images(angle, count):
    turned = [np.sin(np.radians(angle)), -np.cos(np.radians(angle)), 0]
    mirrors = [{"kind": "mirror", "normal": normal} for normal in ([0, 1, 0], turned)]
    spot = [np.cos(np.radians(angle / 2)), np.sin(np.radians(angle / 2)), 0]
    assert (
        len(point_group(described(plate("a", size=1e-3, position=spot), symmetry=mirrors))) == count
    )


@pytest.mark.parametrize("patches", ["surface", "face"])
@pytest.mark.long
def test_the_errors_are_calibrated(patches):
    """An awning covers half of the plate, and the sun in a mirror lights all of a second one."""
    scene = described(
        plate("plate", divisions=[3, 3], rotation=[0, 0, 25]),
        plate("awning", size=8, position=[4, 0, 1], shadow_only=True),
        plate(
            "lit",
            position=[-20, 0, 3],
            axis=[-1, 0, 0],
            size=0.6,
            divisions=[2, 2],
            rotation=[0, 0, 25],
        ),
        plate(
            "mirror", position=[-22, 0, 3], axis=[1, 0, 1], size=1.3, specular=0.3, shadow_only=True
        ),
        distant=[cone("sun", [0, 0, 1], 0.27), cone("high", [0, 0, 1], 45)],
    )
    grazing = 2 * np.radians(0.27) / 3 / np.pi  # the half of the sun that a vertical plate sees
    exact = {
        ("plate", "sun"): SUN / 2,
        ("plate", "high"): 0.25,
        ("lit", "sun"): SUN * (0.3 + grazing),
    }
    results = [vf.view_factors(scene, rays=2048, patches=patches, seed=seed) for seed in range(30)]
    scores = [
        [(x[pair] - value) / x.error(*pair) for pair, value in exact.items()] for x in results
    ]
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([0.95] * 3, abs=0.42)


def test_points_and_a_sweep_see_the_sky_and_the_sun():
    well = {
        "name": "well",
        "shape": "cylinder",
        "radius": 1,
        "height": 1,
        "flip": True,
        "start_cap": "floor",
    }
    gauge = {"name": "gauge", "position": [0, 0, 0], "normal": [0, 0, 1]}
    scene = described(well, point=[gauge], distant=[SKY, cone("sun", slanted(30), 0.27)])
    result = vf.view_factors(scene, method="sweep", tol=3e-4)
    assert_factor(result, "floor", "sky", float(vf.analytic.coaxial_disks(1, 1, 1)))
    assert_factor(result, "gauge", "sky", 0.5, allowance=1e-4)
    assert_sun(result, "gauge", np.cos(np.pi / 6))


def test_a_point_beside_a_curved_mirror_still_samples_the_sun():
    gauge = {"name": "gauge", "position": [0, 0, 2], "normal": [0, 0, 1]}
    scene = hall_of_mirrors(point=[gauge], distant=[cone("sun", slanted(30), 0.27)])
    assert_sun(vf.view_factors(scene, rays=1024), "gauge", np.cos(np.pi / 6))


def test_any_threads_give_the_same_and_the_matrix_is_untouched(tmp_path):
    scene = hall_of_mirrors(distant=[SKY, cone("sun", [1, 0, 2], 0.27)])
    one, two = (vf.view_factors(scene, tol=3e-3, threads=count) for count in (1, 2))
    one.save(tmp_path / "sky.npz")
    stored = vf.load_result(tmp_path / "sky.npz")
    assert np.array_equal(stored.distant.factors, two.distant.factors)
    assert stored.scene.distant == scene.distant
    assert same_counts(one, vf.view_factors(replace(scene, distant=()), tol=3e-3))


def test_rows_that_were_not_traced_stay_unknown():
    scene = described(
        plate("a", divisions=[2, 1]),
        plate("b", -1, flip=True),
        distant=[SKY, cone("sun", [0, 0, 1], 0.27)],
    )
    result = vf.view_factors(scene, patches="face", rows=["a:2"], tol=1e-3)
    assert_sun(result, "a:2", 1)
    assert np.isnan([result[name, "sky"] for name in ("a:1", "a", "b")]).all()


def test_a_time_limit_gives_every_direction_some_rays(monkeypatch):
    set_clock(monkeypatch, ticking(0.002))
    path = {
        "direction": [1, 0, 2],
        "name": "sun",
        "times": list(range(40)),
        "half_angle": [0.27] * 40,
    }
    result = vf.view_factors(hall_of_mirrors(distant=[path]), tol=1e-6, time=0.3)
    assert not result.finished and (result.distant.factors[0] > 0).all()


def test_the_command_and_the_exports_carry_them(cli, write):
    write(
        "roof.toml",
        """version = 1
surface = [{name = "roof", shape = "rectangle", size = [1, 1], rotation = [60, 0, 0]}]
point = [{name = "gauge", position = [0, 0, 1], normal = [0, 0, 1]}]
distant = [{name = "=sky", direction = [0, 0, 1], half_angle = 90},
           {name = "sun", direction = [0, 0, 2], half_angle = 0.27}]""",
    )
    found = json.loads(cli("run", "roof.toml", "--json", "-o", "r.npz").stdout)["distant"]
    assert found["=sky"]["factors"] == pytest.approx([0.75], abs=5 * found["=sky"]["stderr"][0])
    assert found["sun"]["factors"] == pytest.approx([SUN / 2], rel=1e-4)
    assert found["sun"]["lit"] == [1] and found["=sky"]["points"]["factors"] == [1]
    assert "1.110" in cli("run", "roof.toml").stdout
    for to, name in (("json", "r.json"), ("mat", "r.mat"), ("vtu", "r.vtu"), ("csv", "r.csv")):
        assert "no place" not in cli("export", "r.npz", "--to", to, "-o", name).stderr
    with open("r.json") as file:
        assert json.load(file)["distant"] == found
    assert scipy.io.loadmat("r.mat")["distant_factors"][0, 1] == found["sun"]["factors"][0]
    with open("r.csv", encoding="utf-8-sig") as file:
        assert file.readline().endswith('"roof","\'=sky","sun"\n')
    assert "no place for the distant" in cli("export", "r.npz", "--to", "mtx", "-o", "r.mtx").stderr
    assert "`run` gives" in cli("factor", "roof.toml", "roof", "sun", code=2).stderr
