"""Mirrors and panes, against closed forms and the method of images."""

from dataclasses import replace

import numpy as np
import pytest

import raytrace_vf as vf
from raytrace_vf.analytic import parallel_rectangles
from raytrace_vf.tracing import optics, path_state, strategies
from raytrace_vf.tracing.cpu.tracer import CpuTracer
from raytrace_vf.tracing.cuda import kernels
from raytrace_vf.tracing.devices.backends import choose_devices
from raytrace_vf.tracing.devices.pools import LocalPool
from raytrace_vf.tracing.prepared import prepare
from raytrace_vf.tracing.work import WorkUnit
from tests.support.rays import gpu_hits
from tests.support.scenes import (
    CUBE_FACES,
    assert_factor,
    box,
    cone,
    described,
    hall_of_mirrors,
    moved,
    plate,
    same_counts,
)

NEAR, FAR = (float(parallel_rectangles(1, 1, gap)) for gap in (1, 2))
ON_GPUS = pytest.mark.parametrize("backend", ["cuda-on-host", "cuda"], indirect=True)


def under(**optics):
    return described(plate("plate"), plate("lid", 1, flip=True, **optics))


@pytest.mark.parametrize("share", [0.7, 1.0])
def test_a_plate_under_a_mirror(backend, share):
    result = vf.view_factors(moved(under(specular=share)), rays=2**16, backend=backend)
    assert_factor(result, "plate", "plate", share * FAR)
    assert_factor(result, "plate", "lid", (1 - share) * NEAR)
    assert_factor(result, "lid", "plate", NEAR)
    assert (result["plate", "lid"] == 0) == (share == 1)
    assert result.areas == pytest.approx(1)
    assert result.diffuse_shares == pytest.approx([1, 1 - share])


@pytest.mark.parametrize("sides", [{}, {"two_sided": True}, {"shadow_only": True}])
def test_a_pane_passes_its_share_both_ways(backend, sides):
    pane = plate("pane", 1, 1, flip=True, transmissivity=0.6, **sides)
    scene = described(plate("plate"), pane, plate("beyond", 2, flip=True))
    result = vf.view_factors(scene, rays=2**16, raw=True, backend=backend)
    assert_factor(result, "plate", "beyond", 0.6 * FAR)
    assert_factor(result, "beyond", "plate", 0.6 * FAR)
    if "shadow_only" not in sides:
        assert_factor(result, "plate", "pane", 0.4 * NEAR)
    blocked = 0 if "two_sided" in sides else 0.4 * NEAR
    assert result.blocked[-1] == pytest.approx(blocked, abs=5 * result.blocked_stderr[-1])


def test_two_mirrors_give_the_series_of_their_images():
    a, b = 0.9, 0.8
    scene = described(plate("a", specular=a), plate("b", 0.2, flip=True, specular=b))
    result, trips = vf.view_factors(scene, tol=2e-4), np.arange(200)
    odd, even = (parallel_rectangles(1, 1, 0.2 * (2 * trips + k)) for k in (1, 2))
    assert_factor(result, "a", "b", (1 - b) * (a * b) ** trips @ odd)
    assert_factor(result, "a", "a", (1 - a) * b * (a * b) ** trips @ even)


def test_rays_that_split_a_hundred_times_keep_their_odds():
    """An event sample has 31 bits, and each of these endless sheets takes one."""
    sheets = [
        plate(f"s{k}", k / 9, specular=0.5, transmissivity=0.5, shadow_only=True)
        for k in range(1, 9)
    ]
    periods = [{"kind": "period", "shift": shift} for shift in ([1, 0, 0], [0, 1, 0])]
    scene = described(plate("floor"), plate("roof", 1, flip=True), *sheets, symmetry=periods)
    assert_factor(vf.view_factors(scene, rays=2**17), "floor", "roof", 1 / 9)


