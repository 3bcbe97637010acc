"""Bodies in contact, from the rays to the temperatures and the exports."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import raytrace_vf as vf
from raytrace_vf import analytic
from raytrace_vf.geometry.contact.accounts import contact_lines
from raytrace_vf.thermal import STEFAN_BOLTZMANN, gebhart_factors, radiosity, script_f, solve
from raytrace_vf.verification.inspection import inspect_scene
from tests.support.scenes import assert_factor, block, cone, described, moved, plate, same_counts

STORED = Path(__file__).parents[1] / "results" / "files"
ROOM = block("room", [4, 4, 3], flip=True, emissivity=0.5)
CUBE = block("cube", emissivity=0.4)
# From the four sides of a unit cube to the ground of 3 by 3 on which it stands, in m².
TO_GROUND = 4 * float(
    analytic.polygon_to_polygon(
        np.array([[0.5, -0.5, 0], [0.5, 0.5, 0], [0.5, 0.5, 1], [0.5, -0.5, 1]]),
        np.array([[0.5, -1.5, 0], [1.5, -1.5, 0], [1.5, 1.5, 0], [0.5, 1.5, 0]]),
    )
)


def warmed(watts, resistance=1 / 5, around=293.0):
    return (around**4 + watts * resistance / STEFAN_BOLTZMANN) ** 0.25


def heated(*parts, **tables):
    walls = [{"surfaces": ["room"], "temperature": 293}]
    nodes = [{"name": "block", "surfaces": ["cube*"], "heat": 100}]
    return described(*parts, thermal={"wall": walls, "node": nodes} | tables)


@pytest.mark.parametrize("options", [{}, {"patches": "face"}, {"groups": 9}, {"raw": True}])
def test_a_cube_on_the_ground_has_the_factors_of_its_bare_faces(backend, options):
    scene = moved(described(plate("ground", size=3, divisions=[4, 4]), CUBE), offset=1e4)
    result = vf.view_factors(scene, rays=2**15, backend=backend, **options)
    assert_factor(result, "cube", "ground", TO_GROUND / 6)
    assert_factor(result, "ground", "cube", TO_GROUND / 9)
    for matrix in (result, result.by_surface()):
        assert matrix.factors.sum(axis=1) + matrix.escaped + matrix.blocked == pytest.approx(1)
        assert matrix.blocked == pytest.approx(matrix.buried, abs=1e-12)
    assert result.by_surface().buried == pytest.approx([1 / 9, 1 / 6], abs=1e-9)
    assert result.by_surface().areas == pytest.approx([9, 6])
    assert not result.warnings


def test_one_factor_and_the_sky_count_the_bare_faces_alone():
    sky = [cone("sky", [0, 0, 1], 90), cone("sun", [0, 0, 1], 0.27)]
    scene = described(plate("ground", size=3), CUBE, distant=sky)
    for ends, area in ((("cube", "ground"), 6), (("ground", "cube"), 9)):
        found = vf.factor(scene, *ends, rtol=2e-3)
        assert found.factor == pytest.approx(TO_GROUND / area, abs=5 * found.stderr)
    assert vf.factor(scene, "cube:5", "ground").factor == 0
    result = vf.view_factors(scene, rays=2**15)
    assert_factor(result, "cube", "sky", 3 / 6)
    assert_factor(result, "ground", "sky", (8 - TO_GROUND) / 9)
    suns = result.distant.factors[:, 1] / np.sin(np.radians(0.27)) ** 2
    assert suns == pytest.approx([8 / 9, 1 / 6], abs=2e-3)


def test_the_face_that_shows_takes_the_hits_of_a_flush_one(backend):
    """The slab comes first, and would win a tie. It is a mirror, whose remains must mirror."""
    slab, plug = block("slab", [3, 3, 1], [0, 0, -1], specular=1), block("plug", at=[0, 0, -1])
    scene = moved(described(slab, plug, plate("lid", 1, flip=True)))
    result = vf.view_factors(scene, rays=2**15, backend=backend)
    assert_factor(result, "lid", "plug", analytic.parallel_rectangles(1, 1, 1))
    # Each way from the lid to its image leads through the plug.
    assert result["lid", "lid"] == result["lid", "slab"] == 0
    assert result.blocked[2] < 1e-4


def test_rays_that_start_just_under_another_body_count_as_buried():
    """The facets of the two rods cross at a glancing angle, closer than a ray's offset."""
    rod = {"shape": "revolution", "points": [[0, 0], [0, 1], [1, 1], [1, 0]]}
    rods = (
        rod | {"name": f"rod{k}", "segments": 250 + 6 * k, "position": [0, 0, 1 + k / 2]}
        for k in range(2)
    )
    result = vf.view_factors(described(ROOM, *rods), rays=2**15)
    assert result.counts.buried_rays.sum() > 0
    assert result.blocked == pytest.approx(result.buried, abs=1e-12)
    state = radiosity(result, 300, emissivities=0.5)
    assert state.heat_flows == pytest.approx(0, abs=1e-7)


