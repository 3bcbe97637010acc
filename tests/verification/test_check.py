import numpy as np
import pytest
import trimesh

import raytrace_vf as vf
from raytrace_vf.readers.scenes.builtin import builtin_scenes
from raytrace_vf.verification.inspection import inspect_scene
from tests.support.scenes import CUBE_FACES, CUBE_VERTICES, box_meshes, box_obj, moved, plates


def findings(meshes, **options):
    scene = meshes if isinstance(meshes, vf.Scene) else vf.Scene.from_meshes(meshes, **options)
    return {finding.kind: finding.message for finding in reversed(inspect_scene(scene))}


@pytest.mark.parametrize("name", builtin_scenes())
def test_built_in_scenes_are_clean(cli, name):
    assert "Nothing wrong" in cli("check", name, "--strict").stdout


def test_a_reversed_floor_is_named_by_check_and_by_run(cli, write):
    path = write("room.obj", box_obj(reverse=["floor"]))
    for text in (cli("check", path).stdout, cli("run", path, "--rays", 1024).stderr):
        assert "'floor' seems to face the wrong way" in text
        assert "(0.5, 0.5, 0) m" in text
        assert "flip" in text
    cli("check", path, "--strict", code=1)
    assert "a hole" not in cli("check", path, "--closed", code=1).stdout


def test_a_solid_suggests_its_cavity(cli, write):
    path = write("solid.stl", trimesh.creation.icosphere(2).export(file_type="stl"))
    assert "--flip" in cli("check", path).stdout
    assert "--flip" in cli("run", path, "--rays", 64).stderr
    assert "Nothing wrong" in cli("check", path, "--flip", "--closed").stdout


def test_cad_parts_suggest_their_cavity_and_then_do_not_leak(cli, data):
    for path in (data / "cad").glob("*.STL"):
        assert "--flip" in cli("check", path).stdout
        assert "Fault" not in cli("check", path, "--flip", "--closed").stdout


def test_two_solids_in_the_open_are_not_a_cavity():
    balls = {
        name: trimesh.creation.icosphere(1).apply_translation([x, 0, 0])
        for name, x in (("a", 0), ("b", 3))
    }
    assert not findings(balls)


def test_a_missing_triangle_is_placed_and_fails(cli, write):
    path = write("room.obj", box_obj().replace("f 5 7 8 6", "f 5 7 8"))
    report = cli("check", path, "--closed", code=1).stdout
    assert "hole 1 m across, centred on (0.666667, 0.333333, 1) m" in report
    assert "9.09% of its radiation escapes" in report
    assert "Nothing wrong" in cli("check", path).stdout


def test_a_hole_too_small_for_random_rays_is_found_but_a_t_junction_is_not_one():
    meshes = box_meshes()
    vertices = np.vstack([CUBE_VERTICES, [[0.5, 0, 0], [0.5, 1, 0], [3e-4, 0, 1], [0, 3e-4, 1]]])
    meshes["floor"] = vertices, [[0, 8, 9, 2], [8, 1, 3, 9]]
    assert not findings(moved(vf.Scene.from_meshes(meshes, closed=True)))
    meshes["ceiling"] = vertices, [[11, 6, 7, 5, 10]]
    assert "hole" in findings(meshes, closed=True)


def test_inconsistent_winding_names_the_odd_face():
    ball = trimesh.creation.icosphere(2)
    faces = ball.faces[:, ::-1].copy()
    faces[17] = faces[17, ::-1]
    assert "3 edges" in (message := findings({"ball": (ball.vertices, faces)})["winding"])
    assert "face 18" in message


def test_duplicates_are_reported_and_kept():
    scene = vf.Scene.from_meshes(box_meshes() | {"rug": (CUBE_VERTICES, [CUBE_FACES["floor"]])})
    assert "'rug' has 2 duplicate triangles, 1 m²" in findings(scene)["duplicate"]
    assert len(scene.triangles) == 14


@pytest.mark.parametrize("side", [0.5, 1e-3])
@pytest.mark.parametrize("first", [True, False])
def test_a_face_laid_over_another_is_found(side, first):
    rug = {"rug": (CUBE_VERTICES * side + [0.2, 0.3, 0], [CUBE_FACES["floor"]])}
    message = findings(rug | box_meshes() if first else box_meshes() | rug)["overlap"]
    assert "'rug'" in message
    assert "'floor'" in message


def test_a_bow_tie_is_reported():
    assert "1 folded face" in findings({"tie": (CUBE_VERTICES, [[0, 1, 2, 3]])})["folded"]


def test_degenerate_faces_are_reported():
    message = findings({"room": (CUBE_VERTICES, [*CUBE_FACES.values(), [0, 1, 1]])})["degenerate"]
    assert "1 degenerate face" in message
    assert "face 7" in message


@pytest.mark.parametrize("gap", [1e-10, 3e-7, 1e-5])
def test_a_gap_too_thin_is_reported_by_every_run(gap):
    assert f"gap of {gap:.2g} m" in vf.view_factors(plates(gap), rays=64).warnings[0]


def test_a_gap_that_the_arithmetic_resolves_is_not_reported():
    assert not findings(plates(1e-4))


def test_a_speck_in_a_vast_scene_is_reported():
    assert (
        "'speck'"
        in findings(box_meshes() | {"speck": (CUBE_VERTICES * 1e-4 + 0.9, [[0, 1, 2]])})[
            "tiny surface"
        ]
    )


def test_a_box_of_perfect_mirrors_is_checked_with_few_rays(cli, write):
    box = 'name = "box", shape = "box", size = [1, 1, 1], flip = true, specular = 1'
    write("box.toml", f"version = 1\nsurface = [{{{box}}}]")
    assert "4,096 rays still went on after 2,000 bounces" in cli("check", "box.toml").output
