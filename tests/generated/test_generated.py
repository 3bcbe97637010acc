"""The quick set of generated scenes, and that its checks notice what is wrong."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from raytrace_vf import thermal
from tests.generated import __main__ as command
from tests.generated import checks
from tests.generated.checks import CHECKS, DEVICE, RAYS, RETELLINGS, Case, retellings_of
from tests.generated.generator import CONTACTS, covering_seeds, generate, possible_pairs
from tests.generated.lighting import light_on_surfaces
from tests.generated.telling import Telling
from tests.reference.description import Finish
from tests.reference.tracing import BURIED

PLAIN_SCENE = ["room", "standing", "two-sided", "mirrors", "points"]
EXTRUSION = ["period", "plane model", "mirror symmetry", "two-sided", "shadow-only", "sunlight"]


def faults_of(case, names):
    return [f"{name}: {fault}" for name in names for fault in (CHECKS | RETELLINGS)[name](case)]


def test_every_pair_of_features_occurs_in_the_quick_set():
    drafts = map(generate, covering_seeds())
    pairs = {pair for draft in drafts for pair in combinations(sorted(draft.features), 2)}
    assert pairs == possible_pairs()


@pytest.mark.parametrize("seed", covering_seeds())
def test_a_scene_agrees_with_the_reference_and_obeys_physics(seed, tmp_path):
    case = Case(seed, tmp_path)
    assert case.reference.counts.ends[:, BURIED].any() == bool(case.draft.features & CONTACTS)
    assert not faults_of(case, CHECKS)


@pytest.mark.parametrize(
    ("seed", "features"),
    [
        *((seed, ["planet", "overlapping cones"]) for seed in (4, 8, 12, 24)),
        *((seed, ["sunset", "eclipse"]) for seed in (9, 13, 17)),
        *((seed, ["sunset", "planet"]) for seed in (3, 27)),
        (22, ["overlapping cones", "standing"]),
    ],
)
def test_an_open_scene_has_the_light_of_its_sky(seed, features, tmp_path):
    """Few patches get many rays each, so a fault of a few percent shows."""
    case = Case(seed, tmp_path, ["sunlight", "by face", *features], 2 * RAYS)
    assert not faults_of(case, ["loads", "heat_alone"])


@pytest.mark.parametrize(("seed", "feature"), [(106, "planet"), (202, "by face"), (203, "by face")])
def test_a_moving_sky_has_its_light_on_average_and_at_single_times(seed, feature, tmp_path):
    case = Case(seed, tmp_path, ["sunlight", "moving sky", feature], RAYS // 2)
    assert not faults_of(case, ["loads", "in_time"])


def test_a_swept_scene_has_the_light_of_an_uneven_sky(tmp_path):
    case = Case(5, tmp_path, ["period", "plane model", "sunlight", "planet", "overlapping cones"])
    scene = case.load("swept", Telling(meshes=True))
    solution = thermal.solve(scene, method="sweep", tol=1e-3, **DEVICE)
    assert not light_on_surfaces(solution, case.reference, case.reference.bands)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    features = "rotation symmetry", "across a seam", "flush", "shared nodes", "panes", "mirrors"
    return Case(0, tmp_path_factory.mktemp("mixed"), [*features, "points", "sunlight"])


@pytest.mark.parametrize("way", [name for name in RETELLINGS if name != "swept"])
def test_a_scene_has_one_answer_however_it_is_told(way, mixed):
    assert not RETELLINGS[way](mixed)


@pytest.mark.parametrize("way", ["swept", "whole", "turned"])
def test_a_plane_model_has_one_answer_however_it_is_told(way, tmp_path):
    assert not RETELLINGS[way](Case(0, tmp_path, EXTRUSION))


@pytest.mark.parametrize(("seed", "more"), [(1, []), (5, ["mirror symmetry"])])
def test_a_plane_model_that_repeats_across_is_swept(seed, more, tmp_path):
    features = ["period", "plane model", "two-sided", "shadow-only", "sunlight", "points", *more]
    case = Case(seed, tmp_path, features)
    assert 0 in case.scene.periods
    assert not RETELLINGS["swept"](case)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(1000, 1060))
def test_further_scenes(seed, tmp_path):
    case = Case(seed, tmp_path)
    assert not faults_of(case, [*CHECKS, *retellings_of(case, seed)])


@pytest.fixture
def case(tmp_path):
    """One that the package has solved, so that a test may then mislead the reference."""
    case = Case(0, tmp_path, PLAIN_SCENE)
    assert case.solution
    return case


def test_a_solid_that_buries_nothing_is_noticed(case):
    case.scene.bodies[1].kind, case.scene.bodies[1].two_sided = "sheet", False
    assert any("buried" in fault for fault in checks.factors(case))


def test_a_wall_that_mirrors_a_little_more_is_noticed(case):
    room = case.scene.bodies[0]
    room.infrared = Finish(room.infrared.absorbed, room.infrared.mirrored + 0.1)
    assert {fault.split(":")[0] for fault in checks.factors(case)} == {"surfaces", "points"}


@pytest.mark.parametrize(("check", "kelvins"), [("temperatures", 5), ("heat_alone", 0.001)])
def test_a_wall_that_is_a_little_warmer_is_noticed(check, kelvins, case):
    wall = case.scene.walls[0]
    case.scene.walls[0] = wall._replace(temperature=wall.temperature + kelvins)
    assert CHECKS[check](case)


def test_a_planet_that_is_a_little_brighter_is_noticed(tmp_path):
    case = Case(12, tmp_path, ["sunlight", "planet"], 2 * RAYS)
    assert case.solution
    planet = case.scene.cones[-1]
    case.scene.cones[-1] = planet._replace(albedo=1.1 * planet.albedo)
    assert any(fault.startswith("light") and "albedo" in fault for fault in checks.loads(case))


def test_a_retelling_that_is_two_percent_taller_is_noticed(case):
    taller = checks.retold(lambda rng: Telling(np.diag([1, 1, 1.02, 1]), meshes=True))
    assert {"area", "surfaces"} <= {fault.split(":")[0] for fault in taller(case)}


def test_raw_factors_are_neither_at_rest_nor_conserving(tmp_path):
    case = Case(0, tmp_path, PLAIN_SCENE)
    case.draft.options["raw"] = True
    assert any("balance" in fault for fault in checks.conservation(case))
    assert any("script-F" in fault for fault in checks.rest(case))


def test_a_buried_share_that_radiates_to_space_is_noticed(tmp_path):
    case = Case(0, tmp_path, ["room", "standing"])
    assert not faults_of(case, ["rest", "conductors"])
    case.result = replace(case.result, buried=0 * case.result.buried)
    assert any("space" in fault for fault in checks.conductors(case))


def test_the_command_names_a_failing_seed_and_keeps_its_scene(tmp_path, monkeypatch, capsys):
    arguments = ["--first", "7", "--checks", "rest", "--folder", str(tmp_path), "--shrink"]
    assert command.main([*arguments, "--features", "room"]) == 0
    exact = thermal.script_f
    monkeypatch.setattr(thermal, "script_f", lambda result: 1.001 * exact(result))
    assert command.main([*arguments, "--features", "room", "points"]) == 1
    assert "Replay: --first 7 --checks rest --features \n" in capsys.readouterr().out
    assert (tmp_path / "seed-7/plain/scene.toml").exists()
