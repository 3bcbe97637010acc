"""The sun by way of mirrors, on gauges and on surfaces far smaller than the mirrors."""

import numpy as np
import pytest
from scipy.optimize import brentq

import raytrace_vf as vf
from raytrace_vf import thermal
from raytrace_vf.running import mirrored_light
from tests.support.scenes import cone, described, plate

SUN = np.sin(np.radians(0.27)) ** 2
TANK = {"name": "tank", "shape": "cylinder", "radius": 2, "height": 8, "position": [0, 0, -4]}
TANK |= {"emissivity": 0.1, "specular": 0.9}


def gauge(position, normal, name="gauge"):
    return {"name": name, "position": position, "normal": normal}


def assert_suns(result, receiver, expected, tol, allowance=0.0):
    value, error = (x / SUN for x in (result[receiver, "sun"], result.error(receiver, "sun")))
    assert error < 1.5 * tol * max(expected, 1)
    assert not any("mirrored rays" in x for x in result.warnings)
    assert abs(value - expected) < 4.5 * error + allowance


def off_a_round_mirror(x, y, is_ball=False):
    """The suns on a spot at (x, y) that faces -x, off a mirror of radius 2 lit from +x."""

    def miss(turn):
        return (y - 2 * np.sin(turn)) * np.cos(2 * turn) - (x - 2 * np.cos(turn)) * np.sin(2 * turn)

    turn = brentq(miss, 0, 0.7)
    distance = np.hypot(x - 2 * np.cos(turn), y - 2 * np.sin(turn))
    # The beam spreads from a focus at R cos(i) / 2, and for a ball at R / (2 cos(i)) too.
    spread = (1 + distance / np.cos(turn)) * (1 + distance * np.cos(turn) * is_ball)
    return 0.9 * np.cos(2 * turn) / spread


@pytest.mark.parametrize("size", [0.03, 0.001])
def test_a_sensor_and_a_gauge_beside_a_polished_tank(backend, size):
    scene = described(
        TANK | {"segments": 2048},
        plate("sensor", size=size, axis=[-1, 0, 0], position=[2.5, 0.3, 0]),
        point=[gauge([3, 1, 1], [-1, 0, 0])],
        distant=[cone("sun", [1, 0, 0], 0.27)],
    )
    result = vf.view_factors(scene, tol=1e-3, backend=backend)
    assert_suns(result, "sensor", off_a_round_mirror(2.5, 0.3), 1e-3)
    assert_suns(result, "gauge", off_a_round_mirror(3, 1), 1e-3)


def test_a_sensor_and_a_gauge_beside_a_polished_ball():
    scene = described(
        {"name": "ball", "shape": "sphere", "radius": 2, "specular": 0.9, "segments": 96},
        plate("sensor", size=0.01, axis=[-1, 0, 0], position=[2.5, 0.3, 0.4]),
        point=[gauge([3, -0.6, 0.8], [-1, 0, 0])],
        distant=[cone("sun", [1, 0, 0], 0.27)],
    )
    result = vf.view_factors(scene, tol=1e-3)
    # The facets lie up to 2 mm within the ball, and their normals are interpolated.
    assert_suns(result, "sensor", off_a_round_mirror(2.5, 0.5, True), 1e-3, 2e-3)
    assert_suns(result, "gauge", off_a_round_mirror(3, 1, True), 1e-3, 2e-3)


@pytest.mark.parametrize("symmetry", [[], [{"kind": "period", "shift": [10, 0, 0]}]])
def test_a_gauge_over_a_flat_mirror(symmetry):
    scene = described(
        plate("mirror", size=10, specular=0.9),
        point=[gauge([0, 0, 1], [0, 0, -1])],
        distant=[cone("sun", [0.6, 0, 0.8], 0.27)],
        symmetry=symmetry,
    )
    assert_suns(vf.view_factors(scene), "gauge", 0.72, 1e-4, 1e-5)


def test_a_periscope_lights_a_gauge_and_a_speck(backend):
    scene = described(
        plate("speck", size=0.002, position=[0.1, 0.1, 0]),
        plate("lower", 2, axis=[1, 0, -1], specular=0.9),
        plate("upper", position=[3, 0, 2], axis=[-1, 0, 1], specular=0.8),
        point=[gauge([0, 0, 0], [0, 0, 1]), gauge([9, 0, 0], [0, 0, -1], "dark")],
        distant=[cone("sun", [0, 0, 1], 0.27)],
    )
    result = vf.view_factors(scene, tol=2e-3, backend=backend)
    for receiver, expected in (("speck", 0.72), ("gauge", 0.72), ("dark", 0)):
        assert_suns(result, receiver, expected, 2e-3)


