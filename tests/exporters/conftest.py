import pytest

from tests.support.calculix_runs import Calculix
from tests.support.openfoam_case import Case, require_openfoam


@pytest.fixture
def calculix(tmp_path, cli, missing):
    return Calculix(tmp_path, cli, missing)


@pytest.fixture
def case(tmp_path, write):
    return Case(tmp_path, write)


@pytest.fixture
def solver(case, missing):
    require_openfoam(missing)
    return case
