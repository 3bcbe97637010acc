"""Our parsers, on seeded damage to a file of each spelling."""

import re

import numpy as np
import pytest

import raytrace_vf as vf
from tests.readers.test_every_format import SPELLINGS, written

OURS = [name for name in SPELLINGS if not name.endswith((".step", ".e", ".g", ".exo"))]
# These formats have no mark at their end, so a cut between two lines cannot be told.
OPEN_ENDED = (".obj", ".inp", ".unv")
WORDS = [
    b"",
    b"0",
    b"-1",
    b"7",
    b"99999999",
    b"9" * 25,
    b"1e99",
    b"nan",
    b"\n",
    b",",
    b"*",
    b"\xff",
]
ROUNDS = 25


def damaged(data, random):
    words = list(re.finditer(rb"-?[\d.]+", data)) or [re.match(b"", data)]
    start, stop = sorted(random.integers(0, len(data), 2))
    match random.integers(4):
        case 0:
            return data[:start] + data[stop:]
        case 1:
            return data[:stop] + data[start:]
        case 2:
            return data[:start] + random.bytes(3) + data[start + 3 :]
    word = words[int(len(words) * random.random() ** 3)]  # counts stand near the start
    return data[: word.start()] + WORDS[random.integers(len(WORDS))] + data[word.end() :]


def load_or_refuse(path, data):
    path.write_bytes(data)
    try:
        return vf.load_scene(path)
    except vf.InputError as error:
        assert not re.search(r"[a-z]Error|Traceback|\n", str(error))
        return None


@pytest.mark.parametrize("name", OURS)
def test_damage_gives_a_sound_scene_or_a_refusal(name, tmp_path, request):
    path = written(name, 3, tmp_path, request)[0]
    data, whole, random = path.read_bytes(), vf.load_scene(path), np.random.default_rng(len(name))
    for _ in range(ROUNDS):
        if scene := load_or_refuse(path, damaged(data, random)):
            assert np.isfinite(scene.triangles).all()
            assert np.array_equal(np.unique(scene.triangle_faces), range(len(scene.face_surfaces)))
            assert np.array_equal(np.unique(scene.face_surfaces), range(len(scene.surfaces)))
    for cut in () if name.endswith(OPEN_ENDED) else random.integers(1, len(data) - 3, 8):
        scene = load_or_refuse(path, data[:cut])
        assert (
            scene is None or scene.reading_notes or np.array_equal(scene.triangles, whole.triangles)
        )
