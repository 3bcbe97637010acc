"""Slices, sectors, binary meshes, processors and regions, on the real solver."""

import shutil

import numpy as np
import pytest

import raytrace_vf as vf
from raytrace_vf import analytic
from tests.support.openfoam_case import TUTORIALS
from tests.support.references import grey_losses
from tests.support.scenes import CUBE_FACES, CUBE_VERTICES

pytestmark = pytest.mark.long

EMISSIVITIES = dict(zip(CUBE_FACES, [0.9, 0.3, 0.6, 0.5, 0.8, 0.4], strict=True))


def pair(kind, one, other, more=""):
    return {a: f"type {kind}; neighbourPatch {b}; {more}" for a, b in ((one, other), (other, one))}


def both(kind, one="south", other="north"):
    return dict.fromkeys((one, other), f"type {kind};")


def crossed_strings(quads):
    """Hottel's factors, in a convex duct along y. Each strip is shared among its quads."""
    ends = quads[..., [0, 2]]
    along = np.linalg.norm(ends - ends[:, :1], axis=2).argmax(axis=1)
    a, b = ends[:, 0], ends[np.arange(len(quads)), along]

    def strings(p, q):
        return np.linalg.norm(p[:, None] - q, axis=2)

    sums = np.abs(strings(a, b) + strings(b, a) - strings(a, a) - strings(b, b))
    sums[strings(a + b, a + b) < 1e-9] = 0
    shares = np.ptp(quads[..., 1], axis=1) / np.ptp(quads[..., 1])
    return sums / 2 / np.linalg.norm(b - a, axis=1)[:, None] * shares


def with_images(*matrices):
    def factors(quads):
        images = [quads @ x if np.linalg.det(x) > 0 else (quads @ x)[:, ::-1] for x in matrices]
        return sum(analytic.polygon_to_polygon(quads[:, None], each[None]) for each in images)

    return factors


def turns(count):
    angles = 2 * np.pi * np.arange(count) / count
    return [
        np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
        for c, s in zip(np.cos(angles), np.sin(angles), strict=True)
    ]


MIRRORS = [np.diag([x, y, 1]) for x in (1, -1) for y in (1, -1)]
ABOUT_Z = "transform rotational; rotationAxis (0 0 1); rotationCentre (0 0 0);"
SEAMS = {
    "empty": (both("empty"), "4 1 3", crossed_strings),
    "symmetry": (both("symmetry"), "4 2 3", crossed_strings),
    "cyclic": (pair("cyclic", "south", "north"), "4 2 3", crossed_strings),
    "cyclicAMI": (
        pair("cyclicAMI", "south", "north", "transform translational; separationVector (0 @2 0);"),
        "4 2 3",
        crossed_strings,
    ),
    "symmetryPlane": (both("symmetryPlane", "west", "south"), "2 2 2", with_images(*MIRRORS)),
}


def assert_fluxes(solver, cli, walls, factors, run=(), binary=False):
    """Serial and under mpirun, from one export. ``factors`` gives the exact ones of some quads."""
    faces = solver.wall_faces(walls)
    kelvins = {
        k: (600 + 250 * np.sin(x.mean(axis=1) @ [3, 0, 1])).round() for k, x in faces.items()
    }
    greys = np.concatenate([np.full(len(x), EMISSIVITIES[name]) for name, x in faces.items()])
    quads, flat = (np.concatenate(list(each.values())) for each in (faces, kelvins))
    solver.set_walls(kelvins, EMISSIVITIES)
    if binary:
        solver.set_entries("system/controlDict", writeFormat="binary")
        solver.run("foamFormatConvert", "-constant")
    cuts = "2 1 2" if len(quads) < 15 else "2 2 1"
    solver.put(
        "system/decomposeParDict", f"numberOfSubdomains 4; method simple; coeffs {{ n ({cuts}); }}"
    )
    solver.run("decomposePar")
    solver.set_entries("system/controlDict", writeFormat="ascii")
    assert "Warning" not in cli("run", "case", "-o", "r.npz", "--rays", 2**15, *run).stderr
    assert (
        "Nothing was written" not in cli("export", "r.npz", "--to", "openfoam", "-o", "case").stderr
    )

    members = vf.load_result("r.npz").face_groups == np.arange(len(quads))[:, None]
    members = members[members.any(axis=1)]
    areas = np.linalg.norm(np.cross(quads[:, 2] - quads[:, 0], quads[:, 3] - quads[:, 1]), axis=1)
    means = members * areas / (members @ areas)[:, None]
    exact = means @ factors(quads) @ members.T
    expected = -grey_losses(exact, (means @ flat**4) ** 0.25, means @ greys) @ members

    def found():
        values = solver.boundary_values("1/qr")
        shutil.rmtree(solver.folder / "1")
        return np.concatenate([np.broadcast_to(values[k], len(x)) for k, x in faces.items()])

    solver.run("buoyantSimpleFoam")
    serial = found()
    assert np.abs(serial - expected).max() < 3e-3 * np.abs(expected).max()
    solver.run_parallel("buoyantSimpleFoam")
    solver.run("reconstructPar")
    parallel = found()
    if run:  # where a processor's border cuts a group, its parts have their own temperatures
        assert abs(areas @ parallel) < 1e-8 * areas @ np.abs(parallel)
        assert means @ parallel == pytest.approx(means @ serial, abs=1e-6 * np.abs(serial).max())
    else:
        assert parallel == pytest.approx(serial, rel=1e-8)


