import re
import shutil
import struct
import subprocess

import numpy as np
import pytest
from scipy.optimize import fsolve

import raytrace_vf as vf
from raytrace_vf.thermal import STEFAN_BOLTZMANN
from tests.support.calculix_deck import BLOCKER, CONDUCTANCE, deck

# The bottom's front, the top's front, and the blocker's lower and upper faces.
EXACT = np.array(
    [
        [0, 0.1156206, 0.0842043, 0],
        [0.1156206, 0, 0, 0.7944527 / 4],
        [0.3368172, 0, 0, 0],
        [0, 0.7944527, 0, 0],
    ]
)
EMISSIVITIES, SINKS = np.array([0.8, 0.5, 0.9, 0.2]), np.array([300, 250, 200, 350])


def front_temperatures(factors):
    def excess(fronts):
        black = STEFAN_BOLTZMANN * np.r_[fronts, 1100, 1100] ** 4
        outside = (1 - factors.sum(axis=1)) * STEFAN_BOLTZMANN * SINKS**4.0
        leaving = np.linalg.solve(
            np.eye(4) - (1 - EMISSIVITIES)[:, None] * factors,
            EMISSIVITIES * black + (1 - EMISSIVITIES) * outside,
        )
        return CONDUCTANCE * ([900, 300] - fronts) - (leaving - factors @ leaving - outside)[:2]

    return fsolve(excess, [700.0, 400.0])


@pytest.mark.parametrize(
    ("blocker", "cavity"), [(BLOCKER, ""), ([*BLOCKER[::-1], BLOCKER[1]], ", CAVITY=2")]
)
def test_calculix_reaches_the_independent_temperatures(
    cli, write, tmp_path, missing, blocker, cavity
):
    if not shutil.which("ccx"):
        missing("CalculiX (ccx) is not installed")
    version = re.search(
        r"Version (\S+)", subprocess.run(["ccx", "-v"], capture_output=True, text=True).stdout
    )[1]
    cli("run", deck(write, blocker, cavity), "-o", "job.npz", "--tol", 3e-5)
    cli("export", "job.npz", "--to", "calculix", "-o", "job.vwf", "--ccx-version", version)
    assert (
        "*ERROR"
        not in subprocess.run(
            ["ccx", "-i", "job"], capture_output=True, text=True, check=True
        ).stdout
    )
    found = dict(re.findall(r"^ +(\d+) +(\S+)$", (tmp_path / "job.dat").read_text(), re.M))
    fronts = [float(found["74"]), float(found["20"])]
    assert fronts == pytest.approx(front_temperatures(EXACT), abs=0.05)
    for wrong in (EXACT.T, EXACT[[0, 1, 3, 2]][:, [0, 1, 3, 2]]):
        assert np.abs(fronts - front_temperatures(wrong)).max() > 5


def records(path):
    data, found = path.read_bytes(), []
    while data:
        (size,) = struct.unpack_from("<i", data)
        found.append(data[4 : 4 + size])
        data = data[8 + size :]
    return found


def test_rows_follow_element_numbers_then_reversed_definitions(write):
    result = vf.view_factors(vf.load_scene(deck(write)), rays=64)
    assert result.names == ["SOLID.R1", "SOLID.R2", "SOLID.R1#2", "Lower.R2"]
    assert not result.warnings


def test_pairs_of_different_cavities_go_to_the_sink(cli, write, tmp_path):
    cli("run", deck(write, ["*RADIATE, CAVITY=1", *BLOCKER]), "-o", "job.npz", "--rays", 2**16)
    assert (
        "reaches another cavity"
        in cli("export", "job.npz", "--to", "calculix", "-o", "job.vwf").stderr
    )
    _, _, pairs, sinks = records(tmp_path / "job.vwf")
    assert np.frombuffer(pairs) == pytest.approx([0.1156, 0, 0.1156, 0], abs=2e-3)
    assert np.frombuffer(sinks) == pytest.approx([0.8844, 1, 1, 0.8844], abs=2e-3)


def test_what_calculix_would_mishandle_is_warned_of(cli, write, tmp_path):
    write("job.inp", deck(write, blocker=[], read="").read_text().replace(", 0.8", ", 1."))
    write(
        "mesh.msh",
        (tmp_path / "mesh.msh").read_text().replace("75, 0.5, -0.5, 0", "75, 0.5, -0.5, 0.3"),
    )
    cli("run", "job.inp", "-o", "job.npz", "--rays", 2**14)
    notes = cli("export", "job.npz", "--to", "calculix", "-o", "job.vwf").stderr
    assert all(
        text in notes for text in ("self-view", "*VIEWFACTOR, READ", "outside the cavity faces")
    )


def test_a_result_of_another_model_is_refused(cli, write):
    cli("run", "shapiro", "-o", "shapiro.npz", "--rays", 64)
    for solver in ("calculix", "openfoam", "energyplus"):
        assert (
            "did not come from the solver's own model"
            in cli("export", "shapiro.npz", "--to", solver, "-o", "x", code=2).stderr
        )
    cli("run", deck(write), "-o", "whole.npz", "--rays", 64, "--patches", "surface")
    assert (
        "a row for each face"
        in cli("export", "whole.npz", "--to", "calculix", "-o", "job.vwf", code=2).stderr
    )
    cli("run", "job.inp", "-o", "job.npz", "--rays", 64)
    deck(write, BLOCKER[::-1])
    assert (
        "as it is now"
        in cli("export", "job.npz", "--to", "calculix", "-o", "job.vwf", code=2).stderr
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Lower, R2CR", "Lowest, R2CR", "no element set 'Lowest'"),
        ("Lower, R2CR", "Lower, R7CR", "no face 7"),
        (
            "*END STEP\n",
            "*END STEP\n*STEP\n*RADIATE\n2, R3CR, 1., 1.\n*END STEP",
            "change between steps",
        ),
        (
            "*STEP",
            "*ELEMENT, TYPE=S4\n9, 20, 21, 22, 23\n*STEP\n*RADIATE\n9, R2CR, 1., 1.",
            "element 9 is a S4",
        ),
        ("*STEP", "*CYCLIC SYMMETRY MODEL, N=4.5\n*STEP", "whole number"),
        ("*STEP", "*CYCLIC SYMMETRY MODEL, N=4, ELSET=LOWER\n0,0,0,0,0,1\n*STEP", "in no ELSET"),
        ("*STEP", "*ELEMENT, TYPE=CPS4\n9, 20, 21, 22, 23\n*STEP", "make a plane model"),
    ],
)
def test_what_the_reader_does_not_support_is_refused_by_name(write, old, new, message):
    with pytest.raises(vf.InputError, match=message):
        vf.load_scene(write("job.inp", deck(write).read_text().replace(old, new)))
