"""Chosen rows, checkpoints and resuming."""

import itertools
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import raytrace_vf as vf
from raytrace_vf.estimation.progress import Reporter
from tests.support.host_cupy import CUDARuntimeError
from tests.support.scenes import box, room, same_counts


def trace(scene, **options):
    return vf.view_factors(scene, backend="cpu", **options)


def test_chosen_rows_are_those_of_the_whole_matrix_and_the_rest_are_unknown():
    whole = trace(room(14), patches="face", rays=256, raw=True)
    part = trace(room(14), patches="face", rays=256, rows=["room.y-", "room.x-:2", 0])
    chosen = np.r_[0, 1, 392:588]
    assert np.array_equal(np.flatnonzero(part.traced), chosen)
    assert (part.factors[chosen] != whole.factors[chosen]).nnz == 0
    assert np.isnan([part[2, 3], part["room.x-", "room.x+"]]).all()
    assert part["room.y-", "room.y+"] == whole["room.y-", "room.y+"]


@pytest.mark.parametrize(
    "options", [{"tol": 3e-4}, {"rays": 2**16}, {"tol": 4e-4, "patches": "face"}]
)
@pytest.mark.parametrize("moment", [3, 40, 90])
def test_an_interrupted_run_resumes_to_the_counts_of_an_unbroken_one(
    tmp_path, monkeypatch, options, moment
):
    scene, calls = room(14, (1, 2, 3)), itertools.count()
    unbroken = trace(scene, **options)

    def interrupt(*_):
        if next(calls) == moment:
            raise KeyboardInterrupt

    monkeypatch.setattr("raytrace_vf.tracing.backends._CPU_UNIT_RAYS", 2**12)
    monkeypatch.setattr(Reporter, "advance", interrupt)
    with pytest.raises(vf.Interrupted):
        trace(scene, checkpoint=tmp_path / "r.npz", **options)
    monkeypatch.undo()
    partial = vf.load_result(tmp_path / "r.npz")
    assert not partial.finished
    assert np.allclose(
        (partial.factors.sum(axis=1) + partial.escaped + partial.blocked)[partial.traced], 1
    )
    assert same_counts(trace(scene, resume=tmp_path / "r.npz"), unbroken)


@pytest.fixture(scope="module")
def unbroken_payload():
    return trace(vf.load_scene("payload"), tol=3e-5)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_the_command_resumes_after_a_signal(cli, tmp_path, unbroken_payload, name):
    output = tmp_path / "r.npz"
    command = [
        sys.executable,
        "-m",
        "raytrace_vf",
        "run",
        "payload",
        "--tol",
        "3e-5",
        "--backend",
        "cpu",
        "-o",
        output,
    ]
    with subprocess.Popen(
        [*command, "--checkpoint-every", "0"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background shell ignores it
    ) as process:
        while not output.exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(getattr(signal, name))
        table, notes = process.communicate(timeout=60)
    if name != "SIGKILL":
        assert (process.returncode, "shell" in table, "--resume" in notes) == (130, True, True), (
            notes
        )
    assert not vf.load_result(output).finished
    cli("run", "payload", "-o", output, "--resume", "--backend", "cpu")
    assert same_counts(vf.load_result(output), unbroken_payload)


def test_a_gpu_fault_leaves_a_checkpoint(host_gpu, tmp_path):
    cupy = host_gpu()
    unbroken = vf.view_factors(box(), tol=3e-4, backend="cuda")
    # By rays, as the number of launches depends on the machine's speed.
    first_run = sum(rays for _, rays in cupy.launches)

    def fault():
        if sum(rays for _, rays in cupy.launches) > 2 * first_run - unbroken.rays.sum() / 2:
            raise CUDARuntimeError("cudaErrorLaunchTimeout")

    cupy.before_launch = fault
    with pytest.raises(vf.BackendError, match=r"LaunchTimeout.*--resume"):
        vf.view_factors(box(), tol=3e-4, backend="cuda", checkpoint=tmp_path / "r.npz")
    host_gpu()
    resumed = vf.view_factors(box(), backend="cuda", resume=tmp_path / "r.npz")
    assert same_counts(resumed, unbroken)


def test_resuming_tightens_a_finished_result():
    scene = vf.load_scene("shapiro")
    assert same_counts(
        trace(scene, resume=trace(scene, rays=2**12, seed=3), rays=2**15),
        trace(scene, rays=2**15, seed=3),
    )
    assert trace(scene, resume=trace(scene, tol=1e-3), tol=2e-4).stderr.max() <= 2e-4


@pytest.mark.parametrize(
    ("scene", "options", "message"),
    [
        (box((1, 1, 1.000001)), {}, "other geometry"),
        (box(), {"seed": 1}, "seed = 0"),
        (box(), {"patches": "face"}, "patches = surface"),
    ],
)
def test_resuming_refuses_another_problem(scene, options, message):
    with pytest.raises(vf.InputError, match=message):
        trace(scene, resume=trace(box(), rays=64), **options)
