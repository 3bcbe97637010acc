"""Many suns, as whole commands: beside the last release, and for a town through a year."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import raytrace_vf as vf
from bench import peers, scenes
from bench.measuring import alternating, median_ratio, print_table, require, timed

_RELEASE = "0d079e6"
_SUN = "[[distant]]\nname = 'sun'\nfile = '{}'\nhalf_angle = 0.27\n"
_SKY = "[[distant]]\nname = 'sky'\ndirection = [0, 0, 1]\nhalf_angle = 90\ntemperature = 260\n"
_HELD = "[[thermal.wall]]\nsurfaces = ['*']\ntemperature = 280\n"
_PLATE = "[[surface]]\nname = 'plate'\nshape = 'rectangle'\nsize = [1, 1]\nemissivity = 1\n"
_WHOLE_SUN = np.sin(np.radians(0.27)) ** 2


def _towards_the_sun(hours, north, declinations=None):
    """East, north and up, at these hours from the start of a year."""
    if declinations is None:
        declinations = 23.45 * np.sin(2 * np.pi * (285 + hours / 24) / 365)
    turns, north, high = np.pi * (hours / 12 - 1), np.radians(north), np.radians(declinations)
    level = np.cos(high) * np.cos(turns)
    return np.column_stack(
        [
            -np.cos(high) * np.sin(turns),
            np.sin(high) * np.cos(north) - level * np.sin(north),
            np.sin(high) * np.sin(north) + level * np.cos(north),
        ]
    )


def _write_year(path, every=1):
    """The hourly sun at 40° north, with 800 W/m² by day; of each day, or of ``every`` so many."""
    hours = np.arange(8760.0).reshape(-1, 24)[::every].ravel()
    ways = _towards_the_sun(hours, 40)
    rows = np.column_stack([np.arange(len(hours)), ways, 800 * (ways[:, 2] > 0)])
    np.savetxt(path, rows, "%.6g", ",", header="time (h),x,y,z,flux", comments="")
    return rows


def _scene(folder, name, *tables):
    (path := folder / name).write_text("version = 1\n" + "".join(tables))
    return path


def _command(checkout, *words):
    """What a command prints, and its peak memory in GiB."""
    # Two checkouts that share a cache would compile each other's kernels anew.
    names = {
        key: x for key, x in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "PYTHONPATH")
    }
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    words = [sys.executable, "-m", "raytrace_vf", *map(str, words)]
    with subprocess.Popen(words, cwd=checkout, env=names, **pipes) as process:
        printed, (_, status, usage) = process.stdout.read(), os.wait4(process.pid, 0)
    require(status == 0, f"`{' '.join(words[3:])}` failed")
    return printed, usage.ru_maxrss / 2**20


def _compared(peer, rounds, *words):
    """The JSON of a command here and in the peer, and the cells for their times."""
    commands = [partial(_command, x, *words, "--json") for x in (peers.ROOT, peer)]
    found = [json.loads(command()[0]) for command in commands]  # which compiles, too
    ours, theirs = alternating(*commands, rounds=rounds)
    return found, [f"{np.median(ours):.1f}", f"{np.median(theirs):.1f}", median_ratio(theirs, ours)]


def _year_on_a_plate(peer, folder):
    rows, fine = _write_year(folder / "year.csv"), np.arange(0.005, 8759, 0.01)
    exact = (
        np.interp(fine, rows[:, 0], rows[:, 4]) * _towards_the_sun(fine, 40)[:, 2].clip(0)
    ).mean()
    scene = _scene(folder, "plate.toml", _PLATE, _SUN.format("year.csv"), _HELD)
    for options, rounds in ((["--rays", 64], 5), ([], 3)):
        found, cells = _compared(peer, rounds, "solve", scene, *options)
        ours, theirs = (x["loads"]["plate"]["sunlight"] / exact - 1 for x in found)
        require(abs(ours) <= abs(theirs), "the year's load is further from the exact one")
        command = " ".join(map(str, ["solve", *options]))
        yield (
            f"A plate through a year of hours: `{command}`",
            *cells,
            f"{ours:.2%} and {theirs:.2%}",
        )


def _town():
    return f"[[surface]]\nfile = '{scenes.DATA / 'urban' / 'geom.949.STL'}'\nemissivity = 0.9\n"


def _day_over_the_town(peer, folder):
    """A summer's day at 50° north, from 5 to 19 h."""
    path = _towards_the_sun(np.linspace(5, 19, 57), 50, 23.4)
    np.savetxt(folder / "day.csv", path, delimiter=",", header="x,y,z", comments="")
    scene = _scene(folder, "day.toml", _town(), _SUN.format("day.csv"))
    found, cells = _compared(peer, 11, "run", scene, "--patches", "face", "--rays", 256)
    ours, theirs = (
        np.array([[x["factors"], x["stderr"]] for x in y["distant"].values()]) for y in found
    )
    require((np.abs(ours - theirs)[:, 0] < 5 * theirs[:, 1]).all(), "the town's factors changed")
    errors = (f"{x[:, 1].mean() / _WHOLE_SUN:.2e}" for x in (ours, theirs))
    yield "The town with 57 suns: `run --patches face --rays 256`", *cells, " and ".join(errors)


def _years_over_the_town(folder):
    scene = _scene(folder, "year.toml", _town(), _SUN.format("hours.csv"), _SKY, _HELD)
    options, file = ["--patches", "face", "--rays", 64], folder / "year.npz"
    for every in (4, 1):
        rows = _write_year(folder / "hours.csv", every)
        seconds, (_, memory) = timed(_command, peers.ROOT, "run", scene, *options, "-o", file)
        result = vf.load_result(file)
        # The town catches all the light that falls on its plan, and at most that on its rim too.
        length, width, height = np.ptp(result.scene.triangles, axis=(0, 1))
        whole, ways, is_day = result.by_surface(), rows[:, 1:4], rows[:, 3] > 0.01
        least = length * width * ways[:, 2]
        most = least + height * np.abs(ways[:, :2]) @ [width, length]
        caught = (whole.areas @ whole.distant.factors)[:-1] / _WHOLE_SUN
        require(((caught > 0.99 * least) & (caught < 1.01 * most))[is_day].all(), "the town's sun")
        del result, whole
        yield "`run -o`", f"{len(rows):,}", f"{seconds:.0f}", f"{memory:.2f}"
    seconds, (printed, memory) = timed(_command, peers.ROOT, "solve", scene, *options, "--json")
    absorbed = sum(x["sunlight"] for x in json.loads(printed)["loads"].values())
    require(0.9 * (least * rows[:, 4]).mean() < absorbed < (most * rows[:, 4]).mean(), "the load")
    yield "`solve`", f"{len(rows):,}", f"{seconds:.0f}", f"{memory:.2f}"


def main():
    with tempfile.TemporaryDirectory() as name:
        (peer := (folder := Path(name)) / "peer").mkdir()
        peers.unpacked(_RELEASE, peer)
        rows = [
            *_year_on_a_plate(peer, folder),
            *(_day_over_the_town(peer, folder) if scenes.DATA else ()),
        ]
        print_table(["Job", "Seconds", _RELEASE, "Times faster", "Errors of both"], rows)
        if scenes.DATA:
            print_table(
                ["The town by face", "Suns", "Seconds", "Peak memory, GiB"],
                _years_over_the_town(folder),
            )
