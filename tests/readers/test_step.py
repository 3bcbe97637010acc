import sys

import numpy as np
import pytest

import raytrace_vf as vf
from tests.readers.test_meshes import FILES, volume
from tests.readers.test_reported_cases import CASES
from tests.support.formats.by_modellers import save_step, step_box


def at(*shift):
    return np.vstack([np.column_stack([np.eye(3), shift]), [0, 0, 0, 1]])


def square_millimetres(scene):
    return dict(zip(scene.names, (1e6 * scene.patches("surface").areas).round(6), strict=True))


def test_only_what_touches_or_is_buried_is_lost(tmp_path):
    cube = step_box(1, 1, 1)
    parts = [
        ("plaque é", step_box(6, 4, 1), at(0, 0, 0)),
        ("chip", cube, at(1, 1, 1)),
        ("chip", cube, at(1, 1, 5)),
        ("peg", step_box(1, 1, 2), at(3, 1, 0.5)),
        ("grain", step_box(0.2, 0.2, 0.2), at(5, 3, 0.4)),
    ]
    scene = vf.load_scene(save_step(tmp_path / "board.step", parts))
    assert square_millimetres(scene) == {"plaque é": 68 - 2, "chip": 5, "chip#2": 6, "peg": 7}
    assert volume(scene) == pytest.approx((24 + 2 + 1.5) * 1e-9)
    assert ["'grain'" in note for note in scene.reading_notes] == [True]


@pytest.mark.parametrize(
    ("parts", "expected"),
    [(["pin"], [6]), (["4"], [6]), (["pin", "ring"], [4, 10]), (["3", "4"], [10, 4])],
)
def test_a_scene_picks_by_name_or_number_and_parts_touch_only_those_picked(write, parts, expected):
    path = (CASES / "pin_in_ring.step").as_posix()
    tables = "".join(f'[[surface]]\nfile = "{path}"\npart = "{part}"\n' for part in parts)
    found = square_millimetres(vf.load_scene(write("a.toml", f"version = 1\n{tables}")))
    assert list(found) == parts
    assert list(found.values()) == pytest.approx(np.pi * np.array(expected), rel=5e-4)


def test_the_smaller_mesher_alone_still_opens_a_file_and_says_what_it_lacks(monkeypatch):
    monkeypatch.setitem(sys.modules, "OCP.TopoDS", None)
    scene = vf.load_scene(CASES / "named_parts.step")
    assert square_millimetres(scene) == pytest.approx({"1": 6, "2": 6})
    assert "faces in contact count as seen" in scene.reading_notes[0]


def test_a_checkpoint_of_version_1_resumes_with_the_facets_that_it_had():
    earlier = vf.load_result(FILES / "pin_in_ring-v1.npz")
    scene = vf.load_scene(CASES / "pin_in_ring.step")
    result = vf.view_factors(scene, resume=earlier, rays=2 * int(earlier.rays.max()), backend="cpu")
    assert result.scene.same_geometry(earlier.scene)
    assert result.rays.min() > earlier.rays.max()
    assert "facets and names in its checkpoint" in result.warnings[0]
    with pytest.raises(vf.InputError, match="other geometry"):
        vf.view_factors(vf.load_scene(CASES / "named_parts.step"), resume=earlier)
