"""Shaft culling, any hits and batches of cones change no sum of light sampling."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import raytrace_vf as vf
from raytrace_vf.geometry.vectors import unit as normalised
from raytrace_vf.tracing import strategies
from raytrace_vf.tracing.boundaries import Boundaries
from raytrace_vf.tracing.cpu import path_tracer, shadow_rays
from raytrace_vf.tracing.cpu.tracer import CpuTracer
from raytrace_vf.tracing.devices.backends import choose_devices
from raytrace_vf.tracing.devices.pools import LocalPool
from raytrace_vf.tracing.prepared import prepare
from raytrace_vf.tracing.sampling.gauges import point_emitters
from raytrace_vf.tracing.work import WorkUnit
from tests.support.scenes import TILT, block, cone, described, hall_of_mirrors, moved, plate

SUN = [cone("sun", [0, 0, 1], 0.27)]
PERIODS = [{"kind": "period", "shift": shift} for shift in ([8, 0, 0], [0, 8, 0])]


def village(*more, **top):
    """Houses that stand on the ground, and a ball."""
    random = np.random.default_rng(1)
    houses = [
        block(
            f"house{x}{y}",
            random.uniform(0.4, 1.9, 3),
            (2 * x - 3, 2 * y - 3, 0),
            divisions=[2] * 3,
        )
        for x in range(4)
        for y in range(4)
    ]
    ball = {"name": "ball", "shape": "sphere", "radius": 0.7, "position": [0, 0, 3], "segments": 16}
    ground = plate("ground", size=8, divisions=[9, 9])
    return described(ground, *houses, ball, *more, distant=SUN, **top)


def thicket():
    """Triangles of all sizes and shapes, which cross each other."""
    random = np.random.default_rng(2)
    sizes = 10 ** random.uniform(-2.5, -0.3, (600, 3, 1))
    corners = random.uniform(-1, 1, (600, 1, 3)) + sizes * random.normal(size=(600, 3, 3))
    return vf.Scene.from_meshes(
        {"leaves": (corners.reshape(-1, 3), np.arange(1800).reshape(-1, 3))}
    )


def cones(turn=None):
    """Cones of every width: in any direction, along the axes, and grazing the ground."""
    random, rises = np.random.default_rng(3), [-0.1, -4e-3, 0, 1e-4, 4e-3, 0.03, 0.1, 0.5]
    grazing = np.column_stack([random.normal(size=(len(rises), 2)), rises])
    anywhere = Rotation.random(8, random).apply([0, 0, 1])
    directions = normalised(np.vstack([anywhere, np.eye(3), -np.eye(3), [1, 1, 0], grazing]))
    directions = directions if turn is None else directions @ turn.T
    angles = [1e-3, 0.27, 5, 29]
    return directions.repeat(len(angles), axis=0), np.tile(angles, len(directions))


def prepared_for(scene, patches="face"):
    return prepare(scene.geometry, scene.patches(patches), lights=True)


def every_pair(prepared, where, family=0, count=4):
    strategy = strategies.for_light_sampling(*where, prepared.light_sampler, family)
    emitting = np.flatnonzero(np.diff(prepared.emitters.guide_starts))
    patches, columns = np.meshgrid(emitting, np.arange(len(where[1])), indexing="ij")
    pairs = patches.ravel().astype(np.int32), columns.ravel().astype(np.int32)
    return WorkUnit(5, pairs[0], 16, count, count, False, strategy, pairs[1])


def sums(tracer, unit):
    return tracer.count(unit)[0].rows.dense()


def assert_as_by_closest_hits(monkeypatch, prepared, unit):
    """Returns the share of the rays that face their cone which shaft culling left to be traced."""
    tracer, aim, traced = CpuTracer(prepared), shadow_rays._aim, []

    def found(culling):
        def aiming(given, *rest):
            traced.append(aim(given._replace(culls=given.culls and culling), *rest))
            return traced[-1]

        monkeypatch.setattr(shadow_rays, "_aim", aiming)
        return sums(tracer, unit)

    with_shafts, by_any_hits = found(True), found(False)
    closest = path_tracer.follow_paths if prepared.bounces else path_tracer.follow_segments
    monkeypatch.setattr(path_tracer, "follow_shadow_rays", closest)
    expected = found(False)
    assert 0.05 < expected[:, -1].sum() / traced[-1] < 0.95, "too few are lit, or too few shaded"
    assert np.array_equal(by_any_hits, expected)
    assert np.array_equal(with_shafts, expected)
    return traced[0] / traced[1]


@pytest.mark.parametrize("patches", ["face", "surface"])
@pytest.mark.parametrize("turn", [np.eye(3), TILT], ids=["level", "tilted"])
def test_shafts_and_any_hits_in_a_village(monkeypatch, patches, turn):
    prepared = prepared_for(moved(village(), turn), patches)
    unit = every_pair(prepared, cones(turn), count=4 if patches == "face" else 256)
    left = assert_as_by_closest_hits(monkeypatch, prepared, unit)
    assert 0 < left < (0.6 if patches == "face" else 1)  # a whole surface has a wide shaft


def test_shafts_and_any_hits_in_a_thicket(monkeypatch):
    prepared = prepared_for(thicket())
    assert 0 < assert_as_by_closest_hits(monkeypatch, prepared, every_pair(prepared, cones())) < 0.5


def test_the_shafts_of_points_near_and_far(monkeypatch):
    random = np.random.default_rng(4)
    origins = random.normal(size=(400, 3)) * np.geomspace(0.2, 5, 400)[:, None]
    points = point_emitters(origins, normalised(random.normal(size=(400, 3)) - origins))
    prepared = replace(prepared_for(thicket()), emitters=points)
    assert assert_as_by_closest_hits(monkeypatch, prepared, every_pair(prepared, cones())) < 0.5


@pytest.mark.parametrize("keys", [{"transmissivity": 0.5}, {"specular": 0.9}])
def test_a_pane_lets_shadow_rays_pass_and_a_mirror_stops_them(monkeypatch, keys):
    prepared = prepared_for(village(plate("roof", 2.2, 5, two_sided=True, **keys)))
    assert assert_as_by_closest_hits(monkeypatch, prepared, every_pair(prepared, cones())) < 0.7


@pytest.mark.parametrize(
    "symmetry", [PERIODS, [{"kind": "mirror", "point": [4, 0, 0], "normal": [1, 0, 0]}]]
)
def test_any_hits_through_boundaries(monkeypatch, symmetry):
    prepared, (directions, angles) = prepared_for(village(symmetry=symmetry)), cones()
    steep = np.abs(directions[:, 2]) > 0.05  # a level ray never leaves an endless village
    unit = every_pair(prepared, (directions[steep], angles[steep]), count=1)
    assert assert_as_by_closest_hits(monkeypatch, prepared, unit) == 1


def test_a_hit_beyond_a_segments_reach_stops_no_shadow_ray(monkeypatch):
    """The mirror plane is moved to the middle, so that half of the houses lie beyond it."""
    mirror = {"kind": "mirror", "point": [4, 0, 0], "normal": [1, 0, 0]}
    prepared = prepared_for(village(symmetry=[mirror]))
    planes, rules = (x.copy() for x in prepared.boundaries)
    middle = prepared.from_metres(np.zeros(3))[0]
    planes.reshape(4, 4)[:2, 3] = middle, 2 * middle
    prepared = replace(prepared, boundaries=Boundaries(planes, rules))
    assert_as_by_closest_hits(monkeypatch, prepared, every_pair(prepared, cones(), count=1))


def test_shaft_culling_leaves_the_stacks_of_the_rays_alone():
    """A ray's traversal ends on the zeros at the bottom of its stack, which are written once."""
    tracer = CpuTracer(prepared := prepared_for(thicket()))
    tracer.count(every_pair(prepared, cones(), count=1))
    assert not tracer._first_hits.batch().stack[:, :8].any()


