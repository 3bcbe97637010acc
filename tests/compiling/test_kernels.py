"""The cache of compiled kernels."""

from typing import NamedTuple

import numpy as np
import pytest

from raytrace_vf.compiling.jit import inlined, kernel, on_compiling

SOURCE = """
@inlined
def scaled(value):
    return FACTOR * value

@kernel
def total(pair, skipped):
    found = 0
    for row in range(skipped, pair.table.shape[0]):
        found += scaled(pair.table[row, pair.column])
    return found
"""


class Pair(NamedTuple):
    table: np.ndarray
    column: int


@pytest.fixture
def run(tmp_path, monkeypatch, request):
    """Defines the kernel anew, as a new process would, and tells whether it had to compile."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def define_and_call(factor=2, table=None):
        names = {"inlined": inlined, "kernel": kernel, "FACTOR": factor, "__name__": "example"}
        exec(SOURCE, names)
        table, compiled = np.arange(12).reshape(4, 3) if table is None else table, []
        with on_compiling(lambda: compiled.append(True)):
            return names["total"](Pair(table, 1), 1), any(compiled)

    return define_and_call


def test_a_kernel_compiles_once_and_again_when_a_constant_or_a_type_changes(run):
    assert [run(), run(), run(3), run(3)] == [(42, True), (42, False), (63, True), (63, False)]
    assert run(3, np.ones((4, 3), np.int32)) == (9, True)


def test_a_damaged_file_is_not_run(run, tmp_path):
    run()
    (path,) = (tmp_path / "cache").rglob("*.kernel")
    path.write_bytes(path.read_bytes()[:-9])
    assert run() == (42, True)


def test_kernels_run_where_no_folder_can_be_written(run, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    assert [run(), run()] == [(42, True), (42, True)]


def test_a_strided_array_is_refused(run):
    with pytest.raises(TypeError, match="contiguous"):
        run(table=np.ones((3, 4), int).T)