@pytest.mark.parametrize("options", [{}, {"patches": "face"}, {"groups": 40}])
def test_rows_close_and_the_shrunken_areas_are_reciprocal(options):
    result = vf.view_factors(hall_of_mirrors(), tol=1e-3, **options)
    assert result.balanced and not result.warnings
    for matrix in (result, result.by_surface()):
        factors = matrix.factors.toarray()
        exchange = (matrix.areas * matrix.diffuse_shares)[:, None] * factors
        assert factors.sum(axis=1) + matrix.escaped + matrix.blocked == pytest.approx(1, abs=1e-11)
        assert exchange == pytest.approx(exchange.T, abs=1e-13)
        assert not factors[:, matrix.diffuse_shares == 0].any()
    assert result.by_surface().areas[-1] == pytest.approx(4 * np.pi * 0.4**2)


@pytest.mark.parametrize("patches", ["surface", "face"])
@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.long
def test_the_errors_are_calibrated(patches, raw):
    fine = {"divisions": [9, 9]}
    scene = described(plate("plate", **fine), plate("lid", 1, flip=True, specular=0.7, **fine))
    exact = {("plate", "plate"): 0.7 * FAR, ("plate", "lid"): 0.3 * NEAR, ("lid", "plate"): NEAR}
    options = {"rays": 4096 if patches == "surface" else 128, "patches": patches, "raw": raw}
    results = [vf.view_factors(scene, seed=seed, **options) for seed in range(40)]
    scores = [
        [(x[pair] - value) / x.error(*pair) for pair, value in exact.items()] for x in results
    ]
    # The root mean square of 120 scores scatters by 0.065.
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(0.96, abs=0.23)


def test_a_box_of_perfect_mirrors_ends_and_says_what_it_cut_off(backend, tmp_path):
    scene = moved(box(specular=dict.fromkeys(CUBE_FACES, 1), closed=True))
    first = vf.view_factors(scene, rays=32, backend=backend, checkpoint=tmp_path / "box.npz")
    result = vf.view_factors(scene, rays=64, backend=backend, resume=tmp_path / "box.npz")
    assert (first.cut_off == 1).all() and (result.cut_off == 1).all()
    assert result.blocked == pytest.approx(1) and not result.escaped.any()
    (warning,) = result.warnings
    assert "384 rays still went on after 2,000 bounces" in warning


def test_no_ray_leaks_from_a_tilted_box_of_good_mirrors_with_a_pane_across_it():
    walls = {"name": "box", "shape": "box", "size": [1, 1, 1], "flip": True, "specular": 0.95}
    pane = plate("pane", 0.1, two_sided=True, transmissivity=0.9, specular=0.05)
    result = vf.view_factors(moved(described(walls, pane, closed=True)), rays=2**16, raw=True)
    assert not (result.escaped.any() or result.blocked.any() or result.warnings)


@pytest.mark.parametrize("shape", ["sphere", "cylinder"])
def test_a_curved_mirror_sends_every_ray_back_to_its_centre(shape):
    """Its flat facets would lose a tenth of them."""
    keys = {"shape": shape, **({"height": 1} if shape == "cylinder" else {})}
    scene = described(
        {"name": "inner", "radius": 1, **keys},
        {"name": "outer", "radius": 2, "flip": True, "specular": 0.9, **keys},
        segments=64,
        symmetry=[{"kind": "period", "shift": [0, 0, 1]}] * (shape == "cylinder"),
    )
    result = vf.view_factors(scene, tol=3e-4)
    assert_factor(result, "inner", "inner", 0.9, allowance=5e-4)
    assert not result.warnings


def test_a_paraboloid_sends_the_sun_to_its_focus():
    """The dish is r² = 4 z, from z = 0.25 to the focus."""
    radii = np.sqrt(4 * np.linspace(0.25, 1, 200))
    series = np.polynomial.Chebyshev.fit(np.linspace(0, 0.75, 200), radii, 12, domain=[0, 0.75])
    dish = {
        "name": "dish",
        "shape": "revolution",
        "chebyshev": series.coef.tolist(),
        "length": 0.75,
    }
    scene = described(
        dish | {"position": [0, 0, 0.25], "flip": True, "specular": 1, "segments": 48},
        point=[{"name": "focus", "position": [0, 0, 1], "normal": [0, 0, -1]}],
        distant=[cone("sun", [0, 0, 1], 0.3)],
    )
    result = vf.view_factors(scene, rays=2**15)
    # All that the focus sees of the dish is sun: every direction beyond that to its inner rim.
    assert_factor(result, "focus", "sun", 0.75**2 / (1 + 0.75**2), allowance=2e-3)


