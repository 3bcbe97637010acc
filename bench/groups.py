"""The heater's topAir in 139 groups: OpenFOAM's two tools beside our two commands."""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np

import raytrace_vf as vf
from bench.measuring import alternating, median_ratio, print_table, require
from bench.scenes import heater_case
from raytrace_vf.thermal import STEFAN_BOLTZMANN

_GROUPS, _ROUNDS = 139, 7


def _lists(path):
    body = path.read_text().partition("}")[2].partition("(")[2]
    return [np.array(each.split(), float) for each in re.findall(r"\(([^()]*)\)", body)]


def _written(region):
    """The matrix in a region's files, and the row of each face."""
    values, columns = _lists(region / "F"), _lists(region / "globalFaceFaces")
    factors = np.zeros((len(values),) * 2)
    for row, own, places in zip(factors, values, columns, strict=True):
        row[places.astype(int)] = own
    return factors, vf.load_scene(region).face_groups


def _errors(factors, groups, faces):
    """Closure; the factors, for these groups; and the flux on black walls of 300 to 600 K."""
    members = groups == np.arange(len(factors))[:, None]
    means = members * faces.areas / (members @ faces.areas)[:, None]
    exact = faces.factors.toarray()
    triangles = faces.scene.triangles
    places = np.bincount(faces.scene.triangle_faces, triangles.mean(axis=1).sum(axis=1))
    black = STEFAN_BOLTZMANN * np.interp(places, [places.min(), places.max()], [300, 600]) ** 4
    expected = exact @ black - black
    found = (factors @ means @ black - means @ black)[groups]
    return (
        f"{np.abs(factors.sum(axis=1) - 1).max():.0e}",
        f"{np.abs(factors - means @ exact @ members.T).max():.0e}",
        f"{np.abs(means @ (found - expected)).max() / np.abs(expected).max():.1%}",
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        if not (case := heater_case(Path(folder))):
            print("OpenFOAM's tutorials are not installed.\n")
            return
        region, ours = case.folder / "constant" / "topAir", (sys.executable, "-m", "raytrace_vf")
        faces = vf.view_factors(vf.load_scene(region), rays=2**18)

        def theirs():
            case.run("faceAgglomerate", "-region", "topAir", "-dict", "constant/viewFactorsDict")
            case.run("viewFactorsGen", "-region", "topAir")

        def run(*options):
            case.run(*ours, "run", region, "-o", "groups.npz", *options)
            case.run(*ours, "export", "groups.npz", "--to", "openfoam", "-o", region)

        ways = {
            "faceAgglomerate, viewFactorsGen": theirs,
            "`run`, `export`, on OpenFOAM's groups": run,
            f"`run --groups {_GROUPS}`, `export`": lambda: run("--groups", str(_GROUPS)),
            "the same with `--tol 1e-3`": lambda: run("--groups", str(_GROUPS), "--tol", "1e-3"),
        }
        errors = []
        for way in ways.values():
            way()
            factors, groups = _written(region)
            require(len(factors) == _GROUPS, "the number of groups")
            errors.append(_errors(factors, groups, faces))
        seconds = alternating(*ways.values(), rounds=_ROUNDS)
        print_table(
            ["topAir", "Seconds", "Over OpenFOAM's", "Row sum", "Factor", "Flux"],
            (
                [name, f"{np.median(own):.2f}", median_ratio(own, seconds[0]), *error]
                for name, own, error in zip(ways, seconds, errors, strict=True)
            ),
        )
