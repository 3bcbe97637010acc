"""Small files after the kinds of fault in public bug reports."""

from pathlib import Path

import numpy as np
import pytest

import raytrace_vf as vf
from tests.support.scenes import assert_factor

CASES = Path(__file__).with_name("files") / "cases"
OPPOSED = 0.199825  # unit squares, a unit apart
ORDINARY = """theta.bdf continuation.bdf blank_coordinate.bdf exponents.bdf inline_comment.bdf
spring.bdf include.bdf chbdyg.bdf shell_sneg.inp two_instances.inp two_pieces.vtu polydata.vtk
polydata.vtp gpu_instancing.gltf"""
CAVITIES = """reference_point.inp surface_in_two.inp surface_in_two_41.msh surface_in_two_22.msh
save_all.msh partitioned.msh"""


def trace(scene, **options):
    return vf.view_factors(scene, rays=1 << 17, backend="cpu", **options)


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        *((name, OPPOSED) for name in ORDINARY.split() + CAVITIES.split()),
        *(("grdset.bdf", 0.068590), ("cord2r.bdf", 0.068590), ("named_parts.step", 0.033304)),
        ("axisymmetric.inp", 0.381966),
    ],
)
def test_the_factor_from_the_first_surface_to_the_second(name, factor):
    scene = vf.load_scene(CASES / name)
    assert name[-3:] not in ("inp", "msh", "tep") or scene.names[:2] == ["low", "high"]
    assert_factor(trace(scene, flip=name in CAVITIES.split()), 0, 1, factor)
    assert ["more than one group" in x for x in scene.reading_notes] == [True] * ("_in_two" in name)


@pytest.mark.parametrize(
    "name", ["large_field_shield.bdf", "lower_case_shield.bdf", "volume_in_two_22.msh"]
)
def test_the_shield_is_there(name):
    result = trace(vf.load_scene(CASES / name))
    assert result[0, 1] == 0
    assert result[0, 2] + result.blocked[0] > 0.3


def test_a_voxel_is_a_brick():
    result = trace(vf.load_scene(CASES / "voxel.vtk"), flip=True)
    assert (result.areas[0], result[0, 0]) == pytest.approx((6, 1))


def test_materials_split_on_request_and_the_note_says_how(cli, write):
    path = CASES / "materials_only.obj"
    scene = vf.load_scene(path)
    assert scene.names == ["materials_only"]
    assert "--split material" in scene.reading_notes[0]
    assert_factor(trace(vf.load_scene(path, split="material")), "low", "high", OPPOSED)
    assert "low (1), high (1)" in cli("check", path, "--split", "material").output
    table = (
        f'version = 1\n[[surface]]\nfile = "{path.as_posix()}"\nsplit = "material"\npart = "high"'
    )
    assert vf.load_scene(write("a.toml", table)).names == ["high"]
    with pytest.raises(vf.InputError, match="STL files cannot be split"):
        vf.load_scene(write("a.stl", "solid"), split="material")


def test_faces_in_contact_see_nothing_and_have_no_area():
    result = trace(vf.load_scene(CASES / "pin_in_ring.step"))
    assert result.names == ["ring", "pin"]
    # Facets of 0.05 radians lose 4e-4 of a disk.
    assert result.areas == pytest.approx(np.pi * np.array([10e-6, 4e-6]), rel=5e-4)
    assert_factor(result, "pin", "ring", 0.13386, allowance=1e-4)


@pytest.mark.parametrize("name", ["surface_in_two.inp", "surface_in_two_22.msh"])
def test_a_scene_takes_a_group_whole_that_smaller_ones_cover(write, name):
    table = f'version = 1\n[[surface]]\nfile = "{(CASES / name).as_posix()}"\npart = "ends"'
    scene = vf.load_scene(write("a.toml", table))
    assert (scene.names, scene.triangle_areas.sum()) == (["ends"], pytest.approx(2))


def test_check_says_what_was_read_and_what_was_left_out(cli):
    output = cli("check", CASES / "spring.bdf").output
    assert "Read from spring.bdf: GRID (8), CQUAD4 (2)." in output
    assert "Left out of spring.bdf: CELAS1 (line 12)." in output
    assert "Faces of each surface: property_1 (1), property_2 (1)." in output