@pytest.mark.parametrize(
    "symmetry",
    [
        [{"kind": "mirror", "normal": [1, 0, 0]}, {"kind": "mirror", "normal": [0, 1, 0]}],
        [{"kind": "rotation", "axis": [0, 0, 1], "copies": 4}],
    ],
)
def test_a_quarter_gives_the_factors_of_the_whole(backend, symmetry):
    def quarter(name, z, **keys):
        return plate(name, size=0.5, position=[0.25, 0.25, z], **keys)

    scene = described(
        quarter("plate", 0),
        quarter("pane", 0.5, transmissivity=0.8, two_sided=True),
        quarter("lid", 1, flip=True, specular=0.7),
        symmetry=symmetry,
    )
    result = vf.view_factors(scene, rays=2**16, backend=backend)
    assert_factor(result, "plate", "plate", 0.7 * 0.8**2 * FAR)
    assert_factor(result, "plate", "lid", 0.3 * 0.8 * NEAR)


def test_a_point_sees_a_disk_in_a_mirror():
    disk = {
        "name": "disk",
        "shape": "disk",
        "radius": 1,
        "position": [0, 0, -1e-3],
        "segments": 512,
    }
    gauge = {"name": "gauge", "position": [0, 0, 0], "normal": [0, 0, 1]}
    scene = described(disk, plate("lid", 1, 4, flip=True, specular=0.7), point=[gauge])
    assert_factor(vf.view_factors(scene, tol=2e-4), "gauge", "disk", exact := 0.7 / (1 + 2.001**2))
    found = vf.factor(scene, "gauge", "disk")
    assert abs(found.factor - exact) < 5 * found.stderr < 1e-3


@pytest.mark.parametrize(
    ("emitter", "receiver", "exact"),
    [
        ("plate", "plate", 0.7 * 0.8**2 * FAR),
        ("plate", "lid", 0.3 * 0.8 * NEAR),
        ("lid", "plate", 0.8 * NEAR),
        ("plate", "pane.back", 0.2 * parallel_rectangles(1, 1, 0.5)),
    ],
)
def test_one_factor_through_a_pane_and_by_a_mirror(backend, emitter, receiver, exact):
    pane, lid = (
        plate("pane", 0.5, transmissivity=0.8, two_sided=True),
        plate("lid", 1, flip=True, specular=0.7),
    )
    found = vf.factor(
        described(plate("plate"), pane, lid), emitter, receiver, rtol=5e-3, backend=backend
    )
    assert found.finished and abs(found.factor - exact) < 5 * found.stderr < 0.03 * exact


def test_nothing_ends_on_a_perfect_mirror():
    found = vf.factor(under(specular=1), "plate", "lid")
    assert tuple(found) == (0, 0) and "Nothing ends on 'lid'" in found.warnings[0]


def test_a_tiny_factor_is_sampled_through_panes():
    panes = [plate(f"pane{z}", z, 5, transmissivity=0.5) for z in (100, 200)]
    found = vf.factor(described(plate("a"), *panes, plate("b", 400, flip=True)), "a", "b")
    assert found.factor == pytest.approx(parallel_rectangles(1, 1, 400) / 4, rel=1e-3)


def test_the_counts_are_the_same_on_any_threads_and_after_a_restart(tmp_path):
    scene, path = hall_of_mirrors(), tmp_path / "half.npz"
    whole = vf.view_factors(scene, rays=8192, threads=2)
    vf.view_factors(scene, rays=512, threads=1, checkpoint=path)
    stored = vf.load_result(path)
    assert same_counts(whole, vf.view_factors(stored.scene, rays=8192, threads=1, resume=stored))
    duller = replace(
        scene, surfaces=(replace(scene.surfaces[0], specular=0.4), *scene.surfaces[1:])
    )
    with pytest.raises(vf.InputError, match="another `specular`"):
        vf.view_factors(duller, resume=path)


