import json
import subprocess

import numpy as np
import pytest

import raytrace_vf as vf
from tests.support.energyplus_house import model
from tests.support.scenes import CUBE_FACES, CUBE_VERTICES, assert_factor


@pytest.fixture
def energyplus(energyplus_program, tmp_path):
    def run(path):
        subprocess.run(
            [energyplus_program, "-D", "-c", path], cwd=tmp_path, capture_output=True, check=True
        )
        assert "ViewFactor" not in (tmp_path / "eplusout.err").read_text().replace(" ", "")
        lines = [line.split(",") for line in (tmp_path / "eplusout.eio").read_text().splitlines()]
        start = next(k for k, line in enumerate(lines) if line[0] == "Final ViewFactors")
        names = lines[start][4:]
        return {
            (row[1], b): float(value)
            for row in lines[start + 1 :][: len(names)]
            for b, value in zip(names, row[4:], strict=True)
        }

    return run


@pytest.mark.parametrize(("suffix", "north"), [("idf", 0), ("epJSON", 25)])
def test_energyplus_reports_our_factors_back_unchanged(
    energyplus, cli, write, tmp_path, suffix, north
):
    approximate = energyplus(write("house.idf", model(north)))
    assert "Warning" not in cli("run", "eplusout.eio", "-o", "r.npz").stderr
    result = vf.load_result("r.npz")
    # View3D's values for this room without its openings.
    for name, expected in {
        "WALL2": 0.113147,
        "WALL4": 0.027473,
        "WALL5": 0.032905,
        "ROOF": 0.133016,
    }.items():
        assert_factor(result, "WALL1", name, expected, allowance=5e-5)
    assert result["WALL1", "WALL6"] + result["WALL1", "PANE"] == pytest.approx(0.182349, abs=4e-4)
    assert result.areas[result.names.index("WALL3")] == pytest.approx(4, abs=1e-3)

    cli("export", "r.npz", "--to", "energyplus", "-o", f"factors.{suffix}")
    ours = (tmp_path / f"factors.{suffix}").read_text()
    whole = (
        model(north) + ours
        if suffix == "idf"
        else json.dumps(json.loads((tmp_path / "house.epJSON").read_text()) | json.loads(ours))
    )
    final = energyplus(write(f"whole.{suffix}", whole))
    assert len(final) == 100
    assert max(abs(value - result[pair]) for pair, value in final.items()) < 6e-5
    assert max(abs(value - result[pair]) for pair, value in approximate.items()) > 0.05


def report(names=CUBE_FACES, extra=()):
    lines = [
        f"{name},Wall,1.0000,0,90,0.9,4,"
        + ",".join(map(str, CUBE_VERTICES[CUBE_FACES[name][::-1]].ravel()))
        for name in names
    ]
    rows = [f"Surface View Factor - Surface Information,{line}" for line in (*lines, *extra)]
    return "\n".join([f"Surface View Factor - Zone/Enclosure Information,CELL,{len(rows)}", *rows])


def test_an_open_enclosure_is_refused(cli, write):
    cli("run", write("a.eio", report(list(CUBE_FACES)[1:])), "-o", "r.npz", "--rays", 256)
    assert (
        "'CELL' is open"
        in cli("export", "r.npz", "--to", "energyplus", "-o", "f.idf", code=2).stderr
    )


@pytest.mark.parametrize("desks", [6, 40])
def test_energyplus_accepts_the_factors_of_internal_mass(energyplus, cli, write, tmp_path, desks):
    house = model(0) + "".join(
        f"InternalMass, {name}, Solid, Hall, , {area};\n"
        for name, area in (("Desks", desks), ("Books", 3))
    )
    energyplus(write("house.idf", house))
    assert "Warning" not in cli("run", "eplusout.eio", "-o", "r.npz").stderr
    assert "Warning" not in cli("export", "r.npz", "--to", "energyplus", "-o", "f.idf").stderr
    final = energyplus(write("whole.idf", house + (tmp_path / "f.idf").read_text()))
    everything = 46 + desks + 3  # the room's own surfaces have 46 m²
    assert len(final) == 144
    assert final["WALL1", "DESKS"] == pytest.approx(desks / everything, abs=6e-5)
    assert final["BOOKS", "FLOOR"] == pytest.approx(5 / everything, abs=6e-5)
    assert final["WALL1", "WALL2"] == pytest.approx(0.113147 * 46 / everything, abs=4e-4)


def test_a_missing_or_cut_report_is_refused_by_name(cli, write):
    assert (
        "ViewFactorInfo" in cli("run", write("b.eio", "Program Version,EnergyPlus"), code=2).stderr
    )
    assert "truncated" in cli("run", write("c.eio", report().rpartition("\n")[0]), code=2).stderr


def test_a_name_cannot_break_an_idf_line_and_a_model_is_not_overwritten(cli, write, tmp_path):
    cli("run", write("a.eio", report().replace("floor", "floor;!")), "-o", "r.npz", "--rays", 256)
    assert (
        "cannot hold" in cli("export", "r.npz", "--to", "energyplus", "-o", "f.idf", code=2).stderr
    )
    cli("export", "r.npz", "--to", "energyplus", "-o", "f.epJSON")
    (objects,) = json.loads((tmp_path / "f.epJSON").read_text()).values()
    assert np.sum(
        [triple["view_factor"] for triple in objects["CELL view factors"]["view_factors"]]
    ) == pytest.approx(6)
    assert (
        "would be lost"
        in cli(
            "export", "r.npz", "--to", "energyplus", "-o", write("house.idf", model(0)), code=2
        ).stderr
    )
