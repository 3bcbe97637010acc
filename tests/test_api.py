"""The slips that a caller is likely to make."""

import pytest
import trimesh

import raytrace_vf as vf
from tests.support.scenes import room

BOX = trimesh.creation.box()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vf.view_factors("payload"), "takes a Scene, not a str"),
        (lambda: vf.thermal.solve("payload"), "takes a Scene, not a str"),
        (lambda: vf.thermal.solve(vf.load_scene("payload"), "r.npz"), "Call load_result"),
        (lambda: vf.export("r.npz", "csv", "r.csv"), "takes a Result, not a str"),
        (lambda: vf.Scene.from_meshes([BOX]), "Name each mesh"),
        (lambda: vf.Scene.from_meshes({"lid": "lid.stl"}), "'lid'.* use load_scene"),
        (lambda: vf.Scene.from_meshes({"lid": trimesh.Scene(BOX)}), "Give a Trimesh"),
    ],
)
def test_an_argument_of_the_wrong_kind_gets_the_mend(call, message):
    with pytest.raises(vf.InputError, match=message):
        call()


def test_one_name_stands_for_a_list_of_one():
    scene = vf.Scene.from_meshes({"lid": BOX, "l": BOX}, two_sided="lid")
    assert scene.names == ["lid", "lid.back", "l"]


def test_a_face_is_not_paired_with_a_surface():
    result = vf.view_factors(room(2), patches="face", rays=64)
    face, surface = result.names[0], result.scene.names[-1]
    for pair in ((face, surface), (surface, 0)):
        with pytest.raises(KeyError, match="is a whole surface"):
            result[pair]