@pytest.mark.parametrize("kind", SEAMS)
def test_a_part_gives_the_exact_flux_of_the_whole(solver, cli, kind):
    seams, cells, factors = SEAMS[kind]
    seams = {name: text.replace("@", "-" * (name == "north")) for name, text in seams.items()}
    walls = [name for name in CUBE_FACES if name not in seams]
    solver.mesh((2, 2, 3), cells, "3 3 0.5", walls, seams)
    assert_fluxes(solver, cli, walls, factors, binary=kind in ("empty", "cyclic"))


@pytest.mark.parametrize(
    ("copies", "seams"), [(72, both("wedge")), (6, pair("cyclic", "south", "north", ABOUT_Z))]
)
def test_a_sector_gives_the_exact_flux_of_its_body_of_revolution(solver, cli, copies, seams):
    vertices, walls = CUBE_VERTICES.copy(), ["floor", "ceiling", "east"]
    vertices[:, 1] = (2 * vertices[:, 1] - 1) * vertices[:, 0] * np.tan(np.pi / copies)
    solver.mesh((1, 1, 2), "2 1 2", "1 1 2", walls, seams | {"west": "type empty;"}, vertices)
    assert_fluxes(solver, cli, walls, with_images(*turns(copies)))


def test_the_sweep_takes_a_wedge_as_its_body_of_revolution(solver):
    vertices, walls = CUBE_VERTICES.copy(), ["floor", "ceiling", "east"]
    vertices[:, 1] = (2 * vertices[:, 1] - 1) * vertices[:, 0] * np.tan(np.pi / 72)
    seams = both("wedge") | {"west": "type empty;"}
    solver.mesh((1, 1, 2), "2 1 2", "1 1 2", walls, seams, vertices)
    result = vf.view_factors(scene := vf.load_scene(solver.folder), method="sweep", tol=1e-7)
    assert result["floor", "ceiling"] == pytest.approx(analytic.coaxial_disks(1, 1, 2), abs=5e-7)
    assert result["east", "east"] == pytest.approx(analytic.cylinder_wall_to_itself(1, 2), abs=5e-7)
    assert result.areas == pytest.approx(vf.view_factors(scene, rays=64).areas, rel=1e-5)


def test_the_sweep_gives_a_plane_case_its_crossed_strings(solver, cli):
    walls = [name for name in CUBE_FACES if name not in both("empty")]
    solver.mesh((2, 2, 3), "4 1 3", "3 3 0.5", walls, both("empty"))
    cli("run", "case", "--method", "sweep", "--tol", 1e-7, "-o", "r.npz")
    exact = crossed_strings(np.concatenate(list(solver.wall_faces(walls).values())))
    assert vf.load_result("r.npz").factors.toarray() == pytest.approx(exact, abs=5e-7)
    assert "Warning" not in cli("export", "r.npz", "--to", "openfoam", "-o", "case").stderr


def test_groups_give_the_exact_flux_of_those_groups(solver, cli):
    solver.mesh((1, 2, 3), "3 3 2", "2 1 1", CUBE_FACES)
    assert_fluxes(solver, cli, CUBE_FACES, with_images(np.eye(3)), ["--groups", 11])
    again = vf.view_factors(vf.load_scene(solver.folder), rays=64)
    assert np.array_equal(again.face_groups, vf.load_result("r.npz").face_groups)


