import numpy as np
import pytest
import trimesh

import raytrace_vf as vf
from raytrace_vf.geometry.grouping import group_faces
from raytrace_vf.geometry.vectors import area_vectors, unit
from tests.support.scenes import (
    assert_factor,
    described,
    exact_box,
    moved,
    room,
    rough_box,
    same_counts,
)


def holed_plate():
    cells = [(i, j) for i in range(12) for j in range(12) if not (3 < i < 7 and 4 < j < 8)]
    points = [[i, j, 0] for i in range(13) for j in range(13)]
    quads = [[13 * i + j + k for k in (0, 13, 14, 1)] for i, j in cells]
    return vf.Scene.from_meshes({"plate": (points, quads)})


SCENES = {
    "rough box": (lambda: moved(rough_box(3000)), 50),
    "ball": (lambda: vf.Scene.from_meshes({"ball": trimesh.creation.icosphere(4)}), 80),
    "nozzle": (lambda: vf.load_scene("nozzle-cones"), 200),
    "plate with a hole": (holed_plate, 3),
}


@pytest.mark.parametrize("name", SCENES)
def test_groups_are_nearly_flat_disks_within_one_surface(name):
    make, count = SCENES[name]
    groups = group_faces(scene := make(), count)
    assert count <= groups.max() + 1 <= 1.1 * count
    assert np.all(np.diff(np.unique(groups, return_index=True)[1]) > 0)
    for group in range(groups.max() + 1):
        chosen = groups[scene.triangle_faces] == group
        mesh = trimesh.Trimesh(**trimesh.triangles.to_kwargs(scene.triangles[chosen]))
        assert (mesh.euler_number, mesh.body_count) == (1, 1)
        assert len(set(scene.triangle_surfaces[chosen])) == 1
        vectors = area_vectors(scene.triangles[chosen])
        assert (unit(vectors) @ unit(vectors.sum(axis=0))).min() > np.cos(np.radians(30.1))


def test_groups_are_of_like_size_however_the_mesh_is_graded():
    groups = group_faces(scene := rough_box(20_000), 100)
    areas = np.bincount(groups[scene.triangle_faces], scene.triangle_areas)
    assert areas.max() < 2.5 * areas.mean()


def test_no_group_crosses_a_sharp_edge_or_the_foot_of_a_wall():
    cube = {"name": "cube", "shape": "box", "size": [2, 2, 2], "divisions": [4] * 3, "flip": True}
    wall = {"shape": "rectangle", "size": [2, 2], "divisions": [4, 4], "shadow_only": True}
    result = vf.view_factors(described(cube, {"name": "wall", **wall}), groups=2, rays=64)
    assert len(result.names) == 10
    assert "10 groups, not 2" in result.warnings[0]
    assert np.all(result.face_groups[96:] == -1)


def test_groups_keep_reciprocity_and_closure_and_sum_to_the_exact_factors():
    result = vf.view_factors(rough_box(2000), groups=60, tol=2e-4)
    exchange = result.areas[:, None] * result.factors.toarray()
    assert exchange.shape == (60, 60)
    assert exchange == pytest.approx(exchange.T, abs=1e-12)
    assert result.factors.sum(axis=1) == pytest.approx(1, abs=1e-9)
    assert_factor(result, "floor", "west", exact_box()[0, 4])


@pytest.mark.long
def test_a_groups_factor_is_that_of_its_faces():
    result = vf.view_factors(scene := room(4), groups=24, rays=2**15, raw=True)
    quads = np.concatenate([scene.triangles[::2], scene.triangles[1::2, 2:]], axis=1)
    members = result.face_groups == np.arange(24)[:, None]
    exact = members @ vf.analytic.polygon_to_polygon(quads[:, None], quads[None]) @ members.T
    misses = result.factors.toarray() - exact / members.sum(axis=1)[:, None]
    assert np.all(np.abs(misses) <= 5 * result.dense_stderr() + 1e-5)


def test_groups_are_saved_resumed_and_exported(cli, tmp_path):
    cli("run", "payload", "--groups", 150, "--rays", 256, "-o", "r.npz")
    assert (
        "from 150 groups" in cli("run", "payload", "--rays", 1024, "-o", "r.npz", "--resume").stdout
    )
    result = vf.load_result(tmp_path / "r.npz")
    assert same_counts(result, vf.view_factors(vf.load_scene("payload"), groups=150, rays=1024))
    assert np.array_equal(np.load(tmp_path / "r.npz")["face_groups"], result.face_groups)
    cli("export", "r.npz", "--to", "vtu", "-o", "r.vtu")
    for options, message in (
        (["--groups", 9, "-o", "r.npz", "--resume"], "groups = 150"),
        (["--groups", 0], "1 or more"),
        (["--groups", 9, "--patches", "face"], "Give one"),
    ):
        assert message in cli("run", "payload", *options, code=2).stderr
