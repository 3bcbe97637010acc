import numpy as np
import pytest

import raytrace_vf as vf
from raytrace_vf.geometry.vectors import area_vectors, unit
from tests.support.scenes import box_obj, described


def area(scene):
    return scene.triangle_areas.sum()


@pytest.mark.parametrize(
    ("shape", "expected", "tolerance"),
    [
        ({"shape": "rectangle", "size": [2, 3], "divisions": [4, 5]}, 6, 1e-12),
        (
            {
                "shape": "polygon",
                "points": [[0, 0], [3, 0], [3, 3], [0, 3]],
                "holes": [[[1, 1], [2, 1], [2, 2]]],
            },
            8.5,
            1e-12,
        ),
        ({"shape": "disk", "radius": 2, "segments": 5, "rings": 3}, 4 * np.pi, 1e-12),
        ({"shape": "annulus", "radius": 2, "inner_radius": 1, "segments": 7}, 3 * np.pi, 1e-12),
        ({"shape": "sphere", "radius": 2, "segments": 8}, 16 * np.pi, 1e-12),
        ({"shape": "box", "size": [1, 2, 3]}, 22, 1e-12),
        (
            {"shape": "cylinder", "radius": 1, "height": 2, "start_cap": "a", "end_cap": "b"},
            6 * np.pi,
            1e-4,
        ),
        ({"shape": "cone", "radius": 3, "height": 4}, 15 * np.pi, 1e-4),
        (
            {"shape": "revolution", "points": [[0, 1], [1, 1], [5, 4]], "stations": [0.5, 3]},
            27 * np.pi,
            1e-4,
        ),
        ({"shape": "revolution", "chebyshev": [2.5, 1.5], "length": 4}, 25 * np.pi, 1e-4),
        (
            {"shape": "revolution", "sine": [1], "length": np.pi},
            2 * np.pi * (np.sqrt(2) + np.arcsinh(1)),
            1e-4,
        ),
    ],
    ids=lambda value: value["shape"] if isinstance(value, dict) else "",
)
@pytest.mark.parametrize("scale", [1, 1e-7])
def test_shapes_have_their_ideal_area_and_face_outward(shape, expected, tolerance, scale):
    scene = described({"name": "s", "scale": scale, **shape})
    assert area(scene) == pytest.approx(expected * scale**2, rel=tolerance, abs=0)
    eye = np.array(
        [
            0,
            0,
            0.5 * scale
            if "height" in shape or "length" in shape
            else 0
            if "radius" not in shape
            else -0.1 * scale,
        ]
    )
    assert (
        area_vectors(scene.triangles) * (scene.triangles[:, 0] - eye + [0, 0, 1e-3 * scale])
    ).sum() > 0


def test_placement_turns_then_tips_then_moves_in_the_files_units():
    plate = {
        "name": "p",
        "shape": "rectangle",
        "size": [4, 2],
        "rotation": [0, 0, 90],
        "axis": [1, 0, 0],
        "position": [1, 2, 3],
    }
    scene = described(plate, units="mm")
    assert np.allclose(unit(area_vectors(scene.triangles)), [1, 0, 0])
    assert np.allclose(scene.triangles.min(axis=(0, 1)), [1e-3, 0, 2e-3])
    assert np.allclose(scene.triangles.max(axis=(0, 1)), [1e-3, 4e-3, 4e-3])


def test_bands_copies_and_back_sides_are_named():
    tube = {
        "name": "t",
        "shape": "cylinder",
        "radius": 1,
        "height": 4,
        "stations": [1],
        "bands": ["low", "high"],
    }
    fins = {
        "name": "fin",
        "shape": "disk",
        "radius": 1,
        "two_sided": True,
        "positions": [[0, 0, 5], [0, 0, 6]],
    }
    scene = described(tube, fins)
    assert scene.names == ["low", "high", "fin_1", "fin_1.back", "fin_2", "fin_2.back"]
    assert scene.patches("surface").areas[:2] == pytest.approx([2 * np.pi, 6 * np.pi], rel=2e-4)


def test_a_mesh_file_can_be_picked_from_renamed_and_given_units(write):
    write("parts/room.obj", box_obj())
    text = """version = 1\nunits = "cm"
[[surface]]\nfile = "parts/room.obj"\npart = "floor"\nunits = "m"\nemissivity = 0.5
[[surface]]\nfile = "parts/room.obj"\nname = "model"
"""
    scene = vf.load_scene(write("s.toml", text))
    assert scene.names == ["floor", "model"]
    assert scene.patches("surface").areas == pytest.approx([1, 6e-4])
    assert [surface.emissivity for surface in scene.surfaces] == [0.5, None]


def test_a_contour_table_is_the_inside_of_a_nozzle(write):
    scene = vf.load_scene(write("n.csv", "x (mm),r\n0,12\n10,12\n70,6.4\n"), units="cm")
    assert scene.names == ["inlet", "wall_1", "wall_2", "exit"]
    assert scene.duct.stations == pytest.approx([0.01, 0.07])
    assert vf.view_factors(scene, tol=2e-5, rows=["inlet"])["inlet", "wall_1"] == pytest.approx(
        0.0799334, abs=1e-4
    )


DISK = 'version = 1\n[[surface]]\nname = "lid"\nshape = "disk"\nradius = 1\n'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("radius", "raduis", "[[surface]] 1 ('lid'): unknown key 'raduis'. Did you mean 'radius'?"),
        ("radius = 1", "radius = -1", "'radius' is -1, but it should be greater than 0"),
        ("radius = 1", "radius = nan", "'radius' is nan"),
        ("radius = 1", 'radius = "1"', "should be a valid number"),
        ("radius = 1", "", "the key 'radius' is missing"),
        ("radius = 1", "radius = 1\nsegments = 10000000000", "less than or equal to 16384"),
        ("radius = 1", "radius = 1\nsegments = 16000\nrings = 16000", "more than the limit"),
        ("radius = 1", "radius = 1\nemissivity = 1.2", "'emissivity' is 1.2"),
        ("radius = 1", "radius = 1\naxis = [0, 0, 0]", "'axis' has no length"),
        ("radius = 1", "radius = 1\nshadow_only = true", "nothing radiates"),
        ("radius = 1", "radius = ", "line 5"),
        ("radius = 1", "radius = .5", "a digit on both sides"),
        ('"disk"', '"disc"', "Did you mean 'disk'?"),
        ("[[surface]]", "[surface]", "double brackets"),
        ("version = 1", "version = 2", "upgrade"),
        ("version = 1", "", "`version = 1`"),
        ("version = 1", 'version = 1\nunits = "league"', "'league' is not a length unit"),
        ('shape = "disk"\nradius = 1', 'file = "gone.stl"', "gone.stl: cannot read it"),
    ],
)
def test_a_bad_scene_gets_one_message_with_the_file_the_key_and_the_mend(
    cli, write, old, new, message
):
    done = cli("run", write("bad.toml", DISK.replace(old, new)), "--backend", "cpu", code=2)
    assert message in done.stderr
    assert done.stderr.count("\n") == 1
    assert "bad" in done.stderr
    assert not done.stdout
