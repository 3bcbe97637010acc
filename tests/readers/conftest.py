import pytest

from tests.support.formats.by_gmsh import gmsh_model


@pytest.fixture
def gmsh(missing):
    with gmsh_model(missing) as module:
        yield module
