"""One empty cache is filled for all of these, as that takes a while."""

import os
import subprocess
import sys

import pytest

import raytrace_vf as vf
from tests.support.scenes import same_counts

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two runs in a terminal, on a processor without AVX: their notes, and the result."""
    folder = tmp_path_factory.mktemp("first-run")
    environment = os.environ | {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(folder),
        "FORCE_COLOR": "1",
        "TERM": "xterm",
    }
    command = [sys.executable, "-m", "raytrace_vf", "run", "avionics-bay", "--backend", "cpu"]
    command += ["--rays", "65536", "-o", folder / "r.npz"]
    notes = [
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr
        for _ in range(2)
    ]
    return notes, vf.load_result(folder / "r.npz")


def test_only_a_first_run_compiles_and_a_terminal_shows_the_time_left(runs):
    first, second = runs[0]
    assert "Compiling" in first
    assert "Compiling" not in second
    assert " left" in second


def test_kernels_work_on_a_processor_without_avx(runs):
    native = vf.view_factors(vf.load_scene("avionics-bay"), rays=65536, backend="cpu")
    assert same_counts(runs[1], native)
    assert abs(runs[1].factors - native.factors).max() < 1e-12
