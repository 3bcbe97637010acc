"""Points, distant sources and single factors resume to the end of an unbroken run."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import raytrace_vf as vf
from raytrace_vf.running import convergence, partial_sums
from raytrace_vf.running.progress import Reporter
from raytrace_vf.tracing.cpu.tracer import CpuTracer
from tests.support.clock import set_clock, ticking
from tests.support.scenes import described, plate, same_counts

STORED = Path(__file__).parents[1] / "results" / "files"
LAMP = STORED / "lamp-v1.toml"
pytestmark = pytest.mark.filterwarnings("ignore::raytrace_vf.ViewFactorWarning")


@pytest.fixture
def traced(monkeypatch):
    """The rays of each work unit, which are small and traced one at a time."""
    rays, count = [], CpuTracer.count
    monkeypatch.setattr("raytrace_vf.tracing.devices.pools._CPU_UNIT_RAYS", 2**10)
    monkeypatch.setattr(convergence, "_UNITS_PER_SLOT", 1)
    monkeypatch.setattr(
        CpuTracer, "count", lambda x, unit: rays.append(unit.rays) or count(x, unit)
    )
    return rays


def trace(scene=None, **options):
    return vf.view_factors(scene or vf.load_scene(LAMP), backend="cpu", threads=1, **options)


def stop_at(monkeypatch, moment):
    """Press Ctrl-C at this report of progress. The counter that is returned counts them."""
    calls = itertools.count()

    def advance(*_):
        if next(calls) == moment:
            raise KeyboardInterrupt

    monkeypatch.setattr(Reporter, "advance", advance)
    return calls


def assert_same(ours, theirs):
    assert ours.finished
    assert same_counts(ours, theirs)
    assert ours.record.distant_rays == theirs.record.distant_rays
    for part in (lambda x: x.points, lambda x: x.points.distant, lambda x: x.distant):
        assert np.array_equal(part(ours).factors, part(theirs).factors)
        assert np.array_equal(part(ours).stderr, part(theirs).stderr)


@pytest.mark.parametrize("options", [{"tol": 1e-3}, {"rays": 2**13}])
def test_ctrl_c_at_any_stage_loses_no_ray_and_leads_to_the_same_end(
    monkeypatch, tmp_path, traced, options
):
    reports, path = stop_at(monkeypatch, None), tmp_path / "r.npz"
    unbroken, needed, stages = trace(**options), sum(traced), set()
    for moment in np.linspace(0, next(reports) - 1, 25).astype(int):
        traced.clear()
        stop_at(monkeypatch, moment)
        with pytest.raises(vf.Interrupted):
            trace(checkpoint=path, **options)
        partial = vf.load_result(path)
        stages.add((bool(partial.points), np.array_equal(partial.rays, unbroken.rays)))
        assert_same(trace(resume=path), unbroken)
        assert sum(traced) <= needed + 2**10  # one unit was under way
    assert {(False, False), (True, False), (True, True)} <= stages


@pytest.mark.parametrize("method", ["rays", "sweep"])
def test_short_runs_add_up_until_the_goal_is_reached(monkeypatch, traced, method):
    scene = vf.load_scene("nozzle-cones" if method == "sweep" else LAMP)
    if method == "sweep":
        lamp = vf.load_scene(LAMP)
        scene = replace(scene, points=lamp.points, distant=lamp.distant[1:])
        monkeypatch.setattr("raytrace_vf.sweep.sweeping.sweep_scene", untimed_sweep())
    unbroken = trace(scene, tol=5e-4, method=method)
    set_clock(monkeypatch, ticking(1), [convergence])
    results = [trace(scene, tol=5e-4, method=method, time=60)]
    while not results[-1].finished and len(results) < 100:
        results.append(trace(scene, resume=results[-1], time=60))
    assert len(results) > 2 and results[-1].finished
    assert np.array_equal(results[-1].points.factors, unbroken.points.factors)
    assert np.array_equal(results[-1].distant.lit, unbroken.distant.lit, equal_nan=True)


def untimed_sweep():
    from raytrace_vf.sweep.sweeping import sweep_scene

    return lambda *given: sweep_scene(*given[:4], None, given[5])


def test_the_sums_of_a_point_or_a_sun_that_has_moved_are_not_used(monkeypatch):
    scene = vf.load_scene(LAMP)
    set_clock(monkeypatch, ticking(1), [convergence])
    partial = trace(scene, tol=1e-3, time=1)
    assert partial.partial_sums
    points = replace(scene.points, positions=scene.points.positions + np.array([0.3, 0, 0]))
    sun = replace(scene.distant[1], directions=((0.0, 0.28, 0.96),))
    moved = replace(scene, points=points, distant=(scene.distant[0], sun))
    assert_same(trace(moved, resume=partial), trace(moved, tol=1e-3))


def test_a_looser_goal_drops_the_rays_that_were_planned(monkeypatch):
    set_clock(monkeypatch, ticking(1), [convergence])
    partial = trace(tol=1e-6, time=1)
    result = trace(resume=partial, tol=1e-2)
    # The first goal planned 1.5 million rays for each surface and cone.
    assert result.finished and result.record.distant_rays < 1e6


def test_sums_beyond_the_limit_are_traced_again(monkeypatch):
    monkeypatch.setattr(partial_sums, "_MOST_BYTES", 300)
    set_clock(monkeypatch, ticking(1), [convergence])
    partial = trace(tol=1e-3, time=1)
    assert 0 < sum(each.nbytes for each in partial.partial_sums.values()) <= 300
    assert_same(trace(resume=partial), trace(tol=1e-3))


def test_the_command_resumes_after_ctrl_c_among_the_points(cli, monkeypatch):
    stop_at(monkeypatch, 2)
    stopped = cli("run", LAMP, "-o", "r.npz", "--tol", 1e-3, "--report", "r.html", code=130)
    assert "--resume" in stopped.stderr
    for words in (["export", "--to", "csv", "-o", "r.csv"], ["report", "-o", "r.html"]):
        assert "has been traced yet" in cli(*words, "r.npz", code=2).stderr
    assert json.loads(cli("run", LAMP, "-o", "r.npz", "--resume", "--json").stdout)["finished"]


def test_a_result_says_which_factors_it_does_not_have_yet(tmp_path):
    partial = vf.load_result(STORED / "lamp-v2.npz")
    with pytest.raises(vf.InputError, match="stopped before the factor from 'floor' to 'sun'"):
        partial["floor", "sun"]
    assert "before it had the factors" in " ".join(vf.export(partial, "json", tmp_path / "r.json"))


def test_resuming_a_finished_result_for_a_moment_loses_nothing(monkeypatch, tmp_path):
    finished = trace(tol=1e-3, checkpoint=tmp_path / "r.npz")
    set_clock(monkeypatch, ticking(1), [convergence])
    brief = trace(resume=tmp_path / "r.npz", tol=1e-6, time=1)
    assert not brief.finished
    assert np.array_equal(brief.points.factors, finished.points.factors)
    assert np.array_equal(brief.distant.lit, finished.distant.lit, equal_nan=True)


def test_solve_says_why_it_traces_and_keeps_to_its_time(cli, monkeypatch):
    stop_at(monkeypatch, 5)
    cli("run", "satellite", "-o", "r.npz", "--tol", 1e-7, code=130)
    set_clock(monkeypatch, ticking(1), [convergence])
    said = cli("solve", "satellite", "--result", "r.npz", "--time", 1).stderr
    assert "lacks the factors" in said and "unfinished run" in said and "time ran out" in said


def test_a_factor_resumes_with_its_own_options(cli, monkeypatch):
    words = "factor", LAMP, "floor", "canopy", "--json"
    own, kept = ("--seed", 3, "--rtol", 1e-4), ("--checkpoint", "f.npz")
    unbroken = cli(*words, *own).stdout
    stop_at(monkeypatch, 0)
    assert "--resume" in cli(*words, *own, *kept, code=130).stderr
    assert cli(*words, *kept, "--resume").stdout == unbroken
    assert "single factor" in cli("export", "f.npz", "--to", "csv", "-o", "f.csv", code=2).stderr


def test_a_stored_checkpoint_resumes_from_its_sums(traced):
    unbroken, needed = trace(tol=1e-3), sum(traced)
    traced.clear()
    assert_same(trace(resume=STORED / "lamp-v2.npz"), unbroken)
    assert sum(traced) <= unbroken.record.distant_rays < needed


def single(**options):
    return vf.factor(vf.load_scene(LAMP), "floor", "canopy", backend="cpu", **options)


@pytest.mark.parametrize("moment", [0, 2])
def test_a_single_factor_resumes_to_the_same_digits(monkeypatch, tmp_path, moment):
    monkeypatch.setattr("raytrace_vf.importance_sampling.factor_estimator._BATCH", 2**11)
    reports = stop_at(monkeypatch, None)
    unbroken, steps = single(rtol=1e-4), next(reports)
    reports = stop_at(monkeypatch, moment)
    with pytest.raises(KeyboardInterrupt):
        single(rtol=1e-4, checkpoint=tmp_path / "f.npz")
    assert single(rtol=1e-4, checkpoint=tmp_path / "f.npz", resume=True) == unbroken
    assert next(reports) == steps


def test_a_stored_factor_goes_on_to_a_tighter_error(monkeypatch):
    reports = stop_at(monkeypatch, None)
    kept = single(rtol=0.1, resume=STORED / "factor-v1.npz")
    assert (next(reports), kept.finished) == (0, True)
    sharper = single(rtol=1e-4, resume=STORED / "factor-v1.npz")
    assert sharper.rays > kept.rays
    floor, canopy = (
        [[x, y, z] for x, y in ((-a, -a), (a, -a), (a, a), (-a, a))] for a, z in ((1, 0), (0.5, 1))
    )
    exact = vf.analytic.polygon_to_polygon(floor, canopy[::-1])
    assert abs(sharper.factor - exact) < 4 * sharper.stderr + 2e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["canopy", "floor"], "differs from it in the emitter"),
        (["gauge", "canopy"], "differs from it in the emitter"),
        (["floor", "floor"], "differs from it in the receiver"),
        (["floor", "canopy", "--seed", 1], "made with seed = 0"),
        (["floor", "canopy", "--flip"], "differs from it in the geometry"),
    ],
)
def test_a_factor_refuses_the_checkpoint_of_another(cli, arguments, message):
    cli("factor", LAMP, "floor", "canopy", "--checkpoint", "f.npz")
    before = Path("f.npz").read_bytes()
    assert (
        message
        in cli("factor", LAMP, *arguments, "--checkpoint", "f.npz", "--resume", code=2).stderr
    )
    assert Path("f.npz").read_bytes() == before


def test_a_factor_refuses_what_is_no_checkpoint_of_its_own(cli):
    ends = "factor", LAMP, "floor", "canopy", "--resume"
    assert "--checkpoint" in cli(*ends, code=2).stderr
    assert "no such checkpoint" in cli(*ends, "--checkpoint", "f.npz", code=2).stderr
    cli("run", LAMP, "-o", "f.npz", "--rays", 32)
    assert "not a checkpoint of `factor`" in cli(*ends, "--checkpoint", "f.npz", code=2).stderr


def test_a_factor_refuses_the_checkpoint_of_other_contact(tmp_path):
    """A box that passes sunlight is no solid, so the part of the floor within it is not buried."""
    box = {"name": "box", "shape": "box", "size": [1, 1, 1], "emissivity": 0.5}
    solid, clear = (
        described(plate("floor", size=3), box | keys)
        for keys in ({}, {"solar_transmissivity": 0.5})
    )
    vf.factor(solid, "floor", "box", rtol=0.1, checkpoint=tmp_path / "f.npz")
    with pytest.raises(vf.InputError, match="differs from it in the contact"):
        vf.factor(clear, "floor", "box", resume=tmp_path / "f.npz")
