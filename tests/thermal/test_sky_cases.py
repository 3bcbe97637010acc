"""One sky: each direction has the radiance of the source in front, on plates with closed forms."""

import json

import numpy as np
import pytest
from scipy.integrate import quad

import raytrace_vf as vf
from raytrace_vf import thermal
from tests.support.scenes import cone, described, plate

SIGMA = 5.670374419e-8
HELD = {"wall": [{"surfaces": ["*"], "temperature": 300}]}
UP, DOWN = [0, 0, 1], [0, 0, -1]
CUBE = {"name": "cube", "shape": "box", "size": [1, 1, 1], "split": True, "emissivity": 1}
FACES = dict(zip(["x+", "y+", "z+", "x-", "y-", "z-"], np.r_[np.eye(3), -np.eye(3)], strict=True))


def from_zenith(degrees):
    return [np.sin(np.radians(degrees)), 0, np.cos(np.radians(degrees))]


def on_a_plate(*sources, axis=UP, model=HELD, **options):
    scene = described(plate("p", axis=axis, emissivity=1), distant=list(sources), thermal=model)
    return thermal.solve(scene, **options)


def path(write, times, directions, name="sun", **keys):
    rows = (",".join(map(str, [time, *way])) for time, way in zip(times, directions, strict=True))
    file = write(f"{name}.csv", "\n".join(["time,x,y,z", *rows]))
    return {"file": str(file), "half_angle": 0.27, **keys}


def even_directions(count=400_000):
    """A Fibonacci lattice, each of whose directions stands for 4 / count of pi steradians."""
    z, turns = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - 5**0.5)
    return np.column_stack(
        [np.sqrt(1 - z**2) * np.cos(turns), np.sqrt(1 - z**2) * np.sin(turns), z]
    )


def test_the_ground_hides_the_skys_sunlight_too():
    sky, ground = (
        cone("sky", UP, 180, temperature=260, flux=200),
        cone("g", DOWN, 90, temperature=290),
    )
    assert on_a_plate(sky, ground, axis=DOWN).loads["p"] == pytest.approx(
        {"infrared": SIGMA * 290**4, "sunlight": 0}
    )


def test_a_sun_with_a_temperature_and_a_flux_is_one_sun():
    found = on_a_plate(cone("sun", UP, 0.2666, temperature=5772, flux=1000))
    assert found.loads["p"] == pytest.approx({"infrared": 0, "sunlight": 1000}, rel=1e-5)


def test_one_cone_may_have_a_source_for_each_band():
    found = on_a_plate(cone("warm", UP, 90, temperature=260), cone("bright", UP, 90, flux=200))
    assert found.loads["p"] == pytest.approx({"infrared": SIGMA * 260**4, "sunlight": 200})
    assert not found.warnings