def lakeside():
    return described(
        plate("lake", size=30, specular=0.8),
        block("hut", at=(0, 0, 0.5), divisions=[2] * 3),
        distant=SUN,
    )


CASES = {
    "village": (village, 0),
    "endless": (lambda: village(symmetry=PERIODS[:1]), 0),
    "half": (
        lambda: village(symmetry=[{"kind": "mirror", "point": [4, 0, 0], "normal": [1, 0, 0]}]),
        0,
    ),
    "panes": (lambda: hall_of_mirrors(distant=SUN), 0),
    "lake": (lakeside, 1),
}


@pytest.mark.parametrize("case", CASES)
def test_a_batch_gives_each_cone_the_sums_that_it_has_alone(case):
    (scene, family), (directions, angles) = CASES[case], cones()
    tracer = CpuTracer(prepared := prepared_for(scene(), "surface"))
    whole = every_pair(prepared, (directions[:32], angles[:32]), family)
    due = np.random.default_rng(5).random(len(whole.patches)) < 0.6
    ragged = replace(whole, patches=whole.patches[due], cones=whole.cones[due])
    alone = [
        sums(tracer, every_pair(prepared, (directions[[k]], angles[[k]]), family))
        for k in range(32)
    ]
    expected = np.stack(alone, axis=1).reshape(len(due), -1)[due]
    assert expected.any() and np.array_equal(sums(tracer, ragged), expected)


@pytest.mark.parametrize("backend", ["cuda-on-host", "cuda"], indirect=True)
@pytest.mark.parametrize("case", CASES)
def test_cuda_sums_a_batch_as_the_cpu_does(backend, case):
    (scene, family), (directions, angles) = CASES[case], cones()
    prepared = prepared_for(scene(), "surface")
    unit = every_pair(prepared, (directions[:32], angles[:32]), family)
    ours = sums(LocalPool(prepared, choose_devices(backend)).tracer, unit)
    assert ours.any() and np.array_equal(ours, sums(CpuTracer(prepared), unit))


def test_many_cones_take_one_launch(host_gpu):
    cupy, prepared = host_gpu(), prepared_for(lakeside(), "surface")
    tracer = LocalPool(prepared, choose_devices("cuda")).tracer
    for family in (0, 1):
        cupy.launches.clear()
        tracer.count(unit := every_pair(prepared, cones(), family))
        assert [launch.rays for launch in cupy.launches] == [unit.rays]


def test_a_gpu_whose_shadow_rays_miss_is_refused(host_gpu):
    host_gpu(
        edit_source=lambda x: x.replace(
            "any_hit && hit != NO_HIT) return hit;", "any_hit) return NO_HIT;"
        )
    )
    with pytest.raises(vf.BackendError, match="self-check for shadow rays"):
        vf.view_factors(village(), rays=64, backend="cuda")