def test_the_row_of_a_face_that_is_buried_whole_needs_no_ray():
    scene = described(plate("ground", size=3), CUBE)
    result = vf.view_factors(scene, patches="face", rows=["cube:5"])
    assert (result.rays.sum(), result.buried[5], result.blocked[5]) == (0, 1, 1)


@pytest.mark.parametrize("patches", ["surface", "face"])
def test_a_black_block_sheds_its_heat_by_five_faces(patches):
    solution = solve(vf.load_scene(STORED / "on-floor-v1.toml"), patches=patches, rays=1024)
    assert solution.temperatures["block"] == pytest.approx(warmed(100), abs=1e-6)
    assert not solution.warnings + solution.result.warnings


def test_a_grey_block_has_the_resistances_of_its_bare_areas():
    resistance = (1 - 0.4) / (0.4 * 5) + 1 / 5 + (1 - 0.5) / (0.5 * 79)
    assert solve(heated(ROOM, CUBE), rays=1024).temperatures["block"] == pytest.approx(
        warmed(100, resistance), abs=1e-6
    )


def test_air_and_sunlight_reach_the_bare_area_alone():
    cube, sun = (
        CUBE | {"emissivity": 0, "solar_absorptivity": 1},
        cone("sun", [0, 0, 1], 0.27, flux=100),
    )
    thermal = {
        "wall": [{"surfaces": ["ground"], "temperature": 300}],
        "node": [{"name": "cube"}],
        "convection": [{"surfaces": ["cube"], "h": 2}],
        "flux": [{"surfaces": ["cube"], "flux": 10}],
        "ambient": {"temperature": 300},
    }
    scene = described(plate("ground", size=3, emissivity=1), cube, distant=[sun], thermal=thermal)
    solution = solve(scene, rays=2**14)
    # The sun's disc also grazes the sides, with 0.1 W on each.
    assert solution.temperatures["cube"] == pytest.approx(300 + (100.4 + 50) / 10, abs=0.02)
    assert solution.loads["ground"]["sunlight"] == pytest.approx(800, rel=2e-3)


def test_a_heat_flow_is_shared_by_exposed_area_and_refused_where_there_is_none():
    result = vf.view_factors(described(ROOM, CUBE | {"split": True}), patches="face", rays=256)
    sides = dict.fromkeys(result.scene.names[1:], 0)
    state = radiosity(result, dict.fromkeys(sides, 300), {"room": 79})
    assert state.heat_flows[:6] == pytest.approx([12, 12, 12, 12, 15, 16])
    assert np.isnan(radiosity(result, {"room": 300}, sides).temperatures[-2])
    with pytest.raises(vf.InputError, match=r"'cube\.z-' has a heat flow, but is buried whole"):
        radiosity(result, {"room": 300}, sides | {"cube.z-": 1})
    walls = [{"surfaces": ["cube.z-"], "heat_flow": 1}]
    with pytest.raises(vf.InputError, match="buried whole"):
        solve(described(ROOM, CUBE | {"split": True}, thermal={"wall": walls}))


@pytest.fixture(scope="module")
def on_floor():
    return vf.view_factors(described(ROOM, CUBE), rays=1024)