@ON_GPUS
@pytest.mark.parametrize(
    "symmetry", [[], [{"kind": "mirror", "point": [0, 1.5, 0], "normal": [0, 1, 0]}]]
)
def test_cuda_and_numba_count_the_same(backend, symmetry):
    scene = hall_of_mirrors(symmetry=symmetry, distant=[cone("sun", [1, 1, 2], 5)])
    prepared = prepare(scene.geometry, patches := scene.patches("surface"), lights=True)
    gpu, cpu = LocalPool(prepared, choose_devices(backend)).tracer, CpuTracer(prepared)
    unit = WorkUnit(7, np.arange(len(patches), dtype=np.int32), 32, 256, 256, False)
    assert (gpu_hits(gpu, unit) == cpu.hits(unit)).mean() >= 0.9999
    where, light_sampler = (np.array([0.6, 0, 0.8]), np.array(5.0)), prepared.light_sampler
    assert len(light_sampler.family_normals) == 0 or len(light_sampler.launch_areas) == 2
    for strategy in (
        strategies.for_cones(np.eye(3), np.array([40, 90, 180])),
        strategies.for_cones(np.eye(3), np.array([40, 90, 180]), strategies.SPECULAR_PATHS),
        strategies.for_light_sampling(where[0][None], where[1], light_sampler),
        strategies.for_light_sampling(
            where[0][None], where[1], light_sampler._replace(family_normals=np.eye(3)[2:]), 1
        ),
        strategies.for_light_tracing(*where),
    ):
        own = replace(
            unit,
            strategy=strategy,
            patches=unit.patches[: 1 if strategy.kind == strategies.LIGHT_TRACING else None],
            cones=0 * unit.patches if strategy.kind == strategies.LIGHT_SAMPLING else None,
        )
        ours, theirs = (x.count(own)[0].rows.dense() for x in (gpu, cpu))
        assert np.abs(ours - theirs).sum() <= 1e-4 * theirs.sum()


def test_a_gpu_that_bounces_wrongly_is_refused(host_gpu):
    host_gpu(
        edit_source=lambda text: text.replace("-2.0f * dot(a, normal)", "-1.9f * dot(a, normal)")
    )
    with pytest.raises(vf.BackendError, match="self-check for mirrors"):
        vf.view_factors(under(specular=0.5), rays=64, backend="cuda")


def test_the_kernels_constants_are_pythons():
    source = kernels.source("optics")
    for name in (
        "EVENT_BITS",
        "MOST_BOUNCES",
        "FACET_SHIFT",
        "FACET_ROWS",
        "CURVED",
    ):
        assert f"{name} = {getattr(optics, name)}" in source
    assert f"FAMILY_SHIFT = {path_state.FAMILY_SHIFT};" in source
    assert f"ONE_REFLECTION = 1 << {path_state.ONE_REFLECTION.bit_length() - 1}," in source


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"emissivity": 0.4, "specular": 0.7}, r"'lid' has emissivity 0.4 \+ specular 0.7 = 1.1"),
        ({"specular": 0.7, "transmissivity": 0.4}, r"specular 0.7 \+ transmissivity 0.4"),
        (
            {"specular": 0.9, "solar_absorptivity": 0.2},
            r"solar_absorptivity 0.2 \+ specular.*solar_",
        ),
        ({"specular": -0.1}, "'specular' is -0.1"),
    ],
)
def test_shares_beyond_one_are_refused(keys, words):
    with pytest.raises(vf.InputError, match=rf"\[\[surface\]\] 2.*{words}"):
        under(**keys)
    assert under(emissivity=0.1, specular=0.7, transmissivity=0.2).surfaces[1].diffuse_share


def test_the_sweep_refuses_a_mirror_by_name():
    disks = [{"name": name, "shape": "disk", "radius": 1} for name in ("base", "lid")]
    scene = described(disks[0], disks[1] | {"position": [0, 0, 1], "flip": True, "specular": 0.5})
    with pytest.raises(vf.InputError, match=r"'lid' has specular = 0.5.*--method rays"):
        vf.view_factors(scene, method="sweep")


def test_a_pane_on_an_opaque_back_is_reported():
    scene = described(plate("glass", transmissivity=0.9), plate("backing", flip=True))
    (warning,) = vf.view_factors(scene, rays=64).warnings
    assert "'glass' lies back to back with 'backing'" in warning
