import pytest

from tests.support.formats.by_gmsh import gmsh_model
from tests.support.scenes import described, plate


@pytest.fixture
def gmsh(missing):
    with gmsh_model(missing) as module:
        yield module


@pytest.fixture
def scene_of(write):
    """Makes a scene with a source for each text. A pair of a text and keys adds those keys."""

    def from_texts(*files):
        tables = []
        for name, file in zip("abcd", files, strict=False):
            text, keys = (file, {}) if isinstance(file, str) else file
            path = write(name + (".epw" if text.startswith("LOCATION") else ".csv"), text)
            tables.append({"file": str(path), "half_angle": 0.27, **keys})
        return described(plate("plate"), distant=tables)

    return from_texts