def test_grey_exchange_is_that_of_two_surfaces_with_their_bare_areas(on_floor, tmp_path):
    conductor = 1 / ((1 - 0.4) / (0.4 * 5) + 1 / 5 + (1 - 0.5) / (0.5 * 79))
    areas = on_floor.areas[:, None] * script_f(on_floor)
    assert [areas[0, 1], areas[1, 0], *areas[:, 2]] == pytest.approx([conductor] * 2 + [0, 0])
    assert gebhart_factors(on_floor).sum(axis=1) == pytest.approx(1)
    assert vf.export(on_floor, "esatan", tmp_path / "r.d") == []
    (line,) = (x for x in (tmp_path / "r.d").read_text().splitlines() if "GR(" in x)
    assert float(line.split("=")[1].strip(" ;")) == pytest.approx(conductor)


def test_an_export_holds_the_buried_share_or_keeps_it_on_the_diagonal(on_floor, tmp_path):
    closed = np.array([[75, 5], [5, 1]]) / [[80], [6]]
    readers = {
        "csv": lambda path: np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2)),
        "mtx": lambda path: scipy.io.mmread(path).toarray(),
        "view3d": lambda path: np.loadtxt(path, skiprows=2, max_rows=2),
    }
    for to, read in readers.items():
        assert "buried" in vf.export(on_floor, to, tmp_path / f"r.{to}")[0]
        assert read(tmp_path / f"r.{to}") == pytest.approx(closed, abs=1e-6)
    for to, read, key in (
        ("json", lambda path: json.loads(path.read_text()), "factors"),
        ("mat", scipy.io.loadmat, "F"),
    ):
        assert vf.export(on_floor, to, tmp_path / f"r.{to}") == []
        content = read(tmp_path / f"r.{to}")
        assert content[key] + np.diag(np.ravel(content["buried"])) == pytest.approx(closed)


def test_a_run_with_contact_resumes_to_the_same_counts(tmp_path):
    scene = described(ROOM | {"divisions": [6, 6, 6]}, CUBE)
    vf.view_factors(scene, rays=256, patches="face", checkpoint=tmp_path / "r.npz")
    resumed = vf.view_factors(scene, rays=1024, resume=tmp_path / "r.npz")
    assert same_counts(resumed, vf.view_factors(scene, rays=1024, patches="face"))
    assert not resumed.warnings


def test_a_file_of_version_3_opens_whole_and_resumes():
    stored, scene = (
        vf.load_result(STORED / "contact-v3.npz"),
        vf.load_scene(STORED / "on-floor-v1.toml"),
    )
    assert [*stored.buried, stored["block", "room"]] == pytest.approx([1 / 80, 1 / 6, 5 / 6])
    resumed = vf.view_factors(scene, resume=stored, rays=4096)
    assert same_counts(resumed, vf.view_factors(scene, rays=4096))
    assert not resumed.warnings


def test_a_file_from_before_contact_opens_unchanged_and_is_traced_again_for_use(cli, tmp_path):
    stored, scene = (
        vf.load_result(STORED / "contact-v2.npz"),
        vf.load_scene(STORED / "on-floor-v1.toml"),
    )
    stored.save(tmp_path / "again.npz")
    for result in (stored, vf.load_result(tmp_path / "again.npz")):
        # The underside's rays left the room.
        assert result.escaped[1] == pytest.approx(1 / 6, abs=0.01)
        assert result.buried == pytest.approx([1 / 80, 1 / 6])
        assert sum("without regard" in text for text in result.warnings) == 1
        assert solve(scene, result).temperatures["block"] == pytest.approx(warmed(100), abs=1e-6)
    for matrix in (stored, stored.by_surface()):
        assert radiosity(matrix, 300).heat_flows == pytest.approx(0, abs=1e-8)
        assert gebhart_factors(matrix)[:, -1] == pytest.approx(0)
    assert "traced again" in vf.export(stored, "sinda", tmp_path / "r.inp")[0]
    assert "SPACE.1, " not in (tmp_path / "r.inp").read_text()
    with pytest.warns(vf.ViewFactorWarning, match="all are traced again"):
        resumed = vf.view_factors(scene, resume=stored, rays=2048)
    assert same_counts(resumed, vf.view_factors(scene, rays=2048))
    assert not resumed.warnings
    printed = cli("export", STORED / "contact-v2.npz", "--to", "json", "-o", "r.json").stderr
    assert printed.count("Warning") == 1


