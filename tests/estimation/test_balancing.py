import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import raytrace_vf as vf
from raytrace_vf.compiling.threads import Threads
from raytrace_vf.estimation.balancing import newton
from raytrace_vf.estimation.balancing.bias import HitWeights
from raytrace_vf.estimation.balancing.closing import close
from raytrace_vf.estimation.balancing.newton import balance
from raytrace_vf.sparse.rows import Rows
from tests.support import references
from tests.support.scenes import (
    CUBE_FACES,
    CUBE_VERTICES,
    assert_factor,
    box,
    box_meshes,
    moved,
    plates,
    room,
    rough_box,
)

seeds = st.integers(0, 2**32)


def trace(scene, **options):
    return vf.view_factors(scene, backend="cpu", **options)


def assert_balanced(result):
    exchange = result.factors.multiply(result.areas[:, None])
    assert result.balanced
    assert abs(exchange - exchange.T).max() <= 1e-12 * exchange.max()
    assert np.abs(result.factors.sum(axis=1) + result.escaped + result.blocked - 1).max() <= 1e-12
    assert min(result.factors.min(), result.escaped.min(), result.blocked.min()) >= 0


@pytest.mark.parametrize("name", ["payload", "nozzle", "shapiro"])
@pytest.mark.parametrize("rays", [32, 4096])
def test_built_in_scenes_balance(name, rays):
    scene = vf.load_scene(name)
    result, raw = trace(scene, rays=rays), trace(scene, rays=rays, raw=True).factors.toarray()
    assert_balanced(result)
    assert np.array_equal(result.factors.toarray() > 0, raw + raw.T > 0)


@pytest.mark.parametrize("name", ["payload", "nozzle-cones"])
def test_sparse_face_matrices_balance_and_sum_to_their_surfaces(name):
    scene = vf.load_scene(name)
    result, whole = trace(scene, rays=256, patches="face"), trace(scene, tol=1e-4)
    assert_balanced(result)
    assert not result.warnings
    summed = result.by_surface()
    allowed = 5 * np.hypot(summed.dense_stderr(), whole.dense_stderr())
    assert (np.abs(summed.factors - whole.factors).toarray() < allowed).all()
    assert result.stderr.nnz == result.factors.nnz


def test_two_lone_plates_stay_open():
    result = trace(plates())
    assert_balanced(result)
    assert_factor(result, "floor", "ceiling", references.OPPOSED_SQUARES)


def test_a_cube_without_a_lid():
    result = trace(box(names=[name for name in CUBE_FACES if name != "ceiling"]))
    assert_balanced(result)
    assert (np.abs(result.escaped - [0.199825, *[0.200044] * 4]) < 5 * result.escaped_stderr).all()
    assert not result.factors.diagonal().any()


def test_two_areas_that_nearly_match():
    result = trace(box((1, 1, 0.01)))
    assert_balanced(result)
    assert_factor(result, "floor", "ceiling", 0.980417)
    assert not result.escaped.any()


def test_shuffled_parts_give_the_same_answer_by_name():
    first, second = (
        trace(box((1, 2, 3))),
        trace(box((1, 2, 3), ["west", "ceiling", "south", "floor", "east", "north"])),
    )
    for a in CUBE_FACES:
        for b in CUBE_FACES:
            assert abs(first[a, b] - second[a, b]) < 5 * np.hypot(
                first.error(a, b), second.error(a, b)
            )


def test_counts_that_no_closed_matrix_fits_are_given_slack():
    """Two plates of unequal area cannot see only each other."""
    pair_hits, rays = Rows.from_dense(np.array([[0, 128], [128, 0]], np.uint32)), np.array([64, 64])
    solved = balance(
        pair_hits, np.zeros((2, 2)), rays, np.array([1.0, 1.01]), HitWeights.equal(2), Threads(1)
    )
    assert solved.slack > 0
    assert solved.lost.sum(axis=1) == pytest.approx([0, 0.01 / 1.01], abs=1e-4)
    assert np.abs(solved.factors.dense().sum(axis=1) + solved.lost.sum(axis=1) - 1).max() < 1e-12


def test_a_correction_beyond_noise_is_warned_of():
    with pytest.warns(vf.ViewFactorWarning) as caught:
        result = trace(
            vf.Scene.from_meshes(box_meshes() | {"rug": (CUBE_VERTICES, [CUBE_FACES["floor"]])}),
            rays=2**14,
        )
    assert result.largest_correction > 10
    assert any("more than noise can explain" in str(warning.message) for warning in caught)
    assert trace(box(), rays=2**14).largest_correction < 4


def test_a_degenerate_face_keeps_an_empty_row():
    result = trace(
        vf.Scene.from_meshes({"room": (CUBE_VERTICES, [[0, 1, 1], *CUBE_FACES.values()])}),
        rays=4096,
        patches="face",
    )
    assert_balanced(result)
    assert (result.areas[0], result.blocked[0]) == (0, 1)
    assert result.by_surface().factors[0, 0] == pytest.approx(1, abs=1e-12)