def test_a_case_that_is_only_decomposed_is_read_from_its_processors(solver, cli):
    solver.mesh((1, 2, 3), "4 2 3", "2 1 1", list(CUBE_FACES)[:2], pair("cyclic", "south", "north"))
    solver.put(
        "system/decomposeParDict", "numberOfSubdomains 2; method simple; coeffs { n (1 2 1); }"
    )
    solver.run("decomposePar")
    (solver.folder / "constant" / "polyMesh").rename(aside := solver.folder / "aside")
    cli("run", "case", "-o", "r.npz")
    result = vf.load_result("r.npz")
    assert result["floor", "ceiling"] == pytest.approx(np.sqrt(10) - 3, abs=5e-4)
    aside.rename(solver.folder / "constant" / "polyMesh")
    cli("export", "r.npz", "--to", "openfoam", "-o", "case")
    assert len(list(solver.folder.rglob("mapDist"))) == 3
    shutil.rmtree(solver.folder / "processor0")
    assert "processor folders are missing" in cli("run", "case", code=2).stderr


@pytest.fixture
def tutorial(solver, missing):
    if not TUTORIALS.is_dir():
        missing("OpenFOAM's tutorials (openfoam-examples) are not installed")
    return solver


def heat_flows(case, result, regions):
    """What each radiating patch absorbs in the last time, in W."""
    time = max((x.name for x in case.folder.iterdir() if x.name.isdecimal()), key=float)
    scene, flows = result.scene, {}
    areas = np.bincount(scene.triangle_faces, scene.triangle_areas)
    for region in regions:
        for patch, values in case.boundary_values(f"{time}/{region}/qr").items():
            name = f"{region}.{patch}" if len(regions) > 1 else patch
            if name in scene.names:
                surface = [each.name for each in scene.surfaces].index(name)
                flows[name] = (values * areas[scene.face_surfaces == surface]).sum()
    shutil.rmtree(case.folder / time)
    return np.array([flows[name] for name in scene.names])


def test_the_heater_tutorial_runs_on_our_factors_for_both_its_gases(tutorial, cli):
    fluids, program = ["bottomAir", "topAir"], "chtMultiRegionSimpleFoam"
    tutorial.copy_tutorial("multiRegionHeaterRadiation")
    tutorial.split_regions(fluids, ["heater", "leftSolid", "rightSolid"])
    tutorial.set_entries("system/controlDict", endTime=30, writeInterval=30)
    for region in fluids:
        tutorial.run("faceAgglomerate", "-region", region, "-dict", "constant/viewFactorsDict")
        tutorial.run("viewFactorsGen", "-region", region)
    tutorial.run(program)
    cli("run", "case", "-o", "r.npz")
    result = vf.load_result("r.npz")
    own = heat_flows(tutorial, result, fluids)
    assert sum(name.startswith("topAir.") for name in result.names) == 139

    cli("export", "r.npz", "--to", "openfoam", "-o", "case")
    tutorial.run(program)
    shutil.copytree(tutorial.folder / "30", tutorial.folder / "kept")
    ours = heat_flows(tutorial, result, fluids)
    scale = np.abs(ours).max()
    assert abs(ours.sum()) < 1e-6 * scale
    assert own == pytest.approx(ours, abs=0.05 * scale)

    # The flow is far from settled, so both go on from one state.
    (tutorial.folder / "kept").rename(tutorial.folder / "30")
    tutorial.set_entries("system/controlDict", startTime=30, endTime=31, writeInterval=1)
    tutorial.run("decomposePar", "-allRegions")
    cli("export", "r.npz", "--to", "openfoam", "-o", "case")
    tutorial.run(program)
    serial = heat_flows(tutorial, result, fluids)
    tutorial.run_parallel(program)
    tutorial.run("reconstructPar", "-allRegions")
    assert heat_flows(tutorial, result, fluids) == pytest.approx(serial, abs=0.005 * scale)


def test_the_solar_load_tutorial_runs_on_our_groups(tutorial, cli):
    program = "chtMultiRegionFoam"
    tutorial.copy_tutorial("externalSolarLoad")
    tutorial.split_regions(["air"], ["solid", "floor"], "-subDict", "dictionaryReplacement")
    tutorial.set_entries("system/controlDict", endTime=2, writeInterval=2)
    tutorial.run("decomposePar", "-allRegions")
    cli("run", "case", "-o", "r.npz", "--groups", 400)
    assert "smoothing" in cli("export", "r.npz", "--to", "openfoam", "-o", "case").stderr
    result = vf.load_result("r.npz")
    tutorial.run(program)
    serial = heat_flows(tutorial, result, ["air"])
    tutorial.run_parallel(program)
    tutorial.run("reconstructPar", "-allRegions")
    parallel = heat_flows(tutorial, result, ["air"])
    tutorial.run("faceAgglomerate", "-region", "air", "-dict", "constant/viewFactorsDict")
    tutorial.run("viewFactorsGen", "-region", "air")
    tutorial.run(program)
    own = heat_flows(tutorial, result, ["air"])
    assert parallel == pytest.approx(serial, rel=1e-4)
    assert own == pytest.approx(serial, rel=0.02)
