"""The whole command, from the shell: the first time and after."""

import json
import os
import subprocess
import sys
import tempfile

import numpy as np

from bench.measuring import print_table, require, timed
from tests.support import references


def main():
    command = [sys.executable, "-m", "raytrace_vf", "run", "payload", "--json"]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        runs = [
            timed(subprocess.run, command, env=environment, check=True, capture_output=True)
            for _ in range(6)
        ]
    for _, done in runs:
        require(
            np.abs(json.loads(done.stdout)["factors"] - references.PAYLOAD).max() < 5e-4,
            "the payload",
        )
    first, *later = (seconds for seconds, _ in runs)
    print_table(
        ["`raytrace-vf run payload`", "Seconds"],
        [["First, compiling", f"{first:.1f}"], ["Later", f"{np.median(later):.1f}"]],
    )
