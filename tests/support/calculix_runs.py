"""Running the real CalculiX, on its own examples too."""

import gzip
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np

EXAMPLES = Path("/usr/share/doc/calculix-ccx-test/examples/test")  # Debian's place
CONSTANTS = "*PHYSICAL CONSTANTS, ABSOLUTE ZERO=0., STEFAN BOLTZMANN=5.670374419e-8\n"


def without(keywords, deck):
    return re.sub(rf"(?im)^\*({keywords}).*\n(?:[^*].*\n)*", "", deck)


def in_every_step(lines, deck):
    return re.sub(r"(?im)^\*END STEP", f"{lines}\n*END STEP", deck)


def model_of(deck):
    return re.split(r"(?im)^\*STEP", deck)[0]


def last_table(output, heading):
    """The values of the last such table in a .dat file."""
    table = output.rpartition(heading)[2].split("\n\n")[1]
    return np.array([line.split()[1] for line in table.splitlines()], float)


class Calculix:
    def __init__(self, folder, cli, missing):
        self.folder, self._cli, self._missing = folder, cli, missing
        if not shutil.which("ccx"):
            missing("CalculiX (ccx) is not installed")

    def example(self, name):
        for path in (EXAMPLES / name, EXAMPLES / f"{name}.gz"):
            if path.is_file():
                data = path.read_bytes()
                return (gzip.decompress(data) if path.suffix == ".gz" else data).decode()
        return self._missing("CalculiX's examples (calculix-ccx-test) are not installed")

    def solve(self, deck):
        (self.folder / "job.inp").write_text(deck)
        done = subprocess.run(["ccx", "-i", "job"], cwd=self.folder, capture_output=True, text=True)
        assert "*ERROR" not in done.stdout, done.stdout[-800:]
        return (self.folder / "job.dat").read_text()

    def solve_with_ours(self, deck, run=(), export=()):
        deck = in_every_step("*VIEWFACTOR, READ", without("VIEWFACTOR", deck))
        (self.folder / "job.inp").write_text(deck)
        version = subprocess.run(["ccx", "-v"], capture_output=True, text=True).stdout.split()[-1]
        self._cli("run", "job.inp", "-o", "job.npz", *run)
        options = "--to", "calculix", "-o", "job.vwf", "--ccx-version", version
        self.notes = self._cli("export", "job.npz", *options, *export).stderr
        return self.solve(deck)
