import gzip
import re

import numpy as np
import pytest

import raytrace_vf as vf
from raytrace_vf import analytic
from raytrace_vf.thermal import STEFAN_BOLTZMANN
from tests.readers.test_damaged_files import damaged
from tests.support import references
from tests.support.openfoam_case import GROUP, listed
from tests.support.references import grey_losses
from tests.support.scenes import CUBE_FACES, CUBE_VERTICES


@pytest.mark.long
def test_a_graded_grey_box_gives_the_exact_flux_on_every_face(solver, cli):
    solver.mesh((1, 2, 3), "2 2 3", "3 0.5 2", CUBE_FACES)
    cli("run", "case", "-o", "r.npz", "--rays", 2**19)
    cli("export", "r.npz", "--to", "openfoam", "-o", "case")
    sizes = [4, 4, 6, 6, 6, 6]
    kelvins, greys = (
        np.random.default_rng(0).uniform(300, 900, 32).round(),
        [0.9, 0.3, 0.6, 0.5, 0.8, 0.4],
    )
    found = solver.absorbed(
        dict(zip(CUBE_FACES, np.split(kelvins, np.cumsum(sizes)[:-1]), strict=True)),
        dict(zip(CUBE_FACES, greys, strict=True)),
    )

    faces = np.concatenate(list(solver.wall_faces(CUBE_FACES).values()))
    exact = analytic.polygon_to_polygon(faces[:, None], faces[None])
    expected = -grey_losses(exact, kelvins, np.repeat(greys, sizes))
    assert (
        np.abs(np.concatenate(list(found.values())) - expected).max()
        < 1e-3 * np.abs(expected).max()
    )
    assert vf.load_scene(solver.folder).surfaces[1].emissivity == 0.3


def test_a_baffle_casts_shapiros_shadow(solver, cli):
    solver.mesh((1, 1, 1), "4 4 4", "1 1 1", ["floor", "ceiling"])
    sides = " ".join(
        f"{side} {{ name {side}Side; type wall; {GROUP} }}" for side in ("master", "slave")
    )
    plate = (
        "type searchableSurface; surface searchablePlate; origin (0.25 0.25 0.75); span (0.5 0.5 "
        "0);"
    )
    solver.put(
        "system/createBafflesDict",
        "internalFacesOnly true; noFields true; baffles "
        f"{{ blocker {{ {plate} patches {{ {sides} }} }} }}",
    )
    solver.run("createBaffles", "-overwrite")
    cli("run", "case", "-o", "r.npz", "--tol", 5e-5)
    assert "black at 0 K" in cli("export", "r.npz", "--to", "openfoam", "-o", "case").stderr
    kelvins = {
        "floor": [900] * 16,
        "ceiling": [500] * 16,
        "masterSide": [700] * 4,
        "slaveSide": [700] * 4,
    }
    found = solver.absorbed(kelvins, dict.fromkeys([*CUBE_FACES, *kelvins], 1))
    floor, ceiling, baffle = STEFAN_BOLTZMANN * np.array([900.0, 500, 700]) ** 4
    assert found["floor"].mean() == pytest.approx(
        references.SHAPIRO * ceiling + 0.0842043 * baffle - floor, abs=2e-4 * floor
    )
    assert found["ceiling"].mean() == pytest.approx(
        references.SHAPIRO * floor + 0.7944527 / 4 * baffle - ceiling, abs=2e-4 * floor
    )


def one_cell(case, floor="type wall;", others=f"type wall; {GROUP}"):
    case.put(
        "constant/polyMesh/points",
        listed([f"({x} {y} {z})" for x, y, z in CUBE_VERTICES * [1, 2, 3]]),
    )
    case.put(
        "constant/polyMesh/faces", listed([listed(loop[::-1]) for loop in CUBE_FACES.values()])
    )
    patches = [
        f"{name} {{ {others if k else floor} nFaces 1; startFace {k}; }} // no. {k}\n"
        for k, name in enumerate(CUBE_FACES)
    ]
    case.put("constant/polyMesh/boundary", listed(patches))
    return case.folder / "constant" / "polyMesh"