def test_a_planets_emission_may_be_given_in_watts():
    found = on_a_plate(cone("earth", DOWN, 68, infrared=237, albedo=0), axis=DOWN)
    assert found.loads["p"]["infrared"] == pytest.approx(
        237 * np.sin(np.radians(68)) ** 2, rel=5e-4
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_narrowest_source_wins_in_both_bands(seed, backend):
    rng, ways = np.random.default_rng(seed), even_directions()
    angles = np.sort(rng.uniform([8, 20, 35, 70], [25, 35, 70, 150]))
    axes = rng.normal(size=3) + 0.5 * rng.normal(size=(4, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    kelvins, radiosities = rng.uniform(100, 400, 4), rng.uniform(0, 1000, 4)
    fluxes = radiosities * np.sin(np.radians(np.minimum(angles, 90))) ** 2
    sources = [
        cone(f"s{k}", axes[k], angles[k], temperature=kelvins[k], flux=fluxes[k]) for k in range(4)
    ]
    scene = described(CUBE, distant=sources[::-1], thermal=HELD | {"surroundings": 200})
    found = thermal.solve(scene, tol=3e-4, backend=backend)
    within = ways @ axes.T > np.cos(np.radians(angles))
    front = np.c_[within, np.ones(len(ways), bool)].argmax(axis=1)
    for face, arriving in zip(found.surfaces.names, found.surfaces.irradiations, strict=True):
        shares = np.bincount(front, (ways @ FACES[face[-2:]]).clip(0) * 4 / len(ways), 5)
        infrared, sunlight = shares[:4] @ (SIGMA * kelvins**4), shares[:4] @ radiosities
        # Four cones each have an error of 3e-4 of about 1,000 W/m².
        assert found.loads[face] == pytest.approx(
            {"infrared": infrared, "sunlight": sunlight}, abs=1.5
        )
        assert arriving == pytest.approx(infrared + sunlight + shares[4] * SIGMA * 200**4, abs=2)


def lens(apart, a, b):
    """The area that two small circles share."""
    if apart <= abs(a - b):
        return np.pi * min(a, b) ** 2
    turns = [
        np.arccos(min((apart**2 + r**2 - s**2) / (2 * apart * r), 1)) for r, s in ((a, b), (b, a))
    ]
    return sum(r**2 * (x - np.sin(2 * x) / 2) for r, x in zip((a, b), turns, strict=True))


@pytest.mark.parametrize("moon", [0.1, 0.26, 0.27, 0.4])
@pytest.mark.parametrize("apart", [0, 0.2, 0.35])
def test_a_moon_hides_its_share_of_the_sun(moon, apart):
    found = on_a_plate(
        cone("sun", UP, 0.27, flux=1000), cone("moon", from_zenith(apart), moon, albedo=0), rays=256
    )
    hidden = lens(apart, 0.27, moon) / (np.pi * 0.27**2)
    assert found.loads["p"]["sunlight"] == pytest.approx(1000 * (1 - hidden), abs=0.1)


def test_a_transit_between_two_rows_is_found(write):
    moon = path(write, [0, 10, 20], [from_zenith(x) for x in (-13, 2, 17)], "moon", albedo=0)
    found = on_a_plate(cone("sun", UP, 0.27, flux=1000), moon | {"half_angle": 0.2}, rays=256)
    hidden = 2 * quad(lens, 0, 0.47, (0.27, 0.2), points=[0.07])[0] / (np.pi * 0.27**2) / 30
    assert 1000 - found.loads["p"]["sunlight"] == pytest.approx(1000 * hidden, rel=5e-3)


def summer_sun(hours):
    """At 40° north, with a declination of 20°."""
    turns, (north, high) = np.pi * (np.asarray(hours) / 12 - 1), np.radians([40, 20])
    level = np.cos(high) * np.cos(turns)
    return np.array(
        [
            -np.cos(high) * np.sin(turns),
            np.sin(high) * np.cos(north) - level * np.sin(north),
            np.sin(high) * np.sin(north) + level * np.cos(north),
        ]
    ).T


@pytest.mark.parametrize("step", [0.5, 2])
@pytest.mark.parametrize(
    "horizon",
    [
        cone("sky", UP, 90, temperature=260),
        cone("sky", UP, 90),
        cone("ground", DOWN, 90, temperature=280),
        cone("ground", DOWN, 90, albedo=0),
    ],
    ids=["sky", "dark sky", "ground", "body"],
)
def test_the_sun_sets_below_a_horizon(write, horizon, step):
    """The lawn shades the wall from the moment of sunset, which no row has."""
    hours, fine = np.arange(0, 24.1, step), summer_sun(np.arange(0.0005, 24, 0.001))
    lawn = plate("lawn", -1, size=4000, emissivity=1)
    walls = [
        plate(x, axis=y, position=y, emissivity=1) for x, y in (("n", [0, 2, 0]), ("e", [2, 0, 0]))
    ]
    walls[0]["position"] = [0, 1500, 0]
    sun = path(write, 3600 * hours, summer_sun(hours), flux=800)
    found = thermal.solve(described(lawn, *walls, distant=[sun, horizon], thermal=HELD), rays=256)
    for name, axis in (("n", 1), ("e", 0)):
        expected = 800 * (fine[:, axis].clip(0) * (fine[:, 2] > 0)).mean()
        assert found.loads[name]["sunlight"] == pytest.approx(expected, rel=3e-3)
    assert not [x for x in found.warnings if "'sun'" in x]


def test_a_sun_that_nothing_hides_at_night_is_warned_of(write):
    sun = path(write, 3600 * np.arange(25), summer_sun(np.arange(25)), flux=800)
    (warning,) = on_a_plate(sun).warnings
    assert "'sun' shines from up to 30° below the horizon" in warning


def albedo_by_quadrature(normal, sun, half_angle):
    """The integral over the ground of a planet of radius 1."""
    height = 1 / np.sin(np.radians(half_angle))
    arc, turn = np.meshgrid(
        (np.arange(600) + 0.5) / 600 * np.arccos(1 / height), np.radians(np.arange(360) + 0.5)
    )
    up = np.stack([np.sin(arc) * np.cos(turn), np.sin(arc) * np.sin(turn), np.cos(arc)], axis=-1)
    way = up - [0, 0, height]
    seen = -(up * way).sum(axis=-1) * (way @ normal).clip(0) / (way**2).sum(axis=-1) ** 2
    return 2 * np.arccos(1 / height) * ((up @ sun).clip(0) * seen * np.sin(arc)).mean()


@pytest.mark.parametrize("planet", [8.7, 65, 80])
@pytest.mark.parametrize("slant", [0, 60, 90, 105])
def test_the_albedo_on_each_face_of_a_cube(planet, slant):
    sun = np.array([0.8, 0.6, 1]) * np.array(from_zenith(slant))[[0, 0, 2]]
    sources = [cone("sun", sun, 0.27, flux=1361), cone("earth", DOWN, planet, albedo=0.3)]
    found = thermal.solve(described(CUBE, distant=sources, thermal=HELD), tol=2e-4)
    for face, normal in FACES.items():
        expected = 0.3 * 1361 * albedo_by_quadrature(normal, sun, planet)
        assert found.loads[f"cube.{face}"]["albedo"] == pytest.approx(expected, abs=0.3)


def test_albedo_is_seen_in_a_mirror_and_not_through_a_shadow():
    """The plate looks up into a wide mirror, and a wall hides the planet's half towards -x."""
    sun = np.array(from_zenith(70))
    scene = described(
        plate("p", size=0.02, position=[0.01, 0, 0], emissivity=1),
        plate("mirror", 1, size=20, flip=True, specular=0.8, emissivity=0.2),
        plate("wall", size=100, axis=[1, 0, 0], shadow_only=True),
        distant=[cone("sun", sun, 0.27, flux=1361), cone("earth", DOWN, 65, albedo=0.3)],
        thermal=HELD,
    )
    ways = even_directions()
    ways = ways[(ways[:, 0] > 0) & (-ways[:, 2] > np.cos(np.radians(65)))]
    # By the law of sines, in the triangle of the plate, the planet's centre and the ground.
    nadirs = np.arccos(-ways[:, 2])
    arcs = np.arcsin(np.sin(nadirs) / np.sin(np.radians(65))) - nadirs
    lit = np.sin(arcs) * ways[:, 0] / np.sin(nadirs) * sun[0] + np.cos(arcs) * sun[2]
    expected = 0.8 * 0.3 * 1361 * (lit.clip(0) * -ways[:, 2]).sum() * 4 / 400_000
    found = thermal.solve(scene, rays=2**18).loads["p"]
    assert found["albedo"] == found["sunlight"]
    assert found["albedo"] / 0.02**2 == pytest.approx(expected, abs=0.3)


def test_a_face_that_sees_only_the_night_side_is_at_absolute_zero():
    found = on_a_plate(
        cone("sun", from_zenith(120), 0.27, flux=1361),
        cone("earth", DOWN, 62.68, albedo=0.3),
        axis=[-1, 0, 0],
        model={"node": [{"name": "p"}]},
    )
    assert found.loads["p"]["albedo"] == 0 and found.temperatures["p"] < 0.01


def test_the_ground_is_lit_by_the_front_source_alone():
    found = on_a_plate(
        cone("sky", UP, 180, flux=100),
        cone("glow", UP, 40, flux=300),
        cone("ground", DOWN, 90, albedo=0.5),
        axis=DOWN,
    )
    assert found.loads["p"]["albedo"] == pytest.approx(
        0.5 * (300 + 100 * np.cos(np.radians(40)) ** 2)
    )


def test_a_steady_mean_covers_whole_periods_of_every_source():
    lamp = cone("lamp", UP, 0.27, times=[0, 50, 51, 99], flux=[1000, 1000, 0, 0], period=100)
    sky = cone("sky", UP, 90, times=[0, 75], temperature=[200, 300], period=150)
    mean = SIGMA * (300**5 - 200**5) / 500
    found = on_a_plate(lamp, sky)
    assert found.loads["p"] == pytest.approx({"infrared": mean, "sunlight": 510}, rel=3e-5)
    odd = on_a_plate(lamp, sky | {"period": 50 * np.pi})
    assert odd.loads["p"] == pytest.approx({"infrared": mean, "sunlight": 510}, rel=2e-4)


def orbit_sun(turns, beta):
    b = np.radians(beta)
    return np.array([np.cos(b) * np.sin(turns), np.sin(b) + 0 * turns, np.cos(b) * np.cos(turns)]).T


@pytest.mark.parametrize(("beta", "normal"), [(66, [0, 1, 0]), (30, [1, 0, 0]), (0, DOWN)])
def test_an_eclipse_is_right_at_steps_of_30_degrees(write, beta, normal):
    laps = np.arange(12) / 12
    sun = path(write, 5668 * laps, orbit_sun(2 * np.pi * laps, beta), flux=1361, period=5668)
    found = on_a_plate(sun, cone("earth", DOWN, 68, albedo=0), axis=normal)
    fine = orbit_sun(2 * np.pi * np.arange(0.5, 10**6) / 10**6, beta)
    expected = 1361 * ((fine @ normal).clip(0) * (fine[:, 2] > -np.cos(np.radians(68)))).mean()
    assert found.loads["p"]["sunlight"] == pytest.approx(expected, abs=0.3)
    assert not found.warnings


def test_an_eclipse_that_the_rows_leave_open_is_warned_of(write):
    """The orbit is eccentric, so the sun does not turn steadily."""
    laps, fine = np.arange(12) / 12, np.arange(0.5, 10**5) / 10**5

    def seen(laps):
        return orbit_sun(2 * np.pi * laps + 0.4 * np.sin(2 * np.pi * laps), 30)

    sun = path(write, 6000 * laps, seen(laps), flux=1000, period=6000)
    found = on_a_plate(sun, cone("earth", DOWN, 68, albedo=0), axis=[0, 1, 0])
    (warning,) = (x for x in found.warnings if "is hidden may be off" in x)
    lit = 6000 * (seen(fine)[:, 2] > -np.cos(np.radians(68))).mean()
    missed = abs(6000 * found.loads["p"]["sunlight"] / 500 - lit)
    assert missed < float(warning.split("about ")[1].split()[0]) < 100


def test_a_planet_that_moves_is_followed_between_its_rows(write):
    """The craft holds still towards the sun, and the planet goes round it."""
    laps, times = np.arange(12) / 12, np.linspace(0, 1200, 17)
    earth = path(write, 1200 * laps, -orbit_sun(2 * np.pi * laps, 0), "earth", period=1200)
    earth |= {"half_angle": 65, "albedo": 0.3, "infrared": 237}
    model = HELD | {"duration": 1200, "intervals": 16}
    found = on_a_plate(cone("sun", UP, 0.27, flux=1361), earth, axis=[1, 0, 0], model=model)
    ways = even_directions()
    for time, albedo, infrared in zip(
        times, *map(found.loads["p"].__getitem__, ("albedo", "infrared")), strict=True
    ):
        turn = 2 * np.pi * time / 1200
        normal, sun = [np.cos(turn), 0, np.sin(turn)], [-np.sin(turn), 0, np.cos(turn)]
        assert albedo == pytest.approx(0.3 * 1361 * albedo_by_quadrature(normal, sun, 65), abs=0.5)
        share = (ways[-ways[:, 2] > np.cos(np.radians(65))] @ normal).clip(0).sum() * 4 / len(ways)
        assert infrared == pytest.approx(237 * share, abs=0.3)


@pytest.mark.parametrize("patches", [30, 200, 1600], ids=["few", "factored", "iterated"])
def test_a_transient_without_capacity_is_the_steady_state_of_each_time(patches):
    def scene(flux, kelvin, **times):
        return described(
            plate("floor", divisions=[patches // 10, 10], emissivity=0.7, solar_absorptivity=0.3),
            plate("roof", 0.5, flip=True, emissivity=0.5, solar_absorptivity=0.4),
            plate("wall", position=[-0.5, 0, 0.25], size=0.5, axis=[1, 0, 0], emissivity=0.6),
            distant=[
                cone("sun", [2, 0, 1], 0.27, flux=flux, **times),
                cone("sky", UP, 90, temperature=kelvin, **times),
            ],
            thermal={
                "node": [{"name": "roof"}],
                "wall": [
                    {"surfaces": ["floor"], "heat_flow": 20},
                    {"surfaces": ["wall"], "temperature": 280},
                ],
                "surroundings": 150,
            }
            | ({"duration": 10, "intervals": 4} if times else {}),
        )

    result = vf.view_factors(scene(500, 250), patches="face", rays=256)
    steady = thermal.solve(scene(500, 250), result)
    moving = thermal.solve(scene([0, 1000], [200, 300], times=[0, 10]), result)
    for name in ("roof", "floor"):
        assert moving.temperatures[name][2] == pytest.approx(steady.temperatures[name], rel=1e-8)
        for band in ("infrared", "sunlight"):
            assert moving.loads[name][band][2] == pytest.approx(steady.loads[name][band], rel=1e-8)
    assert abs(moving.imbalance) < 1e-8 * moving.balance["sunlight"]


def test_a_load_from_few_rays_is_warned_of():
    sun = cone("sun", from_zenith(60), 0.27, flux=1000)
    assert "The sunlight on 'p' has not converged: 500 W/m²" in on_a_plate(sun, rays=64).warnings[0]
    assert not on_a_plate(sun, rays=4096).warnings


@pytest.mark.parametrize(
    ("sources", "words"),
    [
        ([cone(x, UP, 5, flux=100) for x in "ab"], "'a' and 'b' overlap and are equally wide"),
        (
            [cone("glow", UP, 90, flux=100), cone("sky", UP, 180, temperature=250)],
            "'glow' hides the infrared of 'sky'",
        ),
    ],
)
def test_an_overlap_that_is_seldom_meant_is_warned_of(sources, words):
    (warning,) = on_a_plate(*sources).warnings
    assert words in warning


GREENHOUSE = """version = 1
point = [{name = "gauge", position = [0, 0, 0.1], normal = [0, 0, 1]}]
distant = [{name = "sun", direction = [0, 0, 1], half_angle = 0.27, flux = 1000},
           {name = "ground", direction = [0, 0, -1], half_angle = 90, albedo = 0.2}]
thermal = {wall = [{surfaces = ["*"], temperature = 300}]}

[[surface]]
name = "floor"
shape = "rectangle"
size = [1, 1]
emissivity = 1

[[surface]]
name = "glass"
shape = "rectangle"
size = [9, 9]
position = [0, 0, 1]
two_sided = true
emissivity = 0.9
solar_absorptivity = 0.1
solar_transmissivity = 0.9
"""


def test_run_gives_and_exports_the_factors_of_sunlight(cli, write):
    write("g.toml", GREENHOUSE)
    assert "add --band sunlight" in cli("run", "g.toml", "--rays", 64).stderr
    cli("run", "g.toml", "--band", "sunlight", "--rays", 64, "-o", "g.npz")
    found = json.loads(
        cli("run", "g.toml", "-o", "g.npz", "--resume", "--tol", 1e-3, "--json").stdout
    )
    sun, whole = found["distant"]["sun"], np.sin(np.radians(0.27)) ** 2
    assert found["band"] == "sunlight"
    assert [sun["factors"][0], *sun["points"]["factors"]] == pytest.approx(
        [0.9 * whole] * 2, rel=4e-3
    )
    assert "factors of sunlight" in cli("export", "g.npz", "--to", "json", "-o", "g.json").stderr
    assert vf.load_result("g.npz").emissivities == pytest.approx([1, 0.1, 0.1])
    assert "without --band" in cli("solve", "g.toml", "--result", "g.npz", code=2).stderr
    refused = cli("run", "g.toml", "-o", "g.npz", "--resume", "--band", "infrared", code=2)
    assert "band = sunlight" in refused.stderr


def test_solve_shows_the_albedo_apart(cli, write):
    write("g.toml", GREENHOUSE)
    loads = json.loads(cli("solve", "g.toml", "--tol", 1e-3, "--json").stdout)["loads"]
    assert loads["floor"]["sunlight"] == pytest.approx(900, rel=4e-3)
    assert loads["floor"]["albedo"] == 0
    assert loads["glass.back"]["albedo"] == pytest.approx(0.1 * 200 * 80, rel=4e-3)
    assert "albedo is a part of sunlight" in cli("solve", "g.toml", "--tol", 1e-3).stdout


def test_two_sources_with_one_cone_set_as_one():
    twins = cone("a", UP, 20, flux=1000), cone("b", UP, 20, temperature=400)
    body = cone("planet", UP, 60, albedo=0), cone("glow", UP, 60, infrared=100)
    found = on_a_plate(*twins, *body)
    assert found.loads["p"] == pytest.approx({"infrared": 75, "sunlight": 0}, abs=0.05)
    assert not found.warnings


@pytest.mark.parametrize("rays", [256, 4096, 65536])
@pytest.mark.parametrize("width", [2, 5])
def test_a_wide_sun_at_a_limb_is_right_or_warned_of(width, rays):
    sources = cone("sun", UP, width, flux=1000), cone("wall", [1, 0, 0], 90, albedo=0)
    for seed in range(4):
        found = on_a_plate(*sources, rays=rays, seed=seed)
        is_warned = any("has not converged" in x for x in found.warnings)
        # Without a warning the standard error is 6 W at most.
        assert is_warned or found.loads["p"]["sunlight"] == pytest.approx(500, abs=3 * 6)
        assert not (is_warned and rays == 65536)


@pytest.mark.parametrize("offset", [0, 2.5, 1])
def test_a_sun_that_crosses_an_aperture_between_two_knots_is_found(write, offset):
    """The floor of a tube is lit where two disks overlap, while the sun is within 2.3°."""
    tube = {"name": "tube", "shape": "cylinder", "radius": 0.05, "height": 2.5, "shadow_only": True}
    floor = {"name": "floor", "shape": "disk", "radius": 0.05, "emissivity": 1}
    slants = np.arange(-30, 31, 15) + offset
    sun = path(write, 60 * np.arange(5), map(from_zenith, slants), flux=1000)
    found = thermal.solve(described(tube, floor, distant=[sun], thermal=HELD), tol=1e-3)
    ways = even_directions(4 * 10**6)[:22]  # which lie within 0.27° of +z
    lit = [
        quad(lambda x, y=y: lens(min(2.5 * np.hypot(np.tan(x), y), 0.1), 0.05, 0.05), 0, 0.05)[0]
        for y in ways[:, 1]
    ]
    expected = 1000 * 2 * np.mean(lit) / np.radians(60)
    assert found.loads["floor"]["sunlight"] == pytest.approx(expected, rel=0.01)


def test_a_near_moon_is_before_its_planet_and_a_far_one_behind():
    planet = cone("planet", DOWN, 60, albedo=0, infrared=100)
    for angle, before in ((20, True), (1, False)):
        moon = cone("moon", DOWN, angle, albedo=0, infrared=5000)
        expected = 75 + before * 4900 * np.sin(np.radians(angle)) ** 2
        found = on_a_plate(planet, moon, axis=DOWN)
        assert found.loads["p"]["infrared"] == pytest.approx(expected, abs=0.2)


def test_y_is_up_only_if_no_hemisphere_says_that_z_is():
    sun, cliff = (
        cone("sun", [0, -3, 4], 0.27, flux=1000),
        cone("cliff", [0, 1, 0], 90, temperature=280),
    )
    found = on_a_plate(sun, cliff, cone("ground", DOWN, 90, albedo=0))
    assert found.loads["p"]["sunlight"] == pytest.approx(800, rel=1e-4)
    alone = on_a_plate(sun, cliff)
    assert alone.loads["p"]["sunlight"] == 0 and "with +y taken to be up" in alone.warnings[0]


def test_slips_in_a_sun_are_warned_of(write):
    noons = path(write, 86400 * np.arange(3), map(from_zenith, (40, 39.6, 39.2)), "noons", flux=800)
    brief = path(write, [0, 60], map(from_zenith, (0, 5)), "brief", flux=800)
    for sun, words in (
        (noons, "has no row for 24 hours"),
        (brief, "stands still from its last row"),
        (cone("sun", UP, 0.27), "has no `flux` or `temperature`"),
        (cone("sun", UP, 0.27, infrared=1361), "is what leaves it"),
        (cone("sun", UP, 1, times=[0, 600], temperature=[4500, 1000]), "sunlight at all times"),
    ):
        (warning,) = on_a_plate(sun, model=HELD | {"duration": 600, "intervals": 2}).warnings
        assert words in warning