def test_a_sweep_from_before_contact_is_swept_again_if_its_shapes_are_known(tmp_path):
    ends = {"shape": "cylinder", "start_cap": "foot", "end_cap": "lid", "emissivity": 1}
    can = {"name": "can", "radius": 1, "height": 2} | ends
    floor = {"name": "floor", "shape": "disk", "radius": 3, "emissivity": 1}
    scene = described(floor, can, thermal={"wall": [{"surfaces": ["*"], "temperature": 300}]})
    vf.view_factors(scene, method="sweep", tol=1e-5).save(tmp_path / "r.npz")
    with np.load(tmp_path / "r.npz") as arrays:
        np.savez(tmp_path / "old.npz", **{k: x for k, x in arrays.items() if k != "buried"})
    stored = vf.load_result(tmp_path / "old.npz")
    assert solve(scene, stored).result.areas[2] == pytest.approx(4 * np.pi, rel=1e-12)
    assert "from rays on the facets" in vf.export(stored, "json", tmp_path / "r.json")[0]


def test_bodies_of_one_node_that_overlap_have_the_volume_of_their_union():
    cubes = [block(f"cube{k}", at=[k / 2, 0, 0], emissivity=0) for k in range(2)]
    node = {"name": "both", "surfaces": ["cube*"], "heat": 150, "initial": 300}
    thermal = {"duration": 100, "node": [node | {"density": 1000, "specific_heat": 1}]}
    solution = solve(described(*cubes, thermal=thermal), rays=64)
    assert solution.temperatures["both"][-1] == pytest.approx(300 + 150 * 100 / 1500)


def test_a_file_that_took_a_fin_for_endless_is_traced_again_too():
    stored = vf.load_result(STORED / "fin-v2.npz")
    assert "from seam to seam" in stored.warnings[-1]
    fresh = vf.view_factors(stored.scene, rays=4096)
    assert stored["floor", "roof"] > fresh["floor", "roof"] + 0.05
    assert same_counts(vf.view_factors(stored.scene, resume=stored), fresh)
    assert gebhart_factors(stored, 1)[0, 1] == pytest.approx(fresh["floor", "roof"])


def test_a_surface_of_many_faces_may_be_buried_whole():
    result = vf.view_factors(
        described(ROOM, CUBE | {"split": True, "divisions": [5] * 3}), patches="face", tol=1e-2
    )
    assert result.by_surface().buried == pytest.approx([1 / 80, 0, 0, 0, 0, 1, 0])


def test_the_commands_state_contact_and_advise_nothing(cli):
    path = STORED / "on-floor-v1.toml"
    text = cli("check", path, "--closed", "--strict").stdout
    assert "Contact: 2 m²" in text
    assert "'block': 1 m² (16.7%) by 'room', around (0, 0, 0) m" in text
    found = json.loads(cli("run", path, "--json", "--rays", 256).stdout)
    assert found["buried"] == pytest.approx([1 / 80, 1 / 6])
    assert "buried" in cli("run", path, "--rays", 256, "--report", "r.html").stdout
    assert "exposed, m²" in cli("solve", path, "--rays", 256).stdout


@pytest.mark.parametrize(
    "parts",
    [
        [plate("ground", size=30), block("house", [10] * 3, split=True)],
        [CUBE, block("top", at=[0, 0, 1])],
        [plate("tray", two_sided=True), CUBE],
        [ROOM, plate("rug", two_sided=True)],
        [
            ROOM,
            {
                "name": "post",
                "shape": "cylinder",
                "radius": 0.2,
                "height": 5,
                "position": [0, 0, -1],
                "start_cap": "a",
                "end_cap": "b",
            },
        ],
    ],
)
def test_contact_is_no_fault(parts):
    assert inspect_scene(moved(described(*parts, closed=parts[0] is ROOM))) == []