def test_a_gauge_adds_up_the_glints_of_small_mirrors():
    """Each mirror is turned to light the gauge. The last is too small to show the whole sun."""
    spots, sizes = np.array([[1, 0, 0], [0, 2, 0], [-1, -1, 0]]), [0.1, 0.1, 0.004]
    ways = [0, 0, 2] - spots
    distances = np.linalg.norm(ways, axis=1)
    ways = ways / distances[:, None]
    mirrors = [
        plate(f"m{k}", size=size, position=spot.tolist(), axis=(way + np.eye(3)[2]).tolist())
        for k, (spot, way, size) in enumerate(zip(spots, ways, sizes, strict=True))
    ]
    scene = described(
        plate("far", -3, size=20, flip=True, specular=0.5),
        *(x | {"specular": 0.9} for x in mirrors),
        point=[gauge([0, 0, 2], [0, 0, -1])],
        distant=[cone("sun", [0, 0, 1], 0.27)],
    )
    seen = 0.004**2 * np.sqrt((1 + ways[2, 2]) / 2) / distances[2] ** 2 / (np.pi * SUN)
    assert_suns(vf.view_factors(scene, tol=1e-3), "gauge", 0.9 * ways[:, 2] @ [1, 1, seen], 1e-3)


def test_a_dish_gathers_light_on_a_gauge_at_its_focus():
    """Every ray from the focus to the dish ends in the sun, so its factor is the dish's."""
    radii = np.linspace(0, 1, 41)
    points = np.column_stack([radii**2 / 4, radii]).tolist()
    dish = {"name": "dish", "shape": "revolution", "points": points, "flip": True, "specular": 0.9}
    scene = described(
        dish, point=[gauge([0, 0, 1], [0, 0, -1])], distant=[cone("sun", [0, 0, 1], 2)]
    )
    result = vf.view_factors(scene, tol=1e-3)
    assert result["gauge", "sun"] == pytest.approx(0.9 * 0.8**2, rel=5e-3) and not result.warnings


def test_the_sensors_temperature_is_right_with_few_rays():
    scene = described(
        TANK,
        plate("sensor", size=0.03, axis=[-1, 0, 0], position=[2.5, 0.3, 0], emissivity=0.9),
        distant=[cone("sun", [1, 0, 0], 0.27, flux=1000)],
        thermal={
            "wall": [{"surfaces": ["tank"], "temperature": 100}],
            "node": [{"name": "sensor"}],
        },
    )
    found = thermal.solve(scene, rays=16384)
    expected = (1000 * off_a_round_mirror(2.5, 0.3) / 5.670374419e-8) ** 0.25
    assert found.temperatures["sensor"] == pytest.approx(expected, abs=1) and not found.warnings


@pytest.mark.parametrize("options", [{"tol": 1e-2}, {"rays": 4096}], ids=["tol", "rays"])
def test_mirrored_light_that_is_left_to_chance_is_warned_of(options):
    scene = described(
        TANK,
        plate("sensor", size=0.003, axis=[-1, 0, 0], position=[2.5, 0.3, 0], emissivity=0.9),
        point=[gauge([3, 1, 1], [-1, 0, 0])],
        symmetry=[{"kind": "mirror", "point": [0, 0, 4], "normal": [0, 0, 1]}],
        distant=[cone("sun", [1, 0, 0], 0.27, flux=1000)],
        thermal={"wall": [{"surfaces": ["*"], "temperature": 100}]},
    )
    found = thermal.solve(scene, **options)
    for name in ("gauge", "sensor"):
        assert any(
            f"Few mirrored rays from 'sun' find '{name}'" in x for x in found.result.warnings
        )
    assert "The sunlight on 'sensor' has not converged" in found.warnings[0]


@pytest.mark.parametrize("seed", range(4))
def test_the_search_for_glints_misses_no_path(seed, monkeypatch):
    """A wide sun lets rays find these receivers by chance too, off curved and flat mirrors."""
    rng = np.random.default_rng(seed)
    spots, normals = rng.uniform([-1, -1, 0.3], [1, 1, 1.5], (6, 3)), rng.normal(size=(6, 3))
    places = list(zip(spots.tolist(), normals.tolist(), strict=True))
    shiny = {"specular": 0.8, "segments": 12}
    scene = described(
        plate("floor", size=4, specular=0.6),
        plate("pane", 3, size=3, two_sided=True, specular=0.3, transmissivity=0.6),
        plate(
            "wall", size=3, position=[-2, 0, 1.5], axis=[1, 0.2, 0], specular=0.7, shadow_only=True
        ),
        {"name": "post", "shape": "cone", "radius": 0.7, "height": 2, "position": [0, 2, 0.1]}
        | shiny,
        {"name": "ball", "shape": "sphere", "radius": 0.6, "position": [0, -2, 1]} | shiny,
        *(plate(f"s{k}", size=0.4, position=x, axis=y) for k, (x, y) in enumerate(places[:3])),
        point=[gauge(x, y, f"g{k}") for k, (x, y) in enumerate(places[3:])],
        distant=[cone("sun", rng.normal(size=3) * 0.5 + [0.5, 0, 1], 10)],
    )
    guided = vf.view_factors(scene, rays=2**17)
    monkeypatch.setattr(mirrored_light, "can_be_searched", lambda _: False)
    by_chance = vf.view_factors(scene, rays=2**19, seed=1)
    for ours, theirs in (
        (x.distant for x in (guided, by_chance)),
        (x.points.distant for x in (guided, by_chance)),
    ):
        noise = np.hypot(ours.stderr, theirs.stderr)
        assert (np.abs(ours.factors - theirs.factors) <= 4.5 * noise).all()
        assert not np.array_equal(ours.stderr, theirs.stderr) and noise.max() < 0.01 * 0.03