def test_gzipped_and_compact_meshes_read_alike(case):
    mesh = one_cell(case)
    plain = vf.load_scene(case.folder)
    assert plain.names == list(CUBE_FACES)[1:]
    case.put(
        "constant/polyMesh/faces",
        listed(range(0, 28, 4)) + listed([k for loop in CUBE_FACES.values() for k in loop[::-1]]),
    )
    for path in list(mesh.iterdir()):
        path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    assert vf.load_scene(case.folder).same_geometry(plain)


def test_the_other_fork_chooses_patches_by_the_field(case):
    one_cell(case, others="type wall;")
    with pytest.raises(vf.InputError, match="viewFactorWall"):
        vf.load_scene(case.folder)
    case.field(
        "qr",
        "1 0 -3 0",
        0,
        {
            '".*th"': "type greyDiffusiveRadiationViewFactor;",
            "floor": "type fixedValue;",
            "west": "type calculated;",
        },
    )
    assert vf.load_scene(case.folder).names == ["floor", "south", "north"]


@pytest.mark.parametrize("setting", ["true", "false"])
def test_smoothing_is_warned_of(case, cli, setting):
    one_cell(case)
    case.put("constant/radiationProperties", f"viewFactorCoeffs {{ smoothing {setting}; }}")
    cli("run", "case", "-o", "r.npz", "--rays", 64)
    notes = cli("export", "r.npz", "--to", "openfoam", "-o", "case").stderr
    assert ("smoothing" in notes) == (setting == "true")


def test_unsupported_and_changed_meshes_are_refused(case, cli):
    mesh = one_cell(case)
    cli("run", "case", "-o", "r.npz", "--rays", 64)
    one_cell(case, floor=f"type wall; {GROUP}")
    assert (
        "mesh that is now in"
        in cli("export", "r.npz", "--to", "openfoam", "-o", "case", code=2).stderr
    )
    (mesh / "points").write_text((mesh / "points").read_text().replace("ascii", "binary"))
    assert "truncated or damaged" in cli("run", "case", code=2).stderr
    for floor, message in (
        ("type cyclicACMI;", "patch 'floor': the type 'cyclicACMI' is not supported"),
        ("type cyclic;", "patch 'floor': its neighbourPatch"),
        ("type processor;", "Name the whole case"),
        (f"type empty; {GROUP}", "cannot radiate"),
    ):
        one_cell(case, floor=floor)
        assert message in cli("run", "case", code=2).stderr


@pytest.mark.parametrize("form", ["ascii", "binary"])
def test_a_damaged_case_gives_a_sound_scene_or_a_refusal(solver, form):
    seams = dict.fromkeys(("south", "north"), "type empty;")
    solver.mesh((1, 2, 3), "12 1 2", "1 1 1", ["floor", "west"], seams)
    solver.put(
        "constant/viewFactorsDict",
        "writeFacesAgglomeration no; floor { nFacesInCoarsestLevel 3; featureAngle 10; }",
    )
    solver.set_entries("system/controlDict", writeFormat=form)
    solver.run("blockMesh")
    solver.run("faceAgglomerate")
    assert vf.load_scene(solver.folder).face_groups.max() + 1 < 14
    random = np.random.default_rng(0)
    for name in ("polyMesh/points", "polyMesh/faces", "polyMesh/boundary", "finalAgglom"):
        path = solver.folder / "constant" / name
        data = path.read_bytes()
        for _ in range(40):
            path.write_bytes(damaged(data, random))
            try:
                assert np.isfinite(vf.load_scene(solver.folder).triangles).all()
            except vf.InputError as error:
                assert not re.search(r"[a-z]Error|\n", str(error))
        path.write_bytes(data)