def test_a_body_that_is_buried_whole_gets_a_warning():
    scene = described(plate("ground", size=3), CUBE, block("grain", [0.1] * 3, [0, 0, 0.5]))
    (text,) = vf.view_factors(scene, rays=256).warnings
    assert "'grain'" in text and "buried whole by 'cube'" in text
    shadow = block("grain", [0.1] * 3, [0, 0, 0.5], shadow_only=True)
    assert not vf.view_factors(described(plate("ground", size=3), CUBE, shadow), rays=256).warnings


def test_check_places_the_largest_contacts_and_counts_the_rest():
    dice = block("die", [0.1] * 3, positions=[[0.2 * k - 1, 1, 0] for k in range(10)])
    lines = contact_lines(
        described(plate("ground", size=3), block("cube", [1, 0.6, 1], [0.3, -0.4, 0]), dice)
    )
    assert lines[0].startswith("Contact: 1.4 m²")
    assert lines[1] == "  'ground': 0.6 m² (6.67%) by 'cube', around (0.3, -0.4, 0) m"
    assert lines[-1] == "  and 2 smaller parts"


def test_the_sweep_buries_the_true_shapes():
    ball = {"shape": "sphere", "radius": 1, "segments": 24}
    scene = described({"name": "a", **ball}, {"name": "b", **ball, "position": [0, 0, 1.2]})
    result = vf.view_factors(scene, method="sweep", tol=1e-6)
    assert result.buried == pytest.approx([0.2, 0.2], abs=1e-8)
    assert result.blocked == pytest.approx(result.buried, abs=1e-8)
    floor = {"name": "floor", "shape": "disk", "radius": 2, "position": [0, 0, -1]}
    resting = vf.view_factors(described({"name": "a", **ball}, floor), method="sweep", tol=1e-6)
    assert resting.buried == pytest.approx(0, abs=1e-9)
    assert resting["a", "floor"] == pytest.approx((1 - 5**-0.5) / 2, abs=5e-6)
    can = {
        "name": "can",
        "shape": "cylinder",
        "radius": 1,
        "height": 1,
        "start_cap": "s",
        "end_cap": "lid",
    }
    patch = {"name": "patch", "shape": "disk", "radius": 0.5, "position": [0, 0, 1]}
    patched = vf.view_factors(described(can, patch), method="sweep")
    assert patched.buried == pytest.approx([0, 0, 1 / 4, 0], abs=1e-9)
    # These two are within a ray's offset of each other, so they touch for the sweep too.
    lifted = described(can, patch | {"position": [0, 0, 1 + 1e-7]})
    welded = vf.view_factors(lifted, method="sweep", tol=1e-6)
    assert welded.buried == pytest.approx([0, 0, 1 / 4, 0], abs=1e-9)


def test_sunlight_is_mirrored_by_the_exposed_part_alone():
    """The lid covers half of a mirror too small for light sampling, where light tracing starts."""
    lid = block("lid", [0.5, 1, 1e-3], [-0.25, 0, 0])
    screen = plate("screen", size=10, axis=[-1, 0, 0], position=[3, 0, 3])
    other = plate("other", axis=[0, 1, 1], position=[0, 20, 0], specular=1)
    scene = described(
        plate("mirror", specular=1), lid, screen, other, distant=[cone("sun", [-1, 0, 1], 0.27)]
    )
    result = vf.view_factors(scene, rays=2**14)
    # The screen is lit directly, and catches all that half a square metre of mirror sends on.
    expected = (1 + 0.499 / 100) * 0.5**0.5 * np.sin(np.radians(0.27)) ** 2
    assert (
        abs(result["screen", "sun"] - expected)
        < 5 * result.error("screen", "sun")
        < 2e-3 * expected
    )


def test_a_result_by_groups_is_solved():
    scene = heated(ROOM | {"emissivity": 1}, CUBE | {"emissivity": 1})
    solution = solve(scene, vf.view_factors(scene, groups=9, rays=100_000))
    assert solution.temperatures["block"] == pytest.approx(warmed(100), abs=0.05)