def random_plates(seed):
    random = np.random.default_rng(seed)
    meshes = box_meshes(random.uniform(1, 2, 3), list(CUBE_FACES)[: random.integers(3, 7)])
    return meshes | {"sail": (random.uniform(0.1, 0.9, (3, 3)), [[0, 1, 2]])}


def assert_alike(a, b, order=slice(None)):
    difference = a.factors.toarray() - b.factors.toarray()[order][:, order]
    assert (
        np.abs(difference) < 6 * np.hypot(a.dense_stderr(), b.dense_stderr()[order][:, order])
    ).all()


@pytest.mark.long
@given(seeds, st.floats(-6, 6))
def test_rigid_motion_and_scaling_change_nothing(seed, exponent):
    scene = vf.Scene.from_meshes(random_plates(seed), two_sided=["sail"])
    other = trace(
        moved(scene, 10**exponent * Rotation.random(rng=seed).as_matrix(), 50 * 10**exponent),
        rays=2**13,
        seed=1,
    )
    assert_balanced(other)
    assert_alike(trace(scene, rays=2**13), other)


@pytest.mark.long
@given(seeds)
def test_reordering_only_reorders(seed):
    meshes = random_plates(seed)
    shuffled = {
        str(name): meshes[name] for name in np.random.default_rng(seed).permutation(list(meshes))
    }
    first, second = (trace(vf.Scene.from_meshes(each), rays=2**13) for each in (meshes, shuffled))
    assert_alike(first, second, [second.names.index(name) for name in first.names])


@pytest.mark.long
@given(seeds, st.floats(0.05, 0.95))
def test_the_halves_of_a_surface_add_up_to_it(seed, share):
    meshes = random_plates(seed)
    a, b, c = meshes["sail"][0]
    halves = {
        "sail": ([a, b, b + share * (c - b)], [[0, 1, 2]]),
        "jib": ([a, b + share * (c - b), c], [[0, 1, 2]]),
    }
    whole, split = (
        trace(vf.Scene.from_meshes(each), rays=2**13) for each in (meshes, meshes | halves)
    )
    for name in whole.names[:-1]:
        error = whole.error(name, "sail") + split.error(name, "sail") + split.error(name, "jib")
        assert abs(split[name, "sail"] + split[name, "jib"] - whole[name, "sail"]) < 6 * error


def test_a_room_of_few_faces_balances_with_replicate_errors():
    result = trace(room(4), patches="face", tol=2e-4)
    assert_balanced(result)
    assert result.by_surface().stderr.max() <= 2e-4
    assert_factor(result, "room.z-", "room.z+", references.OPPOSED_SQUARES)
    assert result["room.z-:1", "room.z+:1"] == result.factors[64, 80] > 0


@pytest.mark.parametrize("names", [list(CUBE_FACES), ["floor", "ceiling", "south"]])
def test_long_rows_are_closed_from_a_sample_without_moving_a_factor(monkeypatch, names):
    scene, closings = rough_box(900, (1, 2, 0.7), names), []
    monkeypatch.setattr(newton, "close", lambda *a: closings.append(close(*a)) or closings[-1])
    sampled = trace(scene, patches="face", rays=2048)
    assert closings[-1] is not None
    assert_balanced(sampled)
    monkeypatch.setattr(newton, "close", lambda *_: None)
    solved = trace(scene, patches="face", rays=2048)
    assert_balanced(solved)
    for a, b, share in ((sampled, solved, 0.3), (sampled.by_surface(), solved.by_surface(), 0.05)):
        assert (abs(a.factors - b.factors).toarray() < share * b.dense_stderr()).all()


def test_no_digit_depends_on_the_threads():
    one, three = (trace(rough_box(1500), patches="face", tol=5e-4, threads=n) for n in (1, 3))
    for a, b in ((one, three), (one.by_surface(), three.by_surface())):
        assert (a.factors != b.factors).nnz == (a.stderr != b.stderr).nnz == 0


@pytest.mark.long
def test_many_surfaces_balance_with_the_errors_of_their_replicates():
    """Each of 1,176 faces is a surface. Two seeds differ by what their errors say."""
    corners = room(14).triangles.reshape(-1, 6, 3)[:, [0, 1, 2, 5]]
    scene = vf.Scene.from_meshes({f"q{k}": (quad, [range(4)]) for k, quad in enumerate(corners)})
    a, b = (trace(scene, rays=2048, seed=seed) for seed in (0, 1))
    assert_balanced(a)
    assert not a.warnings
    busy = (a.factors + b.factors).toarray() > 0.03
    differences = (a.factors - b.factors).toarray()[busy]
    stated = np.hypot(a.dense_stderr(), b.dense_stderr())[busy]
    assert 0.8 < np.sqrt((stated**2).sum() / (differences**2).sum()) < 1.25
